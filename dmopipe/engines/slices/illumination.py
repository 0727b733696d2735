"""Illumination: the DMO stack of a flat Ricker wavelet of peak 1 on every live trace.

    image = sums / max(illumination, hits / 2, least divisor)

Hits count the traces whose operators cross a bin. Illumination is the live fold where the survey is regular,
and also follows edges and holes. A mute is piecewise linear in time, so a trace records only its corners,
and a double integration fills in the rest.
"""

from typing import Any

import numpy as np

from dmopipe.engines.slices.curve import Curve
from dmopipe.kernels.jit import inlined, kernel
from dmopipe.kernels.simd import pointer

# Floors, set by hand, that keep steep events and noise from blowing up in poorly illuminated bins.
_LEAST_SHARE = 0.5
_LEAST_FOLD = 0.25


def flat_contribution(curve: Curve) -> np.ndarray:
    """What each part of the curve adds to the peak of a flat Ricker wavelet, (group, α)."""
    size = 1 << (4 * curve.height + 256).bit_length()
    frequencies = 2 * np.pi * np.fft.rfftfreq(size) / curve.ricker_frequency
    ricker = frequencies**2 * np.exp(-(frequencies**2))
    shaped = np.fft.irfft(ricker / curve.flat_response(size), 8 * size)
    found = curve.weights * np.interp(8 * curve.shift, np.arange(len(shaped)), shaped)
    return found / (2 * curve.integral(found)[:, -1:])


@inlined
def mute_corners(onset: int, taper: int, end: int, rows: np.ndarray, places: Any, sizes: Any) -> int:
    """List the entries that stand for one trace's mute, and return how many.

    Row 0 holds the value at sample 0, and row k + 1 the change of slope at sample k; `rows` is where each
    begins. Each cell of a row is a pair: illumination and hits.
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
    if end >= 0 and count > 0:
        for row, size in ((0, value), (1, slope)):
            if size:
                places[found], sizes[found] = rows[row], size
                found += 1
    return found


def stored_rows(samples: range, steady: range) -> np.ndarray:
    """Where each row of corners is stored. No mute changes at `steady` samples, so they share one row."""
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
    illum: np.ndarray,
    hits: np.ndarray,
) -> None:
    """Integrate the corners of one row of a tile, and add the band's `share` from sample `first` on.

    `illum` and `hits` are (column, layer, time), and `first` may lie above their top.
    """
    for layer in range(illum.shape[1]):
        for column in range(len(illum)):
            cell = pointer(corners[0, layer, row, column])
            values, counts = pointer(illum[column, layer]), pointer(hits[column, layer])
            value, slope = cell[rows[0]], cell[rows[1]]
            count, count_slope = cell[rows[0] + 1], cell[rows[1] + 1]
            for sample in range(len(share)):
                if first + sample >= 0:
                    values[first + sample] += share[sample] * value
                    counts[first + sample] += share[sample] * count
                value, slope = value + slope, slope + cell[rows[sample + 2]]
                count, count_slope = count + count_slope, count_slope + cell[rows[sample + 2] + 1]


def least_divisor(midpoints: np.ndarray) -> np.ndarray:
    """The least divisor, from the mean count of midpoints in nearby bins, whether muted or not.

    It is one trace, which keeps the mute's taper, except in a class too sparse to fill its bins.
    """
    return np.clip(0.9 * midpoints, _LEAST_FOLD, 1)


def divisor(illum: np.ndarray, hits: np.ndarray, least: np.ndarray | float = 1.0) -> np.ndarray:
    """What to divide the sums by. Overwrites `hits`."""
    hits *= _LEAST_SHARE
    return np.maximum(illum, np.maximum(hits, least, out=hits), out=hits)
