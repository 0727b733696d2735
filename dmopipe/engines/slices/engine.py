"""Anti-aliased integral DMO on blocks of time slices, for any azimuth."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache, cached_property
from itertools import starmap
from typing import Any

import numpy as np

from dmopipe.engines.base import Engine
from dmopipe.engines.dip_limit import RADIUS, DipLimit
from dmopipe.engines.nmo import Moveout, longest_live_offset
from dmopipe.engines.slices import cost
from dmopipe.engines.slices.band_image import BandImage
from dmopipe.engines.slices.bands import Band, cut_bands
from dmopipe.engines.slices.binning import HALO, SHORT_ALONG
from dmopipe.engines.slices.finishing import Row, finished_rows
from dmopipe.engines.slices.paths import count_midpoints, find_paths, place_on
from dmopipe.geometry.classes import Classes
from dmopipe.geometry.traces import Traces, offset_of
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
        spread = self._half_width(samples, offsets)
        along, across = self.imaging.grid.bin
        if self.imaging.grid.is_line:
            return np.hypot(spread + HALO * along, across / 2)
        return spread + (HALO + (RADIUS if self._dip_limit else 0)) * np.hypot(along, across)

    def may_touch(self, window: Window, source: np.ndarray, receiver: np.ndarray) -> np.ndarray:
        offsets = offset_of(receiver - source)
        _, _, gap = place_on(self._padded(self._needs(window)), self.imaging.grid, source, receiver)
        return gap * offsets / 2 <= self._half_width(window.samples, offsets) + 1e-6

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

    def memory(self, window: Window) -> int:
        return self._working_memory(self._needs(window)) + self._cube_bytes(window)

    def run(self, window: Window, batches: Iterable[Traces]) -> np.ndarray:
        rows = self._rows(self._needs(window), batches)
        stacks = self._dip_limit.apply(rows, window) if self._dip_limit else starmap(np.divide, rows)
        image = np.empty((*window.shape[:2], self.imaging.classes.count, len(window.samples)), np.float32)
        for row, stack in enumerate(stacks):
            image[row] = stack
        return image

    def accumulate(
        self, window: Window, batches: Iterable[Traces], split: Classes | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The sum of all traces after the line operator, and the divisor that makes it a stack.

        Both are (row, column, class, time). With `split`, the sum is (row, column, class, split, time).
        The window may lie off the grid and past the ends of the record.
        """
        cells, count = (*window.shape[:2], self.imaging.classes.count), len(window.samples)
        sums = np.empty((*cells, split.count, count) if split else (*cells, count), np.float32)
        divisor = np.empty((*cells, count), np.float32)
        for row, (layers, lit) in enumerate(self._spread(window, batches, split)):
            sums[row], divisor[row] = layers.reshape(sums.shape[1:]), lit
        return sums, divisor

    def _rows(self, window: Window, batches: Iterable[Traces]) -> Iterator[Row]:
        """The sums and divisor of the whole operator, which here is the line operator."""
        return self._spread(window, batches)

    def _spread(
        self, window: Window, batches: Iterable[Traces], split: Classes | None = None
    ) -> Iterator[Row]:
        tile, classes = self._padded(window), self.imaging.classes.count
        layers, steady = classes * (split.count if split else 1), self._moveout.steady
        images = [BandImage(band, tile, layers, steady) for band, _, _ in self._reaching(window.samples)]
        midpoints = np.zeros((classes, *tile.shape[:2]), dtype=np.int64)
        for traces in batches:
            batch = self._moveout.prepare(traces)
            if steady and ((batch.onset + batch.taper >= steady.start) | (batch.end < steady.stop)).any():
                raise ValueError("a trace's offset or delay is beyond the job's limits")
            paths = find_paths(self.imaging, traces, batch, tile, split)
            count_midpoints(paths, midpoints)
            for band_image in images:
                band_image.add(batch, paths)
        return finished_rows(images, tile, layers, midpoints)

    def _half_width(self, samples: range, offsets: np.ndarray) -> np.ndarray:
        """How far the operator of each offset runs from its midpoint."""
        widest = np.zeros(np.shape(offsets))
        for band, longest in self._longest_live(samples):
            live = np.minimum(offsets, longest)
            widest = np.maximum(widest, band.curve.aperture(live) * live / 2)
        return widest

    @cached_property
    def _longest_live(self) -> Callable[[range], list[tuple[Band, np.ndarray]]]:
        return cache(
            lambda samples: [
                (band, longest_live_offset(self.imaging, band.time(inputs.stop)))
                for band, inputs, _ in self._behind(samples)
            ]
        )

    def _cube_bytes(self, window: Window) -> int:
        return 4 * window.bins * self.imaging.classes.count * len(window.samples)

    def _working_memory(self, window: Window, split: int = 1) -> int:
        """Peak bytes of spreading and finishing, with that many further classes."""
        tile = self._padded(window)
        held = [(band, sums) for band, _, sums in self._reaching(tile.samples)]
        return cost.memory_of(held, tile, self._moveout.steady, self.imaging.classes.count, split)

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

    @cached_property
    def _reaching(self) -> Callable[[range], list[tuple[Band, range, range]]]:
        """The bands that add to a range of output samples, each with its inputs and sums."""
        return cache(
            lambda samples: [(band, *spans) for band in self.bands if (spans := band.spans(samples))[0]]
        )
