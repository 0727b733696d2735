"""Anti-aliased integral DMO on blocks of time slices, for any azimuth."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from dmopipe.engines.base import Engine
from dmopipe.engines.dip_limit import RADIUS, DipLimit
from dmopipe.engines.nmo import Moveout, longest_live_offset
from dmopipe.engines.slices import cost, light
from dmopipe.engines.slices.band_image import BandImage, lit_samples, sums_pitch
from dmopipe.engines.slices.bands import Band, cut_bands
from dmopipe.engines.slices.binning import HALO, SHORT_ALONG, sharpened
from dmopipe.engines.slices.paths import count_midpoints, find_paths
from dmopipe.geometry.classes import Classes
from dmopipe.geometry.traces import Traces
from dmopipe.geometry.window import Window


class SliceEngine(Engine):
    @cached_property
    def bands(self) -> list[Band]:
        return cut_bands(self.imaging)

    @cached_property
    def _moveout(self) -> Moveout:
        return Moveout(self.imaging)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.imaging,)

    def recorded(self, samples: range) -> range:
        ends = [band.time(np.array([inputs[0], inputs[-1]])) for band, inputs, _ in self._behind(samples)]
        return self._moveout.recorded(np.min(ends), np.max(ends)) if ends else range(0)

    def reach(self, samples: range, offsets: np.ndarray) -> np.ndarray:
        spread = np.zeros(np.shape(offsets))
        for band, inputs, _ in self._behind(samples):
            live = np.minimum(offsets, longest_live_offset(self.imaging, band.time(inputs.stop)))
            spread = np.maximum(spread, band.curve.aperture(live) * live / 2)
        along, across = self.imaging.grid.bin
        if self.imaging.grid.is_line:
            return np.hypot(spread + HALO * along, across / 2)
        return spread + (HALO + (RADIUS if self._dip_limit else 0)) * np.hypot(along, across)

    def trace_cost(self, samples: range, offsets: np.ndarray) -> np.ndarray:
        offsets = np.asarray(offsets, dtype=float)
        return sum(
            (cost.of_trace(band, inputs, offsets) for band, inputs, _ in self._behind(samples)), 0 * offsets
        )

    def window_cost(self, window: Window) -> float:
        cells = self._padded(self._needs(window)).bins * self.imaging.classes.count
        return cost.of_window(
            [sums for _, _, sums in self._behind(window.samples)], cells, bool(self._dip_limit)
        )

    def memory(self, window: Window, split: int = 1) -> int:
        """With `split`, the peak of `accumulate` for that many further classes."""
        tile = self._padded(self._needs(window))
        reaching, count = self._reaching(tile.samples), len(tile.samples)
        sums = sum(sums_pitch(len(held)) for _, _, held in reaching)
        corners = sum(2 + len(lit_samples(band, tile.samples)) for band, _, _ in reaching)
        floats = max(split * (sums + count + 64) + 2 * (corners + count), 7 * (count + 100))
        return 4 * floats * tile.bins * self.imaging.classes.count + 8_000_000

    def run(self, window: Window, batches: Iterable[Traces]) -> np.ndarray:
        sums, divisor = self.accumulate(self._needs(window), batches)
        stack = np.divide(sums, divisor, out=np.empty(sums.shape, dtype=np.float32))
        del sums
        return self._dip_limit.apply(stack, divisor, window) if self._dip_limit else stack

    def accumulate(
        self, window: Window, batches: Iterable[Traces], split: Classes | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The sum of all traces after DMO, and the divisor that makes it a stack.

        Both are (row, column, class, time). With `split`, the sum is (row, column, class, split, time).
        The window may lie off the grid and past the ends of the record.
        """
        tile, classes = self._padded(window), self.imaging.classes.count
        layers = classes * (split.count if split else 1)
        images = [BandImage(band, tile, layers) for band, _, _ in self._reaching(window.samples)]
        midpoints = np.zeros((classes, *tile.shape[:2]), dtype=np.int64)
        for traces in batches:
            batch = self._moveout.prepare(traces)
            paths = find_paths(self.imaging, traces, batch, tile, split)
            count_midpoints(paths, midpoints)
            for band_image in images:
                band_image.add(batch, paths)

        rows, columns, count = tile.shape
        sums = np.zeros((layers, rows, columns, count), dtype=np.float32)
        lit, passing = (np.zeros((count, classes, rows, columns), dtype=np.float32) for _ in range(2))
        flat = (layers * rows * columns, count), (count, classes * rows * columns)
        while images:
            images.pop().finish(sums.reshape(flat[0]), lit.reshape(flat[1]), passing.reshape(flat[1]))
        axes = [2] if self.imaging.grid.is_line else [1, 2]
        lit = sharpened(lit, [axis + 1 for axis in axes])
        divisor = light.divisor(lit, passing, light.sparseness(midpoints, axes))
        del lit
        own = slice(None) if self.imaging.grid.is_line else slice(HALO, -HALO), slice(HALO, -HALO)
        for layer in sums:
            layer[:] = sharpened(layer, [axis - 1 for axis in axes])
        sums = sums.transpose(1, 2, 0, 3)[own]
        if split:
            sums = sums.reshape(*sums.shape[:2], classes, split.count, count)
        return sums, divisor.transpose(2, 3, 1, 0)[own]

    @cached_property
    def _dip_limit(self) -> DipLimit | None:
        """A line has no direction across the operator, and data with only short offsets has had no DMO."""
        grid = self.imaging.grid
        is_short = self.imaging.max_offset / 2 < SHORT_ALONG * min(grid.bin)
        return None if grid.is_line or is_short else DipLimit(self.imaging)

    def _needs(self, window: Window) -> Window:
        return self._dip_limit.needs(window) if self._dip_limit else window

    def _padded(self, window: Window) -> Window:
        return window.padded(0 if self.imaging.grid.is_line else HALO, HALO)

    def _behind(self, samples: range) -> list[tuple[Band, range, range]]:
        """The bands behind these samples of the finished image."""
        return self._reaching(self._needs(Window(range(1), range(1), samples)).samples)

    def _reaching(self, samples: range) -> list[tuple[Band, range, range]]:
        """The bands that add to these output samples, each with its inputs and sums."""
        if samples not in self._spans:
            spans = ((band, *band.spans(samples)) for band in self.bands)
            self._spans[samples] = [span for span in spans if span[1]]
        return self._spans[samples]

    @cached_property
    def _spans(self) -> dict[range, list[tuple[Band, range, range]]]:
        return {}
