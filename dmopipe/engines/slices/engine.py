"""Anti-aliased integral DMO on blocks of time slices, for any azimuth."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from dmopipe.engines.base import Engine
from dmopipe.engines.nmo import Batch, Moveout, longest_live_offset
from dmopipe.engines.slices import light
from dmopipe.engines.slices.band_image import BandImage, lit_samples, sums_pitch
from dmopipe.engines.slices.bands import Band, cut_bands
from dmopipe.engines.slices.binning import HALO, sharpened
from dmopipe.engines.slices.spread import Paths
from dmopipe.engines.slices.walk import SHORT
from dmopipe.geometry.classes import Classes
from dmopipe.geometry.traces import Traces
from dmopipe.geometry.window import Window

_PATCH = 6  # bins; traces of one patch are spread in order of azimuth, so that their bins stay in cache

# CPU seconds, measured with workflows/benchmarks/stages.py.
_PER_SAMPLE = 2.0e-9
_PER_UPDATE = 0.09e-9
_PER_STEP = 12e-9
_PER_SUM = 4e-9
_PER_BAND = 8e-3


class SliceEngine(Engine):
    @cached_property
    def bands(self) -> list[Band]:
        return cut_bands(self.imaging)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.imaging,)

    def recorded(self, samples: range) -> range:
        ends = [band.time(np.array([inputs[0], inputs[-1]])) for band, inputs, _ in self._reaching(samples)]
        return Moveout(self.imaging).recorded(np.min(ends), np.max(ends)) if ends else range(0)

    def reach(self, samples: range, offsets: np.ndarray) -> np.ndarray:
        spread = np.zeros(np.shape(offsets))
        for band, inputs, _ in self._reaching(samples):
            live = np.minimum(offsets, longest_live_offset(self.imaging, band.time(inputs.stop)))
            spread = np.maximum(spread, band.curve.aperture * live / 2)
        along, across = self.imaging.grid.bin
        if self.imaging.grid.is_line:
            return np.hypot(spread + HALO * along, across / 2)
        return spread + HALO * np.hypot(along, across)

    def trace_cost(self, samples: range, offsets: np.ndarray) -> np.ndarray:
        grid, offsets = self.imaging.grid, np.asarray(offsets, dtype=float)
        half = offsets / 2 / (grid.bin[0] if grid.is_line else np.mean(grid.bin) / 0.9)
        cost = np.zeros(offsets.shape)
        for band, inputs, _ in self._reaching(samples):
            times = band.time(np.linspace(inputs.start, inputs.stop, 9))
            live = np.interp(
                offsets, np.maximum.accumulate(longest_live_offset(self.imaging, times)), np.linspace(1, 0, 9)
            )
            steps = (
                2 * band.curve.aperture * np.maximum(half, np.where(half < SHORT, 3, 1) / band.curve.chord)
            )
            updates = steps * (1 if grid.is_line else 2.5)
            cost += (
                live * len(inputs) * (_PER_SAMPLE + _PER_UPDATE * updates) + (live > 0) * _PER_STEP * steps
            )
        return cost

    def window_cost(self, window: Window) -> float:
        cells = self._padded(window).bins * self.imaging.classes.count
        return sum(_PER_BAND + _PER_SUM * cells * len(sums) for _, _, sums in self._reaching(window.samples))

    def memory(self, window: Window, split: int = 1) -> int:
        """With `split`, the peak of `accumulate` for that many further classes."""
        reaching, count = self._reaching(window.samples), len(window.samples)
        sums = sum(sums_pitch(len(held)) for _, _, held in reaching)
        corners = sum(2 + len(lit_samples(band, window.samples)) for band, _, _ in reaching)
        floats = split * (max(sums, count) + count + 64) + 2 * (corners + count)
        return 4 * floats * self._padded(window).bins * self.imaging.classes.count + 8_000_000

    def run(self, window: Window, batches: Iterable[Traces]) -> np.ndarray:
        sums, divisor = self.accumulate(window, batches)
        return np.divide(sums, divisor, out=np.empty(sums.shape, dtype=np.float32))

    def accumulate(
        self, window: Window, batches: Iterable[Traces], split: Classes | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The sum of all traces after DMO, and the divisor that makes it a stack.

        Both are (row, column, class, time). With `split`, the sum is (row, column, class, split, time).
        The window may lie off the grid and past the ends of the record.
        """
        tile, moveout, classes = self._padded(window), Moveout(self.imaging), self.imaging.classes.count
        layers = classes * (split.count if split else 1)
        images = [BandImage(band, moveout, tile, layers) for band, _, _ in self._reaching(window.samples)]
        for traces in batches:
            batch = moveout.prepare(traces)
            paths, order, gap = self._route(traces, batch, tile, split)
            for band_image in images:
                band_image.add(batch, paths, order, gap)

        rows, columns, count = tile.shape
        sums = np.zeros((layers, rows, columns, count), dtype=np.float32)
        lit, passing = (np.zeros((count, classes, rows, columns), dtype=np.float32) for _ in range(2))
        flat = (layers * rows * columns, count), (count, classes * rows * columns)
        while images:
            images.pop().finish(sums.reshape(flat[0]), lit.reshape(flat[1]), passing.reshape(flat[1]))
        for axis in (2,) if self.imaging.grid.is_line else (1, 2):
            sums, lit = sharpened(sums, axis), sharpened(lit, axis + 1)

        own = slice(None) if self.imaging.grid.is_line else slice(HALO, -HALO), slice(HALO, -HALO)
        sums, divisor = (
            sums.transpose(1, 2, 0, 3)[own],
            light.divisor(lit, passing).transpose(2, 3, 1, 0)[own],
        )
        return sums.reshape(*sums.shape[:2], classes, split.count, count) if split else sums, divisor

    def _padded(self, window: Window) -> Window:
        return window.padded(0 if self.imaging.grid.is_line else HALO, HALO)

    def _reaching(self, samples: range) -> list[tuple[Band, range, range]]:
        """The bands that add to these output samples, each with its inputs and sums."""
        if samples not in self._spans:
            spans = ((band, *band.spans(samples)) for band in self.bands)
            self._spans[samples] = [span for span in spans if span[1]]
        return self._spans[samples]

    @cached_property
    def _spans(self) -> dict[range, list[tuple[Band, range, range]]]:
        return {}

    def _route(
        self, traces: Traces, batch: Batch, tile: Window, split: Classes | None
    ) -> tuple[Paths, np.ndarray, np.ndarray]:
        """Each trace's path over the tile, the order to take them in, and the α at which each gets there."""
        grid = self.imaging.grid
        source, receiver = grid.to_bins(traces.source), grid.to_bins(traces.receiver)
        # Rounded, so that a position on a bin's edge falls to the same side in every tile.
        midpoint, half = (np.round((receiver + sign * source) * 2**15) / 2**16 for sign in (1, -1))
        layer = light_layer = self.imaging.classes.index(traces.separation)
        wanted = layer >= 0
        if split:
            further = split.index(traces.separation)
            layer, wanted = layer * split.count + further, wanted & (further >= 0)
        if grid.is_line:
            wanted &= grid.nearest(traces.midpoint)[:, 0] == 0
            midpoint[:, 0] = half[:, 0] = 0
        midpoint -= (tile.rows.start, tile.columns.start)

        outside = np.maximum(-midpoint, midpoint + 1 - tile.shape[:2])
        gap = (outside / np.maximum(np.abs(half), 1e-9)).max(axis=1)
        azimuth = np.arctan2(half[:, 0], half[:, 1]) % np.pi
        order = np.lexsort((np.abs(half[:, 1]), azimuth, *(midpoint // _PATCH).T[::-1], layer))
        return Paths(midpoint, half, layer, light_layer, batch.onset, batch.end), order[wanted[order]], gap
