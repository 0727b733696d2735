"""Amplitude along the operator, in stretched time and relative to the apex.

The papers quote weights for a half derivative taken in time t. Taken in u = ln t it is larger by √t0,
so a weight here is the quoted one times (1 − α²)^(−1/4).
"""

from collections.abc import Callable

import numpy as np

from dmopipe.operators.base import Operator

Weight = Callable[[Operator, np.ndarray, float], np.ndarray]


def black(operator: Operator, alpha: np.ndarray, time: float) -> np.ndarray:
    """The weight that gives every plane unit peak (Black, Schleicher and Zhang, 1993).

    By stationary phase it is s″ / √(s″ − c s′²). For the ellipse that is (1 + α²) / (1 − α²).
    """
    in_stretch, in_time = curvatures(operator, alpha, time)
    return in_stretch / np.sqrt(in_time)


def gardner(operator: Operator, alpha: np.ndarray, time: float) -> np.ndarray:
    """The root of the curvature in time (Gardner and Forel, 1990). For the ellipse, 1 / (1 − α²)."""
    return np.sqrt(curvatures(operator, alpha, time)[1])


def beasley(operator: Operator, alpha: np.ndarray, time: float) -> np.ndarray:
    """The curvature in time (Beasley and Mobley, 1988). For the ellipse, (1 − α²)^(−7/4).

    Their factor in time and offset, which keeps flat events at one frequency, is left out: engines
    divide by the flat-event response, which does that at every frequency.
    """
    return curvatures(operator, alpha, time)[1] * np.exp(-operator.shift(np.abs(alpha), time) / 2)


def curvatures(operator: Operator, alpha: np.ndarray, time: float) -> tuple[np.ndarray, np.ndarray]:
    """The operator's curvature s″, and s″ − c s′², where c u′² is the curvature the stretch gives a plane."""
    step = 1e-4
    below, here, above = (operator.shift(np.abs(alpha + move), time) for move in (-step, 0, step))
    slope, curvature = (above - below) / (2 * step), (above - 2 * here + below) / step**2
    early, middle, late = operator.gamma(time * np.array([0.9, 1.0, 1.1]))
    bend = (1 - (late - early) / (0.2 * middle)) / middle
    # The floor keeps Black's weight finite where an approximate curve would focus a plane.
    return curvature, np.maximum(curvature - bend * slope**2, 0.25 * curvature)


WEIGHTS: dict[str, Weight] = {"black": black, "gardner": gardner, "beasley": beasley}
