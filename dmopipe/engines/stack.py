"""The NMO stack: the sum of a bin's NMO-corrected traces, divided by their live fold at each time."""

from collections.abc import Iterable

import numpy as np

from dmopipe.engines.base import Engine
from dmopipe.geometry.traces import Traces
from dmopipe.geometry.window import Window
from dmopipe.kernels.jit import kernel
from dmopipe.processing.nmo import Moveout
from dmopipe.processing.resampling import GROUP, Axis, Resampler

_SECONDS_PER_SAMPLE = 2e-9


class StackEngine(Engine):
    def recorded(self, samples: range) -> range:
        sampling = self.imaging.sampling
        return Moveout(self.imaging).recorded(sampling.time(samples.start), sampling.time(samples.stop - 1))

    def reach(self, samples: range, offsets: np.ndarray) -> np.ndarray:
        return np.full(np.shape(offsets), np.hypot(*self.imaging.grid.bin) / 2)

    def trace_cost(self, samples: range, offsets: np.ndarray) -> np.ndarray:
        return np.full(np.shape(offsets), _SECONDS_PER_SAMPLE * len(samples))

    def window_cost(self, window: Window) -> float:
        return _SECONDS_PER_SAMPLE * window.bins * self.imaging.classes.count * len(window.samples)

    def memory(self, window: Window) -> int:
        return 4 * len(window.samples) * (2 * window.bins * self.imaging.classes.count + 2 * GROUP)

    def run(self, window: Window, batches: Iterable[Traces]) -> np.ndarray:
        imaging, moveout = self.imaging, Moveout(self.imaging)
        resampler = Resampler(Axis(imaging, imaging.sampling.times(window.samples)))
        shape = (len(window.rows), len(window.columns), imaging.classes.count, len(window.samples))
        sums, fold = np.zeros(shape, dtype=np.float32), np.zeros(shape, dtype=np.float32)
        for traces in batches:
            bins, classes = imaging.grid.nearest(traces.midpoint), imaging.classes.index(traces.separation)
            cells = np.column_stack([bins - (window.rows.start, window.columns.start), classes])
            wanted, batch = np.flatnonzero(window.holds(bins) & (classes >= 0)), moveout.prepare(traces)
            onset, end = batch.onset - window.samples.start, batch.end - window.samples.start
            for rows, corrected, _ in resampler.groups(batch, wanted):
                _add(corrected, cells[rows], onset[rows], end[rows], batch.taper, sums, fold)
        # Below a fold of one the mute's taper is kept rather than undone.
        sums /= np.maximum(fold, 1, out=fold)
        return sums


@kernel
def _add(
    corrected: np.ndarray,
    cells: np.ndarray,
    onset: np.ndarray,
    end: np.ndarray,
    taper: int,
    sums: np.ndarray,
    fold: np.ndarray,
) -> None:
    for trace in range(len(cells)):
        cell = cells[trace, 0], cells[trace, 1], cells[trace, 2]
        total, count = sums[cell], fold[cell]
        for sample in range(max(onset[trace] + 1, 0), min(end[trace] + 1, len(total))):
            total[sample] += corrected[trace, sample]
            count[sample] += min((sample - onset[trace]) / taper, 1.0)
