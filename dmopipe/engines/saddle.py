"""The exact operator on any survey: a line operator for each trace, then the remainder for each offset."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from dmopipe.engines.base import Engine
from dmopipe.engines.delay import KNOT, DelayFilter, outputs
from dmopipe.engines.rings import Rings
from dmopipe.engines.slices.engine import SliceEngine
from dmopipe.geometry.classes import Classes
from dmopipe.geometry.traces import Traces
from dmopipe.geometry.window import Window
from dmopipe.operators.remainder import Remainder, tabulate_remainder

_CYCLES = 0.05  # rms timing error allowed within an offset class, at the top of the passband

# CPU seconds.
_PER_TRANSFORMED = 12e-9
_PER_TAP = 0.06e-9
_PER_MIXED = 0.03e-9
_PER_DESIGNED = 25e-9


class SaddleEngine(Engine):
    """Both steps reach a fixed distance, so the tile's edges do not show."""

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.imaging,)

    def recorded(self, samples: range) -> range:
        return self._line.recorded(self._inputs(samples))

    def reach(self, samples: range, offsets: np.ndarray) -> np.ndarray:
        return self._line.reach(self._inputs(samples), offsets) + self._rings.outer

    def trace_cost(self, samples: range, offsets: np.ndarray) -> np.ndarray:
        return self._line.trace_cost(self._inputs(samples), offsets)

    def window_cost(self, window: Window) -> float:
        tile, rings = self._tile(window), len(self._rings.wavenumbers)
        taps = sum(len(delay.lags) for delay in self._filters) * len(outputs(window.samples))
        transformed = len(self._filters) * len(tile.samples) * _PER_TRANSFORMED
        each_bin = transformed + taps * (_PER_TAP + _PER_MIXED * rings / KNOT)
        each_gather = tile.bins * each_bin + _PER_DESIGNED * taps * rings / KNOT
        return len(self._filters) * self._line.window_cost(tile) + self.imaging.classes.count * each_gather

    def memory(self, window: Window) -> int:
        tile, rings = self._tile(window), len(self._rings.wavenumbers)
        transforms = tile.bins * (6 * len(tile.samples) + 3 * rings)
        lags = max((len(delay.lags) for delay in self._filters), default=0)
        taps = (rings + 256) * lags * len(outputs(window.samples)) // KNOT
        result = window.bins * self.imaging.classes.count * len(window.samples)
        return self._line.memory(tile, max(len(self._filters), 1)) + 4 * (transforms + taps + result)

    def notes(self, source: np.ndarray, receiver: np.ndarray) -> list[str]:
        if self._remainder is None:
            return []
        errors = f"{1e3 * self._remainder.class_error:.1f} ms within {len(self._filters)} offset classes"
        if not self.imaging.grid.is_line:
            errors += f", and {1e3 * self._remainder.azimuth_error:.1f} ms between azimuths"
        return [f"The exact operator's rms timing error over all dips is {errors}."]

    def run(self, window: Window, batches: Iterable[Traces]) -> np.ndarray:
        if self._remainder is None:
            return self._line.run(window, batches)
        tile = self._tile(window)
        # The outer edges are open, so that no trace falls between the classes by rounding.
        split = Classes((0.0, *self._remainder.edges[1:-1], np.inf))
        sums, divisor = self._line.accumulate(tile, batches, split)
        shape = (_fast_size(len(tile.rows)), _fast_size(len(tile.columns)))
        weights = self._rings.spectra(shape)
        bins = (_within(window.rows, tile.rows), _within(window.columns, tile.columns))
        image = divisor[(*bins, slice(None), _within(window.samples, tile.samples))].astype(np.float32, "C")
        for gather in range(self.imaging.classes.count):
            moved = self._remove_delays(sums[:, :, gather], window.samples, shape, weights)
            image[:, :, gather] = moved[bins] / image[:, :, gather]
        return image

    def _remove_delays(
        self, sums: np.ndarray, samples: range, shape: tuple[int, int], weights: np.ndarray
    ) -> np.ndarray:
        """The stack (row, column, time) of sums (row, column, offset class, time), each filtered."""
        made, held = outputs(samples), self._inputs(samples)
        total = np.zeros((len(weights), len(made)), np.complex64)
        for delay in self._filters:
            cube = sums[:, :, delay.offset_class, _within(delay.inputs(samples), held)]
            if cube.any():
                spectrum = np.fft.rfft2(cube, shape, axes=(0, 1)).reshape(len(weights), -1)
                delay.apply(np.ascontiguousarray(spectrum, np.complex64), weights, samples, total)
        kept = total[:, _within(samples, made)].reshape(shape[0], -1, len(samples))
        return np.fft.irfft2(kept, shape, axes=(0, 1))

    def _inputs(self, samples: range) -> range:
        needed = [samples, *(delay.inputs(samples) for delay in self._filters)]
        return range(min(span.start for span in needed), max(span.stop for span in needed))

    def _tile(self, window: Window) -> Window:
        """What the line operator must image."""
        if self._remainder is None:
            return window
        return Window(window.rows, window.columns, self._inputs(window.samples)).padded(*self._rings.halo)

    @cached_property
    def _line(self) -> SliceEngine:
        return SliceEngine(self.imaging)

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


def _fast_size(least: int) -> int:
    """The next size with no prime factor above 5."""
    return next(size for size in range(least, 2 * least + 1) if 30**20 % size == 0)
