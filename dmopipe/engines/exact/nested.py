"""A finer sorting by offset inside each of a job's classes."""

from dataclasses import dataclass, field

import numpy as np

from dmopipe.geometry.classes import Classes


@dataclass(frozen=True)
class NestedClasses(Classes):
    """Offset classes counted from the first that each of the `gathers` touches, so that few stay empty."""

    gathers: Classes = field(default_factory=Classes)

    def touched(self, gather: int) -> range:
        """Which of all the offset classes a gather's traces can fall in."""
        edges, nearest = self.gathers.offset_edges or (0.0, np.inf), gather // self.gathers.sectors
        first, last = np.searchsorted(self.offset_edges[1:-1], edges[nearest : nearest + 2], side="right")
        return range(first, last + 1)

    @property
    def count(self) -> int:
        return max(len(self.touched(gather)) for gather in range(self.gathers.count))

    def index(self, separation: np.ndarray) -> np.ndarray:
        firsts = np.array([self.touched(gather).start for gather in range(self.gathers.count)])
        gather = self.gathers.index(separation)
        return np.where(gather >= 0, super().index(separation) - firsts[gather], -1)
