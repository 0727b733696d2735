"""A layout over an analytic earth, placed on the map."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dmopipe.geometry.grid import Grid
from dmopipe.geometry.sampling import Sampling
from dmopipe.geometry.traces import Traces
from dmopipe.synthetic.earth import Event, Medium
from dmopipe.synthetic.layouts import PAIR, Layout, Order, scramble
from dmopipe.synthetic.near_surface import NearSurface
from dmopipe.synthetic.noise import FieldNoise

_WAVELET_REACH = 1.5  # periods either side of the peak; beyond, a Ricker wavelet is under 1e-8
_ONSET = 0.8  # periods before its peak at which a Ricker wavelet first shows
_NOISE_POOL = 2**21
_TWO_SECONDS = Sampling(0.0, 0.004, 501)


def ricker(lag: np.ndarray, frequency: float) -> np.ndarray:
    """The zero-phase wavelet of peak 1 whose spectrum peaks at `frequency`."""
    square = (np.pi * frequency * lag) ** 2
    return (1 - 2 * square) * np.exp(-square)


@dataclass(frozen=True)
class Synthetic:
    """Each event is a Ricker wavelet of its own amplitude. `surface`, `spreading` and `field` make it raw."""

    layout: Layout
    medium: Medium
    events: tuple[Event, ...]
    sampling: Sampling = _TWO_SECONDS
    frequency: float = 20.0
    noise: float = 0.0  # deviation of white noise
    centre: tuple[float, float] = (400_000.0, 5_600_000.0)
    azimuth: float = 90.0  # of the inlines, in degrees clockwise from north
    seed: int = 0
    surface: NearSurface | None = None
    spreading: bool = False  # if not, the traces are as if corrected for it
    field: FieldNoise | None = None

    @property
    def grid(self) -> Grid:
        """The planned bins."""
        size, shape = self.layout.bin, self.layout.shape
        x, y = self._to_map((1 - np.array(shape[::-1])) / 2 * size)
        return Grid((float(x), float(y)), self.azimuth, (size, size), shape)

    def pairs(self, size: int = 2048, order: Order = "shot") -> Iterator[np.ndarray]:
        """Records of type PAIR with map positions, `size` at a time."""
        waiting, count = [np.empty(0, PAIR)], 0
        for gather in self.layout.gathers(order):
            for end in ("source", "receiver"):
                gather[end] = self._to_map(gather[end])
            waiting.append(gather)
            count += len(gather)
            if count >= size:
                joined, whole = np.concatenate(waiting), count - count % size
                yield from np.split(joined[:whole], whole // size)
                waiting, count = [joined[whole:]], count - whole
        if count:
            yield np.concatenate(waiting)

    def positions(self, order: Order = "shot") -> tuple[np.ndarray, np.ndarray]:
        """Map positions (n, 2) of the source and the receiver of every trace."""
        pairs = np.concatenate(list(self.pairs(order=order)))
        return pairs["source"].copy(), pairs["receiver"].copy()

    def batches(self, size: int = 2048, order: Order = "shot") -> Iterator[Traces]:
        for pairs in self.pairs(size, order):
            yield self.record(pairs["source"].copy(), pairs["receiver"].copy())

    def times(self, event: Event, source: np.ndarray, receiver: np.ndarray | None = None) -> np.ndarray:
        """When an event arrives between positions (n, 2) on the datum; without receivers, at zero offset."""
        receiver = source if receiver is None else receiver
        return event.times(self.medium, source - np.array(self.centre), receiver - np.array(self.centre))

    def record(self, source: np.ndarray, receiver: np.ndarray) -> Traces:
        """The traces between any map positions (n, 2)."""
        surface, field, count = self.surface, self.field, len(source)
        heights, delay, gain = np.zeros((2, count)), np.zeros(count), np.ones(count)
        if surface:
            heights = np.stack([surface.height(source, "source"), surface.height(receiver, "receiver")])
            delay = surface.delay(source, "source") + surface.delay(receiver, "receiver")
            gain = surface.gain(source, "source") * surface.gain(receiver, "receiver")

        amplitude = self._noise(source, receiver)
        ends = source - np.array(self.centre), receiver - np.array(self.centre)
        for event in self.events:
            time = event.times(self.medium, *ends, heights)
            self._add_wavelets(amplitude, time + delay, event.amplitude * gain * self._spreading(time))
        if field:
            offset = np.hypot(*(receiver - source).T)
            time = self.medium.one_way(offset, -heights[1], heights[0])
            # The direct wave begins at its traveltime, where a reflection has its peak.
            peak = time + delay + _ONSET / self.frequency
            self._add_wavelets(amplitude, peak, field.first_breaks * gain * self._spreading(time))
            field.add_ground_roll(amplitude, offset, gain, self.sampling)
            field.add_electrical(amplitude, source, receiver, self.sampling, self.seed)
        return Traces(amplitude, 0, source, receiver, np.zeros(count))

    def _add_wavelets(self, amplitude: np.ndarray, time: np.ndarray, size: np.ndarray) -> None:
        axis = self.sampling
        half = int(np.ceil(_WAVELET_REACH / self.frequency / axis.interval))
        width = min(2 * half + 1, axis.count)
        windows = sliding_window_view(amplitude, width, axis=1, writeable=True)
        arrival = (time - axis.start) / axis.interval
        rows = np.flatnonzero((arrival > -half) & (arrival < axis.count + half))
        first = np.clip(np.rint(arrival[rows]).astype(int) - half, 0, axis.count - width)
        lag = (first - arrival[rows]).astype("f4")[:, None] + np.arange(width, dtype="f4")
        windows[rows, first] += size[rows, None].astype("f4") * ricker(lag, self.frequency * axis.interval)

    def _spreading(self, time: np.ndarray) -> np.ndarray | float:
        """1 / (t vrms²) after Newman (1973), scaled to 1 at 1 s. It is constant over the first period."""
        if not self.spreading:
            return 1.0
        time = np.fmax(time, 1 / self.frequency)
        return (self.medium.rms(np.ones(1)) / self.medium.rms(time)) ** 2 / time

    def _noise(self, source: np.ndarray, receiver: np.ndarray) -> np.ndarray:
        """White noise, cut from one long series at a place set by the trace's position, not its order."""
        if not self.noise and not self.field:
            return np.zeros((len(source), self.sampling.count), dtype=np.float32)
        starts = scramble(np.rint(np.hstack([source, receiver]) * 64), self.seed) % np.uint64(_NOISE_POOL)
        noise = sliding_window_view(_noise_pool(self.sampling.count, self.seed), self.sampling.count)[starts]
        loudness = self.field.loudness(source, receiver, self.seed) if self.field else np.zeros(1)
        noise *= np.hypot(self.noise, loudness).astype("f4")[:, None]
        return noise

    def _to_map(self, along_across: np.ndarray) -> np.ndarray:
        return Grid(self.centre, self.azimuth, (1.0, 1.0), (1, 1)).to_map(along_across[..., ::-1])


@lru_cache(maxsize=1)
def _noise_pool(samples: int, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).standard_normal(_NOISE_POOL + samples, "f4")
