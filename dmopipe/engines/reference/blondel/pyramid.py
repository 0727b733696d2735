"""Blondel's (1993) DMO by time slices: t0 = tn √(1 − α²), in steps of one sample.

Each slice moves up one sample at a time, and each of its traces spreads within the slice it has reached.
Where the operator is gentle a step spans several bins, and would alias in time; so it is spread as a
triangle of three spikes on a line, or a pyramid of nine in 3-D, and all are integrated once at the end.
The pyramids give the operator a little width across the offset: with `squeezed`, his first-order saddle.
"""

import numpy as np

from dmopipe.engines.reference.blondel.integral import IntegralEngine, Segments
from dmopipe.engines.reference.blondel.triangles import SPIKE_CELLS, integrate, place_spikes
from dmopipe.geometry.window import Window
from dmopipe.kernels.jit import cached

_SECONDS_PER_STEP = 2e-8


class PyramidEngine(IntegralEngine):
    def trace_cost(self, samples: range, offsets: np.ndarray) -> np.ndarray:
        steps = (self.limit[self.slices(samples)] + self.margin).sum()
        return np.full(np.shape(offsets), steps * _SECONDS_PER_STEP)

    def spike_shape(self, window: Window) -> tuple[int, ...]:
        """Spikes; and beside them the pyramids no wider than a bin, which are quicker to write out."""
        rows, columns, slices = window.shape
        return 2, self.imaging.classes.count, slices, rows + 2, columns + 2

    def spread(self, spikes: np.ndarray, window: Window, segments: Segments) -> None:
        steps, slices = self.steps, slice(window.samples.start, window.samples.stop)
        local = segments._replace(
            amplitude=segments.amplitude[:, window.samples.start - segments.first_sample :],
            midpoint=segments.midpoint - (window.rows.start, window.columns.start),
        )
        tables = steps.centre[slices], steps.width[slices], steps.weight[slices]
        _raise_slices(spikes[0], spikes[1], local, *tables, self.imaging.grid.is_line)

    def integrated(self, spikes: np.ndarray) -> np.ndarray:
        wide = integrate(spikes[0], axis=3)
        wide = wide[:, :, :-2] if self.imaging.grid.is_line else integrate(wide, axis=2)
        wide += spikes[1, :, :, 1:-1, 1:-1]
        return wide.transpose(2, 3, 0, 1)


@cached(error_model="numpy")
def _raise_slices(
    spikes: np.ndarray,
    narrow: np.ndarray,
    segments: Segments,
    centre: np.ndarray,
    width: np.ndarray,
    weight: np.ndarray,
    is_line: bool,
) -> None:
    """Adds to each slice, in turn, what reaches it from the slices below. Distances are in bins."""
    amplitude, _, midpoint, half_offset, gather = segments
    rows, columns = spikes.shape[2] - 2, spikes.shape[3] - 2
    cells, values = np.zeros((2, SPIKE_CELLS), np.int64), np.zeros((2, SPIKE_CELLS))
    row_cells, row_values, column_cells, column_values = cells[0], values[0], cells[1], values[1]
    row_values[0] = 1  # all there is across a line
    for out in range(spikes.shape[1]):
        steps = min(np.count_nonzero(weight[out]), amplitude.shape[1] - out)
        for trace in range(len(amplitude)):
            kind, across, along = gather[trace], half_offset[trace, 0], half_offset[trace, 1]
            for step in range(steps):
                value = amplitude[trace, out + step] * weight[out, step]
                if value == 0:
                    continue
                high, wide = max(abs(across) * width[out, step], 1.0), max(abs(along) * width[out, step], 1.0)
                for alpha in (-centre[out, step], centre[out, step]):
                    row, column = midpoint[trace, 0] + alpha * across, midpoint[trace, 1] + alpha * along
                    if not (-high < row < rows - 1 + high and -wide < column < columns - 1 + wide):
                        continue
                    if high == 1 and wide == 1:
                        i, j = np.uint64(int(row + 1)), np.uint64(int(column + 1))
                        down, right, one = (row + 1 - i) * value, column + 1 - j, np.uint64(1)
                        narrow[kind, out, i, j] += (value - down) * (1 - right)
                        narrow[kind, out, i, j + one] += (value - down) * right
                        narrow[kind, out, i + one, j] += down * (1 - right)
                        narrow[kind, out, i + one, j + one] += down * right
                        continue
                    if not is_line:
                        place_spikes(row, high, rows, row_cells, row_values)
                    place_spikes(column, wide, columns, column_cells, column_values)
                    for m in range(1 if is_line else SPIKE_CELLS):
                        for n in range(SPIKE_CELLS):
                            spike = value * row_values[m] * column_values[n]
                            spikes[kind, out, row_cells[m], column_cells[n]] += spike
