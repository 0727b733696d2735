"""A uniform time axis."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Sampling:
    """`count` samples, `interval` seconds apart, the first at `start` seconds."""

    start: float
    interval: float
    count: int

    @property
    def end(self) -> float:
        """Time of the last sample."""
        return self.time(self.count - 1)

    @property
    def nyquist(self) -> float:
        return 0.5 / self.interval

    def time(self, index: float) -> float:
        return self.start + self.interval * index

    def times(self, samples: range | None = None) -> np.ndarray:
        """Times of all samples, or of a range that may run past either end."""
        indices = np.arange(self.count) if samples is None else np.arange(samples.start, samples.stop)
        return self.start + self.interval * indices

    def covering(self, earliest: float, latest: float) -> range:
        """The shortest range of existing samples that brackets two times."""
        first = int(np.floor((earliest - self.start) / self.interval))
        last = int(np.ceil((latest - self.start) / self.interval))
        return range(min(max(first, 0), self.count), max(min(last + 1, self.count), 0))
