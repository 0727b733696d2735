"""Interpolation of traces: f(x) = Σ f[n] sinc(x − n) w(x − n), over 16 samples under a Kaiser window w."""

from functools import cache
from typing import Any

import numpy as np

from dmopipe.kernels.jit import inlined, kernel
from dmopipe.kernels.simd import (
    LANES,
    aligned_zeros,
    clamp,
    dot_products,
    floor,
    load,
    pointer,
    splat,
    store,
    whole_vectors,
)

TAPS = LANES
PHASES = 128
_BETA = 5.0  # of the Kaiser window; it sets the accuracy that `sinc_table` states
MARGIN = 2 * LANES  # zeros on either side of a padded row


def windowed_sinc(lag: np.ndarray, half_length: float) -> np.ndarray:
    """Sinc under a Kaiser window that ends `half_length` samples from its centre."""
    knots = np.linspace(0, 1, 513)
    kaiser = np.i0(_BETA * np.sqrt(1 - knots**2)) / np.i0(_BETA)
    return np.sinc(lag) * np.interp(np.abs(lag) / half_length, knots, kaiser, right=0)


@cache
def sinc_table(cutoff: float = 1.0) -> np.ndarray:
    """Taps for each sub-sample phase, true to 0.5 % up to `cutoff` − 0.2 of Nyquist."""
    lag = np.arange(TAPS) - (TAPS // 2 - 1) - np.arange(PHASES)[:, None] / PHASES
    taps = windowed_sinc(cutoff * lag, cutoff * TAPS / 2)
    table = aligned_zeros(PHASES, TAPS)
    table[:] = taps / taps.sum(axis=1, keepdims=True)
    return table


@inlined
def locate(position: Any, first: int, count: int, starts: Any, phases: Any, at: int) -> None:
    """Turn a vector of fractional sample numbers into indices into a padded row and the sinc table.

    The row holds `count` samples from number `first` on. Rounding comes before `first` is subtracted,
    so the result does not depend on where a block's read began.
    """
    ticks = floor(position * splat(PHASES) + splat(0.5))
    whole = floor(ticks * splat(1 / PHASES))
    start = whole + splat(MARGIN - first - (TAPS // 2 - 1))
    store(starts, at, clamp(start, splat(0), splat(MARGIN + count)))
    store(phases, at, clamp(ticks - whole * splat(PHASES), splat(0), splat(PHASES - 1)) * splat(TAPS))


@inlined
def copy_samples(source: Any, origin: int, count: int, low: int, high: int, padded: Any) -> None:
    """Copy samples `low` to `high` of the `count` at `origin` into their place in a padded row."""
    low, high = max(low, 0), min(high, count)
    while low + LANES <= high:
        store(padded, MARGIN + low, load(source, origin + low))
        low += LANES
    for sample in range(low, high):
        padded[MARGIN + sample] = source[origin + sample]


def resample(data: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Rows of `data` (n, samples) at fractional sample numbers, (m,) or (n, m). Zero beyond either end."""
    count = positions.shape[-1]
    where = np.zeros((len(data) if positions.ndim == 2 else 1, whole_vectors(count)), dtype=np.float32)
    where[:, :count] = positions
    result = np.empty((len(data), where.shape[1]), dtype=np.float32)
    data = np.ascontiguousarray(data, dtype=np.float32)
    _resample(data, where, sinc_table(), *scratch(data.shape[1], where.shape[1]), result)
    return result[:, :count]


def scratch(recorded: int, wanted: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A padded row, and room for what `locate` finds."""
    return aligned_zeros(recorded + 2 * MARGIN), np.empty(wanted, np.int32), np.empty(wanted, np.int32)


@kernel
def _resample(
    data: np.ndarray,
    positions: np.ndarray,
    table: np.ndarray,
    row: np.ndarray,
    starts: np.ndarray,
    phases: np.ndarray,
    result: np.ndarray,
) -> None:
    count, width = data.shape[1], result.shape[1]
    for trace in range(len(data)):
        if trace < len(positions):
            for at in range(0, width, LANES):
                position = load(pointer(positions), trace * width + at)
                locate(position, 0, count, pointer(starts), pointer(phases), at)
        copy_samples(pointer(data), trace * count, count, 0, count, pointer(row))
        for at in range(0, width, LANES):
            values = dot_products(pointer(row), pointer(starts), pointer(table), pointer(phases), at)
            store(pointer(result), trace * width + at, values)
