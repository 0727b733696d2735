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

_WAVELET_REACH = 1.5  # periods either side of the peak; beyond, a Ricker wavelet is under 1e-8
_NOISE_POOL = 2**21
_TWO_SECONDS = Sampling(0.0, 0.004, 501)


def ricker(lag: np.ndarray, frequency: float) -> np.ndarray:
    """The zero-phase wavelet of peak 1 whose spectrum peaks at `frequency`."""
    square = (np.pi * frequency * lag) ** 2
    return (1 - 2 * square) * np.exp(-square)


@dataclass(frozen=True)
class Synthetic:
    """Traces already corrected for spreading: each event is a Ricker wavelet of its own amplitude."""

    layout: Layout
    medium: Medium
    events: tuple[Event, ...]
    sampling: Sampling = _TWO_SECONDS
    frequency: float = 20.0
    noise: float = 0.0  # deviation of white noise
    centre: tuple[float, float] = (400_000.0, 5_600_000.0)
    azimuth: float = 90.0  # of the inlines, in degrees clockwise from north
    seed: int = 0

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
        """When an event arrives between map positions (n, 2); without receivers, at zero offset."""
        receiver = source if receiver is None else receiver
        return event.times(self.medium, source - np.array(self.centre), receiver - np.array(self.centre))

    def record(self, source: np.ndarray, receiver: np.ndarray) -> Traces:
        """The traces between any map positions (n, 2)."""
        axis = self.sampling
        amplitude = self._noise(source, receiver)
        half = int(np.ceil(_WAVELET_REACH / self.frequency / axis.interval))
        width = min(2 * half + 1, axis.count)
        windows = sliding_window_view(amplitude, width, axis=1, writeable=True)
        for event in self.events:
            arrival = (self.times(event, source, receiver) - axis.start) / axis.interval
            rows = np.flatnonzero((arrival > -half) & (arrival < axis.count + half))
            first = np.clip(np.rint(arrival[rows]).astype(int) - half, 0, axis.count - width)
            lag = (first - arrival[rows]).astype("f4")[:, None] + np.arange(width, dtype="f4")
            windows[rows, first] += event.amplitude * ricker(lag, self.frequency * axis.interval)
        return Traces(amplitude, 0, source, receiver, np.zeros(len(source)))

    def _noise(self, source: np.ndarray, receiver: np.ndarray) -> np.ndarray:
        """Each trace copies the stretch of a pool that its positions choose, whatever the traces' order."""
        if not self.noise:
            return np.zeros((len(source), self.sampling.count), dtype=np.float32)
        starts = scramble(np.rint(np.hstack([source, receiver]) * 64), self.seed) % np.uint64(_NOISE_POOL)
        pool = _noise_pool(self.noise, self.sampling.count, self.seed)
        return sliding_window_view(pool, self.sampling.count)[starts]

    def _to_map(self, along_across: np.ndarray) -> np.ndarray:
        return Grid(self.centre, self.azimuth, (1.0, 1.0), (1, 1)).to_map(along_across[..., ::-1])


@lru_cache(maxsize=1)
def _noise_pool(deviation: float, samples: int, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).standard_normal(_NOISE_POOL + samples, "f4") * np.float32(deviation)
