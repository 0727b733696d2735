"""A batch of recorded traces with their positions."""

from dataclasses import dataclass

import numpy as np


def offset_of(separation: np.ndarray) -> np.ndarray:
    """Lengths of vectors (n, 2). Rounded, so that float error cannot move one across a class's edge."""
    east, north = separation.T
    return np.sqrt(east * east + north * north).round(4)


@dataclass(frozen=True)
class Traces:
    """Live traces, cut to a range of samples. The reader may reuse `amplitude` for its next batch."""

    amplitude: np.ndarray  # (n, samples) float32, C-contiguous
    first_sample: int  # index, in the survey's sampling, of column 0
    source: np.ndarray  # (n, 2) map x, y
    receiver: np.ndarray  # (n, 2)
    delay: np.ndarray  # (n,) seconds added to the time of every sample: statics

    def __len__(self) -> int:
        return len(self.source)

    @property
    def midpoint(self) -> np.ndarray:
        return (self.source + self.receiver) / 2

    @property
    def separation(self) -> np.ndarray:
        return self.receiver - self.source

    @property
    def offset(self) -> np.ndarray:
        return offset_of(self.separation)

    def take(self, rows: np.ndarray) -> "Traces":
        return Traces(
            self.amplitude[rows], self.first_sample, self.source[rows], self.receiver[rows], self.delay[rows]
        )
