"""The adjoint of `resampling`: from an axis of NMO times back to recorded samples."""

from collections.abc import Iterator

import numpy as np

from dmopipe.kernels.jit import kernel
from dmopipe.kernels.simd import LANES, aligned_zeros, fma, load, pointer, splat, store
from dmopipe.kernels.sinc import MARGIN, TAPS, scratch, sinc_table
from dmopipe.processing.resampling import GROUP, Axis, Batch, arrival, find_places, live_columns, weight_of

_APART = 3 * TAPS  # columns added one after another, so that a sum need not wait for the one before


class InverseResampler:
    """Resampling is an interpolation and then a weight. One serves one thread."""

    def __init__(self, axis: Axis, cutoff: float = 1.0) -> None:
        self.axis, self._sincs = axis, sinc_table(cutoff)
        self._weights, self._spans = aligned_zeros(GROUP, len(axis.times)), np.empty((GROUP, 2), np.int64)

    def weights(self, batch: Batch, rows: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """As `Resampler.groups`, but the mute and gain alone, with zeros outside each span."""
        for start in range(0, len(rows), GROUP):
            group = rows[start : start + GROUP]
            _weigh(batch, group, self.axis.table, self.axis.count, self._weights, self._spans)
            yield group, self._weights[: len(group)], self._spans

    def unstretch(self, batch: Batch, rows: np.ndarray, spans: np.ndarray, values: np.ndarray) -> None:
        """Scale by dt / dt0. NMO reads a stretched wavelet more often, and the adjoint would add that up."""
        velocities = self.axis.velocities(batch.functions)
        _unstretch(batch, rows, spans, self.axis.table, velocities, self.axis.times, self.axis.count, values)

    def add(self, batch: Batch, rows: np.ndarray, spans: np.ndarray, values: np.ndarray) -> None:
        """Add the adjoint of the interpolation to the batch's own samples."""
        axis = self.axis
        tables = axis.table, axis.velocities(batch.functions), 1 / axis.imaging.sampling.interval, self._sincs
        _add(batch, rows, spans, values, *tables, *scratch(batch.amplitude.shape[1], len(axis.times)))


@kernel
def _weigh(
    batch: Batch, rows: np.ndarray, axis: np.ndarray, wanted: int, result: np.ndarray, spans: np.ndarray
) -> None:
    width = axis.shape[1]
    for place in range(len(rows)):
        first, stop = live_columns(batch, rows[place], axis)
        spans[place, 0], spans[place, 1] = first, min(stop, wanted)
        for at in range(0, width, LANES):
            weight = weight_of(batch, rows[place], axis, at) if first <= at < stop else splat(0)
            store(pointer(result), place * width + at, weight)


@kernel
def _unstretch(
    batch: Batch,
    rows: np.ndarray,
    spans: np.ndarray,
    axis: np.ndarray,
    velocities: np.ndarray,
    times: np.ndarray,
    count: int,
    values: np.ndarray,
) -> None:
    for place in range(len(rows)):
        trace, first = rows[place], spans[place, 0]
        offset, rate = batch.offset[trace], 1.0
        before = arrival(batch, trace, offset, axis, velocities, min(first, count - 1))
        for at in range(first, spans[place, 1]):
            if at + 1 < count:
                after = arrival(batch, trace, offset, axis, velocities, at + 1)
                # Where moveout curves cross, only the rising one is modelled.
                rate, before = max((after - before) / (times[at + 1] - times[at]), 0.0), after
            values[place, at] *= rate


@kernel
def _add(
    batch: Batch,
    rows: np.ndarray,
    spans: np.ndarray,
    values: np.ndarray,
    axis: np.ndarray,
    velocities: np.ndarray,
    rate: float,
    sincs: np.ndarray,
    padded: np.ndarray,
    starts: np.ndarray,
    phases: np.ndarray,
) -> None:
    count, row, taps = batch.amplitude.shape[1], pointer(padded), pointer(sincs)
    for place in range(len(rows)):
        trace, first, stop = rows[place], spans[place, 0], spans[place, 1]
        low, high = find_places(batch, trace, axis, velocities, rate, first, stop, starts, phases)
        for lead in range(first, min(first + _APART, stop)):
            for at in range(lead, stop, _APART):
                sums = fma(splat(values[place, at]), load(taps, phases[at]), load(row, starts[at]))
                store(row, starts[at], sums)
        target = pointer(batch.amplitude[trace])
        for at in range(max(low, MARGIN), min(high + TAPS, MARGIN + count)):
            target[at - MARGIN] += row[at]
        for at in range(low, high + TAPS):
            row[at] = 0
