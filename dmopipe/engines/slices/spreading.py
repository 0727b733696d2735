"""The linear half of the slice engine: traces in, sums and illumination out.

What tasks make of different traces, or of different NMO times, adds up to what one would make of all.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import cache, cached_property, lru_cache

import numpy as np

from dmopipe.engines.base import Spreader
from dmopipe.engines.slices import cost
from dmopipe.engines.slices.bands import Band, cut_bands
from dmopipe.engines.slices.paths import count_midpoints, find_paths
from dmopipe.engines.slices.subbands import Strip, StripCanvas
from dmopipe.geometry.classes import Classes
from dmopipe.geometry.patches import Box, Patch
from dmopipe.geometry.traces import Traces
from dmopipe.geometry.window import Window, common
from dmopipe.processing.imaging import Imaging
from dmopipe.processing.nmo import Moveout


class Spreading(Spreader):
    """With a `split`, each class of the job has a layer of sums for each of these further classes."""

    def __init__(self, imaging: Imaging, split: Classes | None) -> None:
        self.imaging, self.split, self.moveout = imaging, split, Moveout(imaging)
        self.layers = imaging.classes.count * (split.count if split else 1)
        self.strips: Callable[[range, range], list[Strip]] = cache(self._strips)
        self.panels: Callable[[int, range], list] = lru_cache(maxsize=32)(self._panels)

    @cached_property
    def bands(self) -> list[Band]:
        return cut_bands(self.imaging)

    def recorded(self, owned: range, wanted: range) -> range:
        ends = [strip.band.time(np.array(_ends(strip.inputs))) for strip in self.strips(owned, wanted)]
        return self.moveout.recorded(np.min(ends), np.max(ends)) if ends else range(0)

    def trace_cost(self, owned: range, wanted: range, offsets: np.ndarray) -> np.ndarray:
        offsets = np.asarray(offsets, dtype=float)
        return sum((cost.of_trace(strip, offsets) for strip in self.strips(owned, wanted)), 0 * offsets)

    def canvases(self, owned: range, wanted: range) -> Iterator[tuple[Callable, np.ndarray, np.ndarray]]:
        edges = self._longest_offsets()
        for strip in self.strips(owned, wanted):
            floats = np.append(np.full(len(edges), strip.pitch * self.layers / len(edges)), 0)
            floats[-1] = 2 * len(strip.light_layers)
            yield strip.half_width, np.append(edges, np.inf), floats

    def boxes(self, owned: range, wanted: range, tile: Window) -> dict[str, Box]:
        boxes = {}
        for strip in self.strips(owned, wanted):
            if depths := common(strip.sums, strip.band.spans(tile.samples)[1]):
                boxes[strip.sums_name] = range(self.layers), tile.rows, tile.columns, depths
            if common(strip.lit, tile.samples):
                boxes[strip.light_name] = strip.light_layers, tile.rows, tile.columns, range(2)
        if np.clip(tile.samples.start, 0, self.imaging.sampling.count - 1) in owned:
            boxes[midpoints_name(owned)] = (
                range(self.imaging.classes.count),
                tile.rows,
                tile.columns,
                range(1),
            )
        return boxes

    def spread(
        self,
        owned: range,
        tile: Window,
        batches: Iterable[Traces],
        source: tuple[Window, float] | None = None,
    ) -> list[Patch]:
        steady, canvases = self.moveout.steady, []
        for strip in self.strips(owned, tile.samples):
            own = strip.tile(*source).within(tile) if source else tile
            if own.bins and (len(own.rows) > 1 or self.imaging.grid.is_line):
                canvases.append(StripCanvas(strip, own, self.layers))
        counted = source[0].within(tile) if source else tile
        midpoints = np.zeros((self.imaging.classes.count, *counted.shape[:2], 1), np.float32)
        corner = tile.rows.start, tile.columns.start
        for traces in batches:
            batch = self.moveout.prepare(traces)
            if steady and ((batch.onset + batch.taper >= steady.start) | (batch.end < steady.stop)).any():
                raise ValueError("a trace's offset or delay is beyond the job's limits")
            paths = find_paths(self.imaging, traces, batch, tile, self.split)
            count_midpoints(
                paths, np.subtract((counted.rows.start, counted.columns.start), corner), midpoints
            )
            for canvas in canvases:
                canvas.add(batch, paths, corner)
        box = range(len(midpoints)), counted.rows, counted.columns, range(1)
        patches = [Patch(midpoints_name(owned), box, midpoints)]
        while canvases:  # each is let go as soon as it is trimmed
            patches += canvases.pop().patches(trim=bool(source))
        return patches

    def _strips(self, owned: range, wanted: range) -> list[Strip]:
        found = (Strip.of(band, at, owned, wanted, self.moveout.steady) for at, band in enumerate(self.bands))
        return [strip for strip in found if strip]

    def _panels(self, number: int, samples: range) -> list:
        """The matrices that shape a band's sums into these output samples."""
        band = self.bands[number]
        return list(band.shaper.panels(band.spans(samples)[1], samples))

    def _longest_offsets(self) -> np.ndarray:
        """Of a few layers that stand for all."""
        classes = self.imaging.classes
        edges = classes.offset_edges or (self.split.offset_edges if self.split else ()) or (0, np.inf)
        return np.array(edges[1:])[:: -max(len(edges) // 8, 1)]


def midpoints_name(owned: range) -> str:
    return f"midpoints from {owned.start}"


def _ends(samples: range) -> tuple[int, int]:
    return samples.start, max(samples.stop - 1, samples.start)
