"""The linear half of the slice engine: traces in, sums and illumination out.

The partial images of different traces, or of different NMO times, add up to the whole.
"""

import threading
from collections.abc import Callable, Iterable, Iterator
from functools import cache, cached_property, lru_cache

import numpy as np

from dmopipe.engines.slices import cost
from dmopipe.engines.slices.bands import Band, cut_bands
from dmopipe.engines.slices.paths import count_midpoints, find_paths
from dmopipe.engines.slices.subbands import Accumulator, Subband
from dmopipe.geometry.classes import Classes
from dmopipe.geometry.patches import Box, Patch
from dmopipe.geometry.traces import Traces
from dmopipe.geometry.window import Window, common
from dmopipe.processing.imaging import Imaging
from dmopipe.processing.nmo import Moveout
from dmopipe.processing.resampling import Batch


class Spreader:
    """A task spreads the NMO samples `owned`, and keeps what lands on the output samples `wanted`.

    A `split` divides each class of the job into further layers.
    """

    def __init__(self, imaging: Imaging, split: Classes | None) -> None:
        self.imaging, self.split, self.moveout = imaging, split, Moveout(imaging)
        self.layers = imaging.classes.count * (split.count if split else 1)
        self.subbands: Callable[[range, range], list[Subband]] = cache(self._subbands)
        self._cached_panels, self._making = lru_cache(maxsize=32)(self._panels), threading.Lock()

    @cached_property
    def bands(self) -> list[Band]:
        return cut_bands(self.imaging)

    def recorded(self, owned: range, wanted: range) -> range:
        ends = [each.band.time(np.array(_ends(each.inputs))) for each in self.subbands(owned, wanted)]
        return self.moveout.recorded(np.min(ends), np.max(ends)) if ends else range(0)

    def trace_cost(self, owned: range, wanted: range, offsets: np.ndarray) -> np.ndarray:
        offsets = np.asarray(offsets, dtype=float)
        return sum((cost.of_trace(subband, offsets) for subband in self.subbands(owned, wanted)), 0 * offsets)

    def buffers(self, owned: range, wanted: range) -> Iterator[tuple[Callable, np.ndarray, np.ndarray]]:
        """For each buffer: its half aperture by offset, and each layer's longest offset and floats a bin."""
        edges = self._longest_offsets()
        for subband in self.subbands(owned, wanted):
            floats = np.append(np.full(len(edges), subband.pitch * self.layers / len(edges)), 0)
            floats[-1] = 2 * len(subband.illum_layers)
            yield subband.half_width, np.append(edges, np.inf), floats

    def boxes(self, owned: range, wanted: range, tile: Window) -> dict[str, Box]:
        """The parts of the patches that `Engine.finish` reads for a tile."""
        boxes = {}
        for subband in self.subbands(owned, wanted):
            if depths := common(subband.sums, subband.band.spans(tile.samples)[1]):
                boxes[subband.sums_name] = range(self.layers), tile.rows, tile.columns, depths
            if common(subband.illuminated, tile.samples):
                boxes[subband.illum_name] = subband.illum_layers, tile.rows, tile.columns, range(2)
        if np.clip(tile.samples.start, 0, self.imaging.sampling.count - 1) in owned:
            classes = range(self.imaging.classes.count)
            boxes[midpoints_name(owned)] = classes, tile.rows, tile.columns, range(1)
        return boxes

    def spread(
        self,
        owned: range,
        tile: Window,
        batches: Iterable[Traces],
        source: tuple[Window, float] | None = None,
    ) -> list[Patch]:
        """The partial image on a tile; trimmed, if `source` bounds the traces' midpoints and offsets."""
        buffers = []
        for subband in self.subbands(owned, tile.samples):
            own = subband.tile(*source).within(tile) if source else tile
            if own.bins and (len(own.rows) > 1 or self.imaging.grid.is_line):
                buffers.append(Accumulator(subband, own, self.layers, self.imaging.classes.count))
        counted = source[0].within(tile) if source else tile
        midpoints = np.zeros((self.imaging.classes.count, *counted.shape[:2], 1), np.float32)
        corner = tile.rows.start, tile.columns.start
        shift = np.subtract((counted.rows.start, counted.columns.start), corner)
        for traces in batches:
            batch = self.prepare(traces)
            paths = find_paths(self.imaging, traces, batch, tile, self.split)
            count_midpoints(paths, shift, midpoints)
            for buffer in buffers:
                buffer.add(batch, paths, corner)
        box = range(len(midpoints)), counted.rows, counted.columns, range(1)
        patches = [Patch(midpoints_name(owned), box, midpoints)]
        while buffers:  # each is freed as soon as it is trimmed
            patches += buffers.pop().patches(trim=bool(source))
        return patches

    def panels(self, number: int, samples: range) -> list:
        """The matrices that shape a band's sums into these output samples."""
        with self._making:  # threads finish their tiles together, and would each make the same ones
            return self._cached_panels(number, samples)

    def prepare(self, traces: Traces) -> Batch:
        batch, steady = self.moveout.prepare(traces), self.moveout.steady
        if steady and ((batch.onset + batch.taper >= steady.start) | (batch.end < steady.stop)).any():
            raise ValueError("a trace's offset or delay is beyond the job's limits")
        return batch

    def _subbands(self, owned: range, wanted: range) -> list[Subband]:
        steady = self.moveout.steady
        found = (Subband.of(band, at, owned, wanted, steady) for at, band in enumerate(self.bands))
        return [subband for subband in found if subband]

    def _panels(self, number: int, samples: range) -> list:
        band = self.bands[number]
        return list(band.shaper.panels(band.spans(samples)[1], samples))

    def _longest_offsets(self) -> np.ndarray:
        """The longest offsets of a sample of the layers, for pricing."""
        classes = self.imaging.classes
        edges = classes.offset_edges or (self.split.offset_edges if self.split else ()) or (0, np.inf)
        return np.array(edges[1:])[:: -max(len(edges) // 8, 1)]


def midpoints_name(owned: range) -> str:
    return f"midpoints from {owned.start}"


def _ends(samples: range) -> tuple[int, int]:
    return samples.start, max(samples.stop - 1, samples.start)
