"""Moves a finished image in time: from the floating datum to the flat one, or back to recorded times."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from dmopipe.engines.base import Engine
from dmopipe.engines.sinc import PHASES, TAPS, resample
from dmopipe.geometry.traces import Traces
from dmopipe.geometry.window import Window
from dmopipe.processing.statics.datum import FloatingDatum

_SECONDS_PER_SAMPLE = 5e-9
_ROW_COPIES = 12  # of one row of the image, in float32, while its times are worked out


class Retimed(Engine):
    """Runs an engine on a longer band of samples and resamples each of its output traces.

    With a `datum`, each bin is moved to the flat datum. With `offsets`, one for each class, NMO is removed
    first, so that every gather is the one recorded on the floating datum, shifted as a whole.
    """

    def __init__(self, inner: Engine, datum: FloatingDatum | None, offsets: np.ndarray | None) -> None:
        super().__init__(inner.imaging)
        self.inner, self.datum, self.offsets = inner, datum, offsets
        self._shifts = datum.shift_range() if datum else (0.0, 0.0)

    def inner_samples(self, samples: range) -> range:
        """The samples of the inner engine's image that these samples are made from, in any bin."""
        imaging, sampling = self.imaging, self.imaging.sampling
        earliest = sampling.time(samples.start) - self._shifts[1]
        latest = sampling.time(samples.stop - 1) - self._shifts[0]
        if self.offsets is not None and earliest > 0:
            # The shifted hyperbola never arrives later than the plain one; `slowest` is exact only at knots.
            times = np.linspace(0, earliest, 200)
            arrivals = np.hypot(times, self.offsets.max() / (0.95 * imaging.velocity.slowest(times)))
            earliest = times[max(int(np.argmax(arrivals >= earliest)) - 1, 0)]
        margin = (TAPS // 2 + 1) * sampling.interval
        # Never empty, even where the shift takes these samples off the record.
        earliest, latest = np.clip((earliest, latest), sampling.start, sampling.end)
        return sampling.covering(earliest - margin, latest + margin)

    def retime(self, window: Window, image: np.ndarray) -> np.ndarray:
        """A window of the cube, from the inner engine's image of its `inner_samples`."""
        sampling, first = self.imaging.sampling, self.inner_samples(window.samples).start
        result = np.empty((*image.shape[:3], len(window.samples)), np.float32)
        for index in range(len(window.rows)):
            row = window.rows[index : index + 1]
            shift = self.datum.shift(row, window.columns)[0] if self.datum else np.zeros(len(window.columns))
            times = sampling.times(window.samples) - shift[:, None, None]
            if self.offsets is not None:
                times = self._nmo_times(row.start, window.columns, times[:, 0], self.offsets)
            # Rounded to the interpolator's own steps, so that float32 holds them whatever `first` is.
            places = np.rint((times - sampling.start) / sampling.interval * PHASES) / PHASES - first
            places = np.broadcast_to(places, result.shape[1:]).reshape(-1, result.shape[3])
            traces = resample(image[index].reshape(len(places), -1), places)
            result[index] = traces.reshape(result.shape[1:])
        return result

    def _nmo_times(self, row: int, columns: range, recorded: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """The NMO times (column, class, time) that arrive at the `recorded` times (column, time)."""
        imaging, sampling = self.imaging, self.imaging.sampling
        times = np.maximum(sampling.times(), 0)
        heterogeneity = imaging.operator.heterogeneity(times)
        nothing = sampling.start - TAPS * sampling.interval
        result = np.empty((len(columns), len(offsets), recorded.shape[1]))
        for index, xy in enumerate(imaging.grid.to_map([(row, column) for column in columns])):
            if index == 0 or not imaging.velocity.is_uniform:
                functions, shares = imaging.velocity.blend(xy[None])
                rms = sum(
                    share * imaging.velocity.functions[function].rms(times)
                    for function, share in zip(functions[0], shares[0], strict=True)
                )
                root = np.sqrt(times**2 + heterogeneity * (offsets[:, None] / rms) ** 2)
                arrivals = times + (root - times) / heterogeneity
                # Where velocity climbs fast, shallow hyperbolas cross deeper ones; the deeper are kept.
                arrivals = np.minimum.accumulate(arrivals[:, ::-1], axis=1)[:, ::-1]
            for kind, arrival in enumerate(arrivals):
                result[index, kind] = np.interp(recorded[index], arrival, times, nothing, nothing)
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
        wide = self._widened(window)
        row = 4 * len(window.columns) * self.imaging.classes.count
        images = row * len(window.rows) * (len(wide.samples) + len(window.samples))
        return max(self.inner.memory(wide), images + _ROW_COPIES * row * len(window.samples))

    def notes(self, source: np.ndarray, receiver: np.ndarray) -> list[str]:
        return self.inner.notes(source, receiver)

    def _widened(self, window: Window) -> Window:
        return replace(window, samples=self.inner_samples(window.samples))
