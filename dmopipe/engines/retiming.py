"""Moves a finished image in time: from the floating datum to the flat one, or back to recorded times."""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from dmopipe.engines.base import Engine, Summed
from dmopipe.engines.slices.spreading import Spreader
from dmopipe.geometry.traces import Traces
from dmopipe.geometry.window import Window
from dmopipe.kernels.sinc import PHASES, TAPS, resample
from dmopipe.processing.statics.datum import FloatingDatum

_SECONDS_PER_SAMPLE = 5e-9
_ROW_COPIES = 12  # of one row of the image, in float32, while its times are worked out


class Retimed(Engine):
    """Runs an engine on a longer band of samples, and resamples each trace of its image."""

    def __init__(self, inner: Engine) -> None:
        super().__init__(inner.imaging)
        self.inner = inner

    @abstractmethod
    def inner_span(self, earliest: float, latest: float) -> tuple[float, float]:
        """Bounds on the `inner_times` of these times, in any bin and class."""

    @abstractmethod
    def inner_times(self, row: int, columns: range, times: np.ndarray) -> np.ndarray:
        """The time in the inner image that moves to each of these, (column, class, time)."""

    def inner_samples(self, samples: range) -> range:
        """The samples of the inner image that these are made from. Never none, even if off the record."""
        sampling = self.imaging.sampling
        span = self.inner_span(sampling.time(samples.start), sampling.time(samples.stop - 1))
        earliest, latest = np.clip(span, sampling.start, sampling.end)
        margin = (TAPS // 2 + 1) * sampling.interval
        return sampling.covering(earliest - margin, latest + margin)

    def retime(self, window: Window, image: np.ndarray) -> np.ndarray:
        """A window of the cube, from the inner image of its `inner_samples`."""
        sampling, first = self.imaging.sampling, self.inner_samples(window.samples).start
        result = np.empty((*image.shape[:3], len(window.samples)), np.float32)
        for index, row in enumerate(window.rows):
            times = self.inner_times(row, window.columns, sampling.times(window.samples))
            # Rounded to the interpolator's own steps, so that float32 holds them whatever `first` is.
            places = np.rint((times - sampling.start) / sampling.interval * PHASES) / PHASES - first
            places = np.broadcast_to(places, result.shape[1:]).reshape(-1, result.shape[3])
            result[index] = resample(image[index].reshape(len(places), -1), places).reshape(result.shape[1:])
        return result

    def run(self, window: Window, batches: Iterable[Traces]) -> np.ndarray:
        return self.retime(window, self.inner.run(self._widened(window), batches))

    def recorded(self, samples: range) -> range:
        return self.inner.recorded(self.inner_samples(samples))

    def reach(self, samples: range, offsets: np.ndarray) -> np.ndarray:
        return self.inner.reach(self.inner_samples(samples), offsets)

    def may_touch(self, window: Window, source: np.ndarray, receiver: np.ndarray) -> np.ndarray:
        return self.inner.may_touch(self._widened(window), source, receiver)

    def trace_cost(self, samples: range, offsets: np.ndarray) -> np.ndarray:
        return self.inner.trace_cost(self.inner_samples(samples), offsets)

    def window_cost(self, window: Window) -> float:
        samples = window.bins * self.imaging.classes.count * len(window.samples)
        return self.inner.window_cost(self._widened(window)) + _SECONDS_PER_SAMPLE * samples

    def memory(self, window: Window) -> int:
        return max(self.inner.memory(self._widened(window)), self._own_memory(window))

    @property
    def spreader(self) -> Spreader | None:
        return self.inner.spreader

    def with_halo(self, window: Window) -> Window:
        return self.inner.with_halo(self._widened(window))

    def finish(self, window: Window, summed: Summed) -> np.ndarray:
        return self.retime(window, self.inner.finish(self._widened(window), summed))

    def finishing_memory(self, window: Window) -> int:
        return max(self.inner.finishing_memory(self._widened(window)), self._own_memory(window))

    def notes(self, source: np.ndarray, receiver: np.ndarray) -> list[str]:
        return self.inner.notes(source, receiver)

    def _own_memory(self, window: Window) -> int:
        row = 4 * len(window.columns) * self.imaging.classes.count
        images = row * len(window.rows) * (len(self.inner_samples(window.samples)) + len(window.samples))
        return images + _ROW_COPIES * row * len(window.samples)

    def _widened(self, window: Window) -> Window:
        return replace(window, samples=self.inner_samples(window.samples))


class OnFlatDatum(Retimed):
    """Shifts each bin from the floating datum to the flat one."""

    def __init__(self, inner: Engine, floating: FloatingDatum) -> None:
        super().__init__(inner)
        self.floating, self._shifts = floating, floating.shift_range()

    def inner_span(self, earliest: float, latest: float) -> tuple[float, float]:
        return earliest - self._shifts[1], latest - self._shifts[0]

    def inner_times(self, row: int, columns: range, times: np.ndarray) -> np.ndarray:
        return times - self.floating.shift(range(row, row + 1), columns)[0, :, None, None]


class MoveoutRestored(Retimed):
    """Undoes NMO in gathers, at each bin's velocity and the offset in the middle of each class."""

    def inner_span(self, earliest: float, latest: float) -> tuple[float, float]:
        # `slowest` is exact only at its knots.
        imaging, times = self.imaging, np.linspace(0, max(earliest, 0), 200)
        arrivals = np.hypot(times, imaging.classes.middles[-1] / (0.95 * imaging.slowest(times)))
        return times[max(int(np.argmax(arrivals >= earliest)) - 1, 0)], latest

    def inner_times(self, row: int, columns: range, times: np.ndarray) -> np.ndarray:
        imaging, sampling = self.imaging, self.imaging.sampling
        apex = sampling.times()[sampling.times() >= 0]
        offsets = imaging.classes.middles
        bins = [(row, column) for column in columns[: 1 if imaging.velocity.is_uniform else None]]
        nothing = sampling.start - TAPS * sampling.interval
        result = np.empty((len(bins), len(offsets), len(times)))
        for gather, midpoint in zip(result, imaging.grid.to_map(np.array(bins)), strict=True):
            arrivals = imaging.arrivals(midpoint[None], offsets, apex)[0]
            # Where velocity climbs fast, shallow hyperbolas cross deeper ones; the deeper are kept.
            arrivals = np.minimum.accumulate(arrivals[:, ::-1], axis=1)[:, ::-1]
            gather[:] = [np.interp(times, arrival, apex, nothing, nothing) for arrival in arrivals]
        return result.repeat(imaging.classes.sectors, axis=1)
