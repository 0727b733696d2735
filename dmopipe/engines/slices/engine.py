"""Anti-aliased integral DMO on blocks of time slices, for any azimuth."""

from collections.abc import Iterable, Iterator
from functools import cached_property, partial
from itertools import starmap
from typing import Any

import numpy as np

from dmopipe.engines.base import Engine, Summed
from dmopipe.engines.slices import cost
from dmopipe.engines.slices.binning import HALO, SHORT_ALONG
from dmopipe.engines.slices.dip_limit import RADIUS, DipLimit
from dmopipe.engines.slices.finishing import Finishing, Row
from dmopipe.engines.slices.paths import place_on
from dmopipe.engines.slices.spreading import Spreader
from dmopipe.engines.slices.subbands import Subband
from dmopipe.geometry.patches import add_up
from dmopipe.geometry.traces import Traces, offset_of
from dmopipe.geometry.window import Window


class SliceEngine(Engine):
    @cached_property
    def spreader(self) -> Spreader:
        return Spreader(self.imaging, None)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.imaging,)

    def with_halo(self, window: Window) -> Window:
        return self._padded(self._line_window(self._needs(window)))

    def recorded(self, samples: range) -> range:
        return self.spreader.recorded(self._record, self._wanted(samples))

    def reach(self, samples: range, offsets: np.ndarray) -> np.ndarray:
        spread = self._half_width(samples, offsets)
        along, across = self.imaging.grid.bin
        if self.imaging.grid.is_line:
            return np.hypot(spread + HALO * along, across / 2)
        return spread + (HALO + (RADIUS if self._dip_limit else 0)) * np.hypot(along, across)

    def may_touch(self, window: Window, source: np.ndarray, receiver: np.ndarray) -> np.ndarray:
        offsets = offset_of(receiver - source)
        _, _, gap = place_on(self.with_halo(window), self.imaging.grid, source, receiver)
        return gap * offsets / 2 <= self._half_width(window.samples, offsets) + 1e-6

    def trace_cost(self, samples: range, offsets: np.ndarray) -> np.ndarray:
        return self.spreader.trace_cost(self._record, self._wanted(samples), offsets)

    def window_cost(self, window: Window) -> float:
        cells = self.with_halo(window).bins * self.spreader.layers
        return cost.of_window(self._subbands(window.samples), cells, bool(self._dip_limit))

    def memory(self, window: Window) -> int:
        return self.finishing_memory(window)

    def finishing_memory(self, window: Window) -> int:
        classes = self.imaging.classes.count
        held = cost.memory_of(self._subbands(window.samples), self.with_halo(window), classes, classes)
        return held + self._cube_bytes(window)

    def run(self, window: Window, batches: Iterable[Traces]) -> np.ndarray:
        return self.finish(window, self.spread_on(self.with_halo(window), batches))

    def spread_on(self, tile: Window, batches: Iterable[Traces]) -> Finishing:
        patches = self.spreader.spread(self._record, tile, batches)
        return Finishing(self.spreader, (self._record,), tile.samples, partial(add_up, patches))

    def finish(self, window: Window, summed: Summed) -> np.ndarray:
        rows = self._rows(self._needs(window), summed)
        stacks = self._dip_limit.apply(rows, window) if self._dip_limit else starmap(np.divide, rows)
        image = np.empty((*window.shape[:2], self.imaging.classes.count, len(window.samples)), np.float32)
        for row, stack in enumerate(stacks):
            image[row] = stack
        return image

    def _rows(self, window: Window, summed: Summed) -> Iterator[Row]:
        """The sums and divisor of the whole operator, which here acts only along the offset."""
        tile = self._padded(window)
        return zip(summed.sums(tile, range(self.spreader.layers)), summed.divisors(tile), strict=True)

    def _line_window(self, window: Window) -> Window:
        """The window that DMO along the offset must image, if a second step is to make this one."""
        return window

    def _half_width(self, samples: range, offsets: np.ndarray) -> np.ndarray:
        """How far the operator of each offset runs from its midpoint."""
        widths = [subband.half_width(offsets) for subband in self._subbands(samples)]
        return np.max([np.zeros(np.shape(offsets)), *widths], axis=0)

    def _cube_bytes(self, window: Window) -> int:
        return 4 * window.bins * self.imaging.classes.count * len(window.samples)

    @cached_property
    def _dip_limit(self) -> DipLimit | None:
        """A line has no direction across the operator, and data with only short offsets has had no DMO."""
        grid = self.imaging.grid
        is_short = self.imaging.max_offset / 2 < SHORT_ALONG * min(grid.bin)
        return None if grid.is_line or is_short else DipLimit(self.imaging)

    @property
    def _record(self) -> range:
        return range(self.imaging.sampling.count)

    def _needs(self, window: Window) -> Window:
        return self._dip_limit.needs(window) if self._dip_limit else window

    def _padded(self, window: Window) -> Window:
        return window.padded(0 if self.imaging.grid.is_line else HALO, HALO)

    def _wanted(self, samples: range) -> range:
        """The samples of the partial image that these finished samples need."""
        return self.with_halo(Window(range(1), range(1), samples)).samples

    def _subbands(self, samples: range) -> list[Subband]:
        return self.spreader.subbands(self._record, self._wanted(samples))
