"""Ronen's example: one diffractor under a line whose midpoints are too far apart."""

import numpy as np

import dmopipe
from dmopipe.geometry.sampling import Sampling
from dmopipe.synthetic import Diffractor, Line, Medium, Synthetic

VELOCITY, SPACING, MIDPOINTS = 2000.0, 40.0, 64
EARTH = Synthetic(Line(), Medium(VELOCITY), (Diffractor(0.8),), Sampling(0.0, 0.004, 430), 18, centre=(0, 0))


def even_squares(count, longest=1200.0):
    return longest * np.sqrt((np.arange(count) + 0.5) / count)


def positions(refine=1):
    return (np.arange(refine * (MIDPOINTS - 1) + 1) / refine - MIDPOINTS // 2) * SPACING


def sections(offsets, x):
    """(offset, midpoint, time), fading toward the ends of the line so that they do not diffract."""
    taper = np.cos(np.pi / 2 * np.clip((np.abs(x) - 800) / 400, 0, 1)) ** 2
    ends = [[np.c_[x + side * offset / 2, 0 * x] for side in (-1, 1)] for offset in offsets]
    return np.array([EARTH.record(*pair).amplitude for pair in ends]) * taper[:, None]


def stack(offsets, derivatives=0):
    """The stack on the fine grid, with derivatives as three close groups of geophones would give them."""
    before, here, after = (sections(offsets, positions() + move) for move in (-1, 0, 1))
    fields = [here, (after - before) / 2, after - 2 * here + before][: derivatives + 1]
    return dmopipe.slope_dmo(*fields, offsets=offsets, bin=SPACING, interval=0.004, velocity=VELOCITY).values


def unaliased(offsets):
    """The stack that twice as many midpoints would have given."""
    fine = sections(offsets, positions(2))
    return dmopipe.slope_dmo(
        fine, offsets=offsets, bin=SPACING / 2, interval=0.004, velocity=VELOCITY, refine=1
    ).values


def noise(found, expected, band=1.0):
    """The error in decibels below the signal, at wavenumbers within `band` times Nyquist of Nyquist."""
    error = np.fft.fft(found - expected, axis=0, norm="ortho")
    near = np.abs(4 * np.abs(np.fft.fftfreq(len(found))) - 1) <= band
    return 20 * np.log10(np.linalg.norm(error[near]) / np.linalg.norm(expected))
