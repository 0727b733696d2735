"""Velocity functions for the depth-variable tests."""

import numpy as np

from dmopipe.velocity.function import VelocityFunction

FEET = 1 / 0.3048


def gradient(top=1500.0, growth=0.8):
    return VelocityFunction.from_depth([0, 40_000], [top, top + 40_000 * growth])


def blocky(unit=1.0):
    """Two steps up, with a reversal between them."""
    depths = np.array([0, 300, 300, 700, 700, 900, 900, 5000])
    speeds = np.array([1800, 1900, 2300, 2600, 2200, 2300, 2900, 4500])
    return VelocityFunction.from_depth(unit * depths, unit * speeds)


def picked():
    return VelocityFunction.from_rms([0.2, 0.7, 1.2, 2.0], [1800, 2100, 2450, 2800])
