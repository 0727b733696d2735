"""The exact operator on any survey: a line operator for each trace, then the remainder for each offset."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Final

import numpy as np

from dmopipe.engines.delay import KNOT, WAVENUMBERS_AT_ONCE, DelayFilter, outputs
from dmopipe.engines.rings import Rings
from dmopipe.engines.slices.engine import SliceEngine
from dmopipe.engines.slices.finishing import Row
from dmopipe.geometry.nested import NestedClasses
from dmopipe.geometry.traces import Traces
from dmopipe.geometry.window import Window
from dmopipe.operators.remainder import Remainder, tabulate_remainder

_CYCLES = 0.05  # rms timing error allowed within an offset class, at the top of the passband
_NORM: Final = "ortho"  # with the default, numpy transforms float32 in double precision, 3 times slower

# CPU seconds.
_PER_TRANSFORMED = 12e-9
_PER_TAP = 0.06e-9
_PER_MIXED = 0.008e-9
_PER_DESIGNED = 6e-9


class SaddleEngine(SliceEngine):
    """Both steps reach a fixed distance, so the tile's edges do not show."""

    def recorded(self, samples: range) -> range:
        return super().recorded(self._inputs(samples))

    def reach(self, samples: range, offsets: np.ndarray) -> np.ndarray:
        return super().reach(self._inputs(samples), offsets) + (self._rings.outer if self._filters else 0)

    def may_touch(self, window: Window, source: np.ndarray, receiver: np.ndarray) -> np.ndarray:
        return super().may_touch(self._tile(window), source, receiver)

    def trace_cost(self, samples: range, offsets: np.ndarray) -> np.ndarray:
        return super().trace_cost(self._inputs(samples), offsets)

    def window_cost(self, window: Window) -> float:
        if not self._filters:
            return super().window_cost(window)
        used = [delay for gather in range(self.imaging.classes.count) for delay in self._filters_of(gather)]
        filtered, rings = self._needs(window), len(self._rings.wavenumbers)
        tile, taps = self._tile(filtered), sum(len(delay.lags) for delay in used) * len(filtered.samples)
        each_bin = len(used) * len(tile.samples) * _PER_TRANSFORMED + taps * (_PER_TAP + _PER_MIXED * rings)
        line = self._split.count * super().window_cost(self._tile(window))
        return line + tile.bins * each_bin + _PER_DESIGNED * taps * rings

    def memory(self, window: Window) -> int:
        if not self._filters:
            return super().memory(window)
        tile, rings = self._tile(self._needs(window)), len(self._rings.wavenumbers)
        count, lags = len(tile.samples), max(len(delay.lags) for delay in self._filters)
        taps = (rings + 2 * WAVENUMBERS_AT_ONCE) * lags * count // KNOT
        filtering = 4 * (taps + tile.bins * (6 * count + 4 * rings)) + self._cube_bytes(tile)
        spreading = self._working_memory(tile, self._split.count)
        return (self._split.count + 1) * self._cube_bytes(tile) + max(spreading, filtering)

    def notes(self, source: np.ndarray, receiver: np.ndarray) -> list[str]:
        if self._remainder is None:
            return []
        errors = f"{1e3 * self._remainder.class_error:.1f} ms from grouping offsets"
        if not self.imaging.grid.is_line:
            errors += f", and {1e3 * self._remainder.azimuth_error:.1f} ms from grouping azimuths"
        return [f"The exact operator's rms timing error over all dips is {errors}."]

    def _rows(self, window: Window, batches: Iterable[Traces]) -> Iterator[Row]:
        """The sums after both steps, and their divisor."""
        if self._remainder is None:
            return super()._rows(window, batches)
        tile = self._tile(window)
        sums, divisor = self.accumulate(tile, batches, self._split)
        bins = (_within(window.rows, tile.rows), _within(window.columns, tile.columns))
        divisor = divisor[(*bins, slice(None), _within(window.samples, tile.samples))]
        weights, moved = self._rings.spectra(_fast_shape(sums)), np.empty(divisor.shape, np.float32)
        for gather in range(self.imaging.classes.count):
            stack = self._remove_delays(sums[:, :, gather], self._filters_of(gather), window.samples, weights)
            moved[:, :, gather] = stack[bins]
        return zip(moved, divisor, strict=True)

    def _remove_delays(
        self, sums: np.ndarray, filters: list[DelayFilter], samples: range, weights: np.ndarray
    ) -> np.ndarray:
        """The stack (row, column, time) of sums (row, column, offset class, time), each with its filter."""
        shape, made, held = _fast_shape(sums), outputs(samples), self._inputs(samples)
        total = np.zeros((len(weights), len(made)), np.complex64)
        for place, delay in enumerate(filters):
            cube = sums[:, :, place, _within(delay.inputs(samples), held)]
            if cube.any():
                spectrum = np.fft.rfft2(cube, shape, axes=(0, 1), norm=_NORM).reshape(len(weights), -1)
                delay.apply(np.ascontiguousarray(spectrum, np.complex64), weights, samples, total)
        kept = total[:, _within(samples, made)].reshape(shape[0], -1, len(samples))
        return np.fft.irfft2(kept, shape, axes=(0, 1), norm=_NORM)

    def _filters_of(self, gather: int) -> list[DelayFilter]:
        return [self._filters[index] for index in self._split.touched(gather)]

    def _inputs(self, samples: range) -> range:
        """What the filters read, wherever their knots fall among these samples."""
        if not self._filters:
            return samples
        first, last = min(f.lags.start for f in self._filters), max(f.lags.stop for f in self._filters)
        return range(samples.start - 2 * KNOT + first, samples.stop + 2 * KNOT + last)

    def _tile(self, window: Window) -> Window:
        """What the line operator must image."""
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


def _within(inner: range, outer: range) -> slice:
    return slice(inner.start - outer.start, inner.stop - outer.start)


def _fast_shape(cube: np.ndarray) -> tuple[int, int]:
    """The next numbers of rows and columns with no prime factor above 5, found without importing scipy."""
    rows, columns = (
        next(size for size in range(least, 2 * least) if 30**20 % size == 0) for least in cube.shape[:2]
    )
    return rows, columns
