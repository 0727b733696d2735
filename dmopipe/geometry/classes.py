"""Offset classes and azimuth sectors."""

from dataclasses import dataclass

import numpy as np

from dmopipe.geometry.traces import offset_of


@dataclass(frozen=True)
class Classes:
    """How traces are sorted into gathers. The default is one class: a stack.

    A class holds its lower edge, and the last holds its upper edge too. Sectors divide 180 degrees,
    since source and receiver may trade places; the first is centred on north.
    """

    offset_edges: tuple[float, ...] = ()
    sectors: int = 1

    @property
    def offsets(self) -> int:
        return max(len(self.offset_edges) - 1, 1)

    @property
    def count(self) -> int:
        return self.offsets * self.sectors

    @property
    def middles(self) -> np.ndarray:
        """The offset at the middle of each class; empty without edges."""
        return np.add(self.offset_edges[:-1], self.offset_edges[1:]) / 2

    @property
    def azimuths(self) -> np.ndarray:
        """Degrees from north at the middle of each sector; empty if there is only one."""
        return np.arange(self.sectors) * 180 / self.sectors if self.sectors > 1 else np.empty(0)

    def index(self, separation: np.ndarray) -> np.ndarray:
        """Class (offset-major) of each source-to-receiver vector (n, 2); -1 outside the edges."""
        found = np.zeros(len(separation), dtype=np.int64)
        if self.sectors > 1:
            turn = np.arctan2(separation[:, 0], separation[:, 1]) / np.pi
            found += np.floor(turn * self.sectors + 0.5).astype(np.int64) % self.sectors
        if self.offset_edges:
            offset = offset_of(separation)
            found += self.sectors * np.searchsorted(self.offset_edges[1:-1], offset, side="right")
            found[(offset < self.offset_edges[0]) | (offset > self.offset_edges[-1])] = -1
        return found
