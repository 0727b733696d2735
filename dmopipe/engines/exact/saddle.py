"""The exact operator on any survey: a line operator for each trace, then the remainder for each offset."""

from collections.abc import Iterator
from functools import cached_property
from typing import Final

import numpy as np

from dmopipe.engines.base import Summed
from dmopipe.engines.exact.delay import KNOT, WAVENUMBERS_AT_ONCE, DelayFilter, outputs
from dmopipe.engines.exact.nested import NestedClasses
from dmopipe.engines.exact.rings import Rings
from dmopipe.engines.slices import cost
from dmopipe.engines.slices.engine import SliceEngine
from dmopipe.engines.slices.finishing import Row
from dmopipe.engines.slices.spreading import Spreader
from dmopipe.geometry.window import Window, within
from dmopipe.operators.remainder import Remainder, tabulate_remainder

_CYCLES = 0.05  # rms timing error allowed within an offset class, at the top of the passband
_NORM: Final = "ortho"  # with the default, numpy transforms float32 in double precision, 3 times slower

# CPU seconds, fitted as planning/costs.py says.
_PER_TRANSFORMED = 5e-9
_PER_TAP = 0.025e-9
_PER_MIXED = 0.003e-9
_PER_DESIGNED = 3e-9


class SaddleEngine(SliceEngine):
    """Both steps reach a fixed distance, so the cube is the same however it is tiled."""

    @cached_property
    def spreader(self) -> Spreader:
        return Spreader(self.imaging, self._split if self._remainder else None)

    def reach(self, samples: range, offsets: np.ndarray) -> np.ndarray:
        return super().reach(samples, offsets) + (self._rings.outer if self._filters else 0)

    def window_cost(self, window: Window) -> float:
        if not self._filters:
            return super().window_cost(window)
        used = [delay for gather in range(self.imaging.classes.count) for delay in self._filters_of(gather)]
        filtered, rings = self._needs(window), len(self._rings.wavenumbers)
        tile = self._line_window(filtered)
        taps = sum(len(delay.lags) for delay in used) * len(filtered.samples)
        each_bin = len(used) * len(tile.samples) * _PER_TRANSFORMED + taps * (_PER_TAP + _PER_MIXED * rings)
        return super().window_cost(window) + tile.bins * each_bin + _PER_DESIGNED * taps * rings

    def memory(self, window: Window) -> int:
        sums = sum(subband.pitch for subband in self._subbands(window.samples)) * self.with_halo(window).bins
        return self.finishing_memory(window) + (4 * sums * self.spreader.layers if self._filters else 0)

    def finishing_memory(self, window: Window) -> int:
        """One layer of the sums is fetched at a time."""
        if not self._filters:
            return super().finishing_memory(window)
        tile, rings = self._line_window(self._needs(window)), len(self._rings.wavenumbers)
        count, lags = len(tile.samples), max(len(delay.lags) for delay in self._filters)
        taps = (rings + 2 * WAVENUMBERS_AT_ONCE) * lags * count // KNOT
        filtering = 4 * (taps + tile.bins * (7 * count + 4 * rings))
        classes = self.imaging.classes.count
        shaping = cost.memory_of(self._subbands(window.samples), self.with_halo(window), classes, 1)
        return 3 * self._cube_bytes(self._needs(window)) + filtering + shaping

    def notes(self, source: np.ndarray, receiver: np.ndarray) -> list[str]:
        if self._remainder is None:
            return []
        errors = f"{1e3 * self._remainder.class_error:.1f} ms from grouping offsets"
        if not self.imaging.grid.is_line:
            errors += f", and {1e3 * self._remainder.azimuth_error:.1f} ms from grouping azimuths"
        return [f"The exact operator's rms timing error over all dips is {errors}."]

    def _rows(self, window: Window, summed: Summed) -> Iterator[Row]:
        """The sums after both steps, and their divisor."""
        if self._remainder is None:
            return super()._rows(window, summed)
        tile, classes = self._line_window(window), self.imaging.classes.count
        bins = (within(window.rows, tile.rows), within(window.columns, tile.columns))
        weights = self._rings.spectra(_fast_shape(tile))
        moved = np.empty((*window.shape[:2], classes, len(window.samples)), np.float32)
        for gather in range(classes):
            moved[:, :, gather] = self._remove_delays(summed, tile, gather, window.samples, weights)[bins]
        return zip(moved, summed.divisors(self._padded(window)), strict=True)

    def _remove_delays(
        self, summed: Summed, tile: Window, gather: int, samples: range, weights: np.ndarray
    ) -> np.ndarray:
        """A gather's stack (row, column, time): the sum of its offset classes, each through its filter."""
        shape, made = _fast_shape(tile), outputs(samples)
        total, sums = np.zeros((len(weights), len(made)), np.complex64), np.empty(tile.shape, np.float32)
        for layer, delay in enumerate(self._filters_of(gather), gather * self._split.count):
            for row, values in enumerate(summed.sums(self._padded(tile), range(layer, layer + 1))):
                sums[row] = values[:, 0]
            cube = sums[..., within(delay.inputs(samples), tile.samples)]
            if cube.any():
                spectrum = np.fft.rfft2(cube, shape, axes=(0, 1), norm=_NORM).reshape(len(weights), -1)
                delay.apply(np.ascontiguousarray(spectrum, np.complex64), weights, samples, total)
        kept = total[:, within(samples, made)].reshape(shape[0], -1, len(samples))
        return np.fft.irfft2(kept, shape, axes=(0, 1), norm=_NORM)

    def _filters_of(self, gather: int) -> list[DelayFilter]:
        return [self._filters[index] for index in self._split.touched(gather)]

    def _inputs(self, samples: range) -> range:
        """What the filters read, wherever their knots fall among these samples."""
        if not self._filters:
            return samples
        first, last = min(f.lags.start for f in self._filters), max(f.lags.stop for f in self._filters)
        return range(samples.start - 2 * KNOT + first, samples.stop + 2 * KNOT + last)

    def _line_window(self, window: Window) -> Window:
        if self._remainder is None:
            return window
        return Window(window.rows, window.columns, self._inputs(window.samples)).padded(*self._rings.halo)

    @cached_property
    def _remainder(self) -> Remainder | None:
        """None where the line operator is exact already."""
        imaging = self.imaging
        if imaging.operator.velocity.is_constant or min(imaging.max_offset, imaging.sampling.end) <= 0:
            return None
        return tabulate_remainder(
            imaging.operator,
            max_offset=imaging.max_offset,
            duration=imaging.sampling.end,
            is_line=imaging.grid.is_line,
            shifted=not imaging.nmo_applied,
            stretch_mute=imaging.stretch_mute,
            tolerance=_CYCLES / imaging.passband,
        )

    @cached_property
    def _split(self) -> NestedClasses:
        """The outer edges are open, so that no trace falls outside them by rounding."""
        inner = self._remainder.edges[1:-1] if self._remainder else ()
        return NestedClasses((0.0, *inner, np.inf), gathers=self.imaging.classes)

    @cached_property
    def _rings(self) -> Rings:
        return Rings(self.imaging.grid, self._remainder.radius if self._remainder else 0.0)

    @cached_property
    def _filters(self) -> list[DelayFilter]:
        if (remainder := self._remainder) is None:
            return []
        classes = range(len(remainder.delays))
        return [DelayFilter(remainder, index, self._rings, self.imaging.sampling) for index in classes]


def _fast_shape(tile: Window) -> tuple[int, int]:
    """The next numbers of rows and columns with no prime factor above 5, found without importing scipy."""
    rows, columns = (
        next(size for size in range(least, 2 * least) if 30**20 % size == 0) for least in tile.shape[:2]
    )
    return rows, columns
