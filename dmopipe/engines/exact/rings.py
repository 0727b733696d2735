"""Functions of |k| whose response on the map stops at a fixed radius, whatever the size of the tile."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dmopipe.geometry.grid import Grid

_OVERSAMPLING = 2.0  # rings for each half cycle of the fastest wanted change with |k|
_TAPER = 0.25  # of the radius, added outside it
_LEAST_TAPER = 6  # bins


@dataclass(frozen=True)
class Rings:
    """Cubic interpolation between evenly spaced wavenumbers, each weight then cut off on the map.

    Mixing the rings gives any isotropic filter whose response lies within `radius`. They add up to one.
    """

    grid: Grid
    radius: float

    @property
    def outer(self) -> float:
        """The radius at which every ring's response has tapered to zero."""
        coarsest = self.grid.bin[0] if self.grid.is_line else max(self.grid.bin)
        return self.radius + max(_TAPER * self.radius, _LEAST_TAPER * coarsest)

    @property
    def halo(self) -> tuple[int, int]:
        """Rows and columns on each side that the response reaches."""
        rows, columns = (int(self.outer / spacing) for spacing in self.grid.spacing)
        return 0 if self.grid.is_line else rows, columns

    @cached_property
    def wavenumbers(self) -> np.ndarray:
        """The middle of each ring, in radians for each unit of distance."""
        nyquist = np.pi / self.grid.spacing
        highest = nyquist[1] if self.grid.is_line else np.hypot(*nyquist)
        step = np.pi / (_OVERSAMPLING * self.outer)
        return step * np.arange(int(highest / step) + 3)

    def spectra(self, shape: tuple[int, int]) -> np.ndarray:
        """Weights (wavenumber, ring), for the flattened real FFT of a tile of this shape."""
        # The responses are even, so their transforms are sums of cosines.
        rows = _cosines(np.fft.fftfreq(shape[0]), self.halo[0])
        columns = _cosines(np.fft.rfftfreq(shape[1]), self.halo[1])
        spectra = (rows @ self._responses @ columns.T).reshape(len(self.wavenumbers), -1)
        return np.ascontiguousarray(spectra.T, dtype=np.float32)

    @cached_property
    def _responses(self) -> np.ndarray:
        """One quadrant (ring, row, column) of each ring's response."""
        cycles = [(np.arange(4 * halo + 1) + 0.5) / (8 * halo + 2) * (halo > 0) for halo in self.halo]
        rows, columns = (_cosines(along, halo) for along, halo in zip(cycles, self.halo, strict=True))
        rows, columns = (
            basis / np.r_[1, [2] * (basis.shape[1] - 1)] / len(basis) for basis in (rows, columns)
        )
        spacing = self.grid.spacing
        radial = 2 * np.pi * np.hypot(cycles[0][:, None] / spacing[0], cycles[1] / spacing[1])
        place = radial / self.wavenumbers[1]
        rings = range(len(self.wavenumbers))
        weights = (_cubic(place - ring) + (ring > 0) * _cubic(place + ring) for ring in rings)
        responses = np.array([rows.T @ weight @ columns for weight in weights])
        distance = np.hypot(*(np.indices(responses.shape[1:]) * spacing[:, None, None]))
        fade = np.clip((distance - self.radius) / (self.outer - self.radius), 0, 1)
        return responses * np.cos(np.pi / 2 * fade) ** 2


def _cosines(cycles: np.ndarray, halo: int) -> np.ndarray:
    """The Fourier transform (frequency, lag) of an even sequence, given from lag 0 to `halo`."""
    lags = np.arange(halo + 1)
    return np.cos(2 * np.pi * np.outer(cycles, lags)) * np.where(lags, 2, 1)


def _cubic(distance: np.ndarray) -> np.ndarray:
    """Keys' interpolation kernel."""
    x = np.abs(distance)
    return np.where(x < 1, (1.5 * x - 2.5) * x**2 + 1, np.where(x < 2, ((2.5 - 0.5 * x) * x - 4) * x + 2, 0))
