"""Illumination: what a flat reflector of peak 1 would leave in each bin, which the stack is divided by.

It is the live fold where the survey is regular, and also follows edges, holes and uneven spreads. A mute
is piecewise linear in time, so a trace records only its corners, and two running sums fill in the rest.
"""

from typing import Any

import numpy as np

from dmopipe.engines.slices.curve import Curve
from dmopipe.kernels.jit import inlined, kernel
from dmopipe.kernels.simd import pointer

# Steep events cross unlit bins. Dividing by no less than this share of the traces that pass through a bin,
# and by no less than a part of one trace, keeps them and the noise from blowing up there.
_LEAST_SHARE = 0.5
_LEAST_FOLD = 0.25


def brightness(curve: Curve) -> np.ndarray:
    """What each part of the curve adds to the peak of a flat Ricker wavelet, (tier, α)."""
    size = 1 << (4 * curve.height + 256).bit_length()
    frequencies = 2 * np.pi * np.fft.rfftfreq(size) / curve.light_frequency
    ricker = frequencies**2 * np.exp(-(frequencies**2))
    shaped = np.fft.irfft(ricker / curve.flat_response(size), 8 * size)
    found = curve.weights * np.interp(8 * curve.shift, np.arange(len(shaped)), shaped)
    return found / (2 * curve.integral(found)[:, -1:])


@inlined
def mute_corners(onset: int, taper: int, end: int, rows: np.ndarray, places: Any, sizes: Any) -> int:
    """List the entries that stand for one trace's mute, and return how many.

    Row 0 holds the value at sample 0, and row k + 1 the change of slope at sample k; `rows` is where each
    begins. Each cell of a row is a pair: the illumination, and the traces that pass through whatever they add
    to a flat event.
    """
    top, count = min(onset + taper, end), len(rows) - 2
    rise = 1 / taper
    level = (top - onset) * rise
    value = slope = 0.0
    found = 0
    for sample, change in ((onset, rise), (top, -rise), (end, -level), (end + 1, level)):
        if sample <= 0:
            value -= sample * change
            slope += change
        elif sample < count:
            places[found], sizes[found] = rows[sample + 1], change
            found += 1
    if end >= 0:
        for row, size in ((0, value), (1, slope)):
            if size:
                places[found], sizes[found] = rows[row], size
                found += 1
    return found


def stored_rows(samples: range, steady: range) -> np.ndarray:
    """The number under which each row of corners is stored. Those of `steady` samples share the last."""
    changes = np.arange(samples.start - 1, samples.stop + 1)
    is_unused = (changes > samples.start) & (changes >= steady.start) & (changes < steady.stop)
    return np.where(is_unused, np.count_nonzero(~is_unused), np.cumsum(~is_unused) - 1)


@kernel
def integrate(
    corners: np.ndarray,
    rows: np.ndarray,
    row: int,
    share: np.ndarray,
    first: int,
    lit: np.ndarray,
    passing: np.ndarray,
) -> None:
    """Add a band's share of what its corners stand for, in one row of a tile, from sample `first` on.

    `lit` and `passing` are (column, layer, time), and `first` may lie above their top.
    """
    for layer in range(lit.shape[1]):
        for column in range(len(lit)):
            cell = pointer(corners[0, layer, row, column])
            lights, counts = pointer(lit[column, layer]), pointer(passing[column, layer])
            light, light_slope = cell[rows[0]], cell[rows[1]]
            count, count_slope = cell[rows[0] + 1], cell[rows[1] + 1]
            for sample in range(len(share)):
                if first + sample >= 0:
                    lights[first + sample] += share[sample] * light
                    counts[first + sample] += share[sample] * count
                light, light_slope = light + light_slope, light_slope + cell[rows[sample + 2]]
                count, count_slope = count + count_slope, count_slope + cell[rows[sample + 2] + 1]


def sparseness(midpoints: np.ndarray) -> np.ndarray:
    """The least divisor, from the mean count of midpoints in nearby bins, whether muted or not.

    It is one trace, which keeps the mute's taper, except in a class too sparse to fill its bins.
    """
    return np.clip(0.9 * midpoints, _LEAST_FOLD, 1)


def divisor(lit: np.ndarray, passing: np.ndarray, least: np.ndarray | float = 1.0) -> np.ndarray:
    """What to divide the sums by. Overwrites `passing`."""
    passing *= _LEAST_SHARE
    return np.maximum(lit, np.maximum(passing, least, out=passing), out=passing)
