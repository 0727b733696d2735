"""The bin grid of a cube."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Grid:
    """Rectangular bins on the map. A row is an inline and a column is a crossline.

    A grid of one row is a 2-D line: midpoints inside its width count as lying on it.
    """

    origin: tuple[float, float]  # x, y of the centre of the first bin
    azimuth: float  # direction along an inline, in degrees clockwise from north
    bin: tuple[float, float]  # size along an inline, then across it
    shape: tuple[int, int]  # inlines, crosslines
    first: tuple[int, int] = (1, 1)  # inline and crossline number of the first bin
    step: tuple[int, int] = (1, 1)  # change of those numbers from bin to bin
    mirrored: bool = False  # rows advance to the right of the azimuth rather than to the left

    @property
    def is_line(self) -> bool:
        return self.shape[0] == 1

    @property
    def spacing(self) -> np.ndarray:
        """Distance between rows, then between columns."""
        return np.array(self.bin[::-1], dtype=float)

    @property
    def inlines(self) -> np.ndarray:
        return self.first[0] + self.step[0] * np.arange(self.shape[0])

    @property
    def crosslines(self) -> np.ndarray:
        return self.first[1] + self.step[1] * np.arange(self.shape[1])

    @property
    def corners(self) -> np.ndarray:
        """The (row, column) of each corner bin: four, or two on a line."""
        return np.unique(np.array([(0, 0), (0, 1), (1, 0), (1, 1)]) * np.subtract(self.shape, 1), axis=0)

    @property
    def outline(self) -> np.ndarray:
        """Map positions (4, 2) round the outer edge, starting along the first inline."""
        return self.to_map(np.array([(0, 0), (0, 1), (1, 1), (1, 0)]) * self.shape - 0.5)

    def to_bins(self, xy: np.ndarray) -> np.ndarray:
        """Fractional (row, column) of map positions (..., 2); bin centres are whole numbers."""
        return (np.asarray(xy, dtype=float) - self.origin) @ self._axes().T / self.spacing

    def to_map(self, bins: np.ndarray) -> np.ndarray:
        """Map positions of fractional (row, column) pairs (..., 2)."""
        return (np.asarray(bins, dtype=float) * self.spacing) @ self._axes() + self.origin

    def nearest(self, xy: np.ndarray) -> np.ndarray:
        """Whole (row, column) of the bin that holds each position, on the grid or off it."""
        return np.floor(self.to_bins(xy) + 0.5).astype(np.int64)

    def _axes(self) -> np.ndarray:
        """Unit vectors on the map along which the row and the column grow."""
        east, north = np.sin(np.radians(self.azimuth)), np.cos(np.radians(self.azimuth))
        side = -1.0 if self.mirrored else 1.0
        return np.array([[-north * side, east * side], [east, north]])
