"""What it takes to spread groups of chunks once, and to move and add the partial images that they make."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from dmopipe.engines.slices.spreading import Spreader
from dmopipe.geometry.window import Window
from dmopipe.planning import costs
from dmopipe.planning.cuts import area, as_tiles, overlap
from dmopipe.planning.job.prepared import Job
from dmopipe.planning.job.reading import stored_bytes
from dmopipe.store.index import chunk_extents

_OFFSETS = 13  # at which costs and reach are tabulated
BORDER = 5  # bins by which a partial image may pass its operators' reach


@dataclass(frozen=True)
class BandCosts:
    """The costs of spreading one band of NMO time."""

    owned: range
    recorded: range
    chunk_bytes: int  # read of each chunk
    seconds: np.ndarray  # of each chunk
    widths: np.ndarray  # (layer of a buffer, offset) how far its operators reach, given the longest offset
    buffer_widths: np.ndarray  # likewise, of the buffer that holds the layer
    floats: np.ndarray  # (layer of a buffer,) for each bin


class GroupModel:
    """Prices groups of chunks. It reads nothing but the chunk index."""

    def __init__(self, job: Job, spreader: Spreader, region: Window | None = None) -> None:
        self.job, self.spreader, index, grid = job, spreader, job.index, job.imaging.grid
        self.region = region or job.engine.with_halo(job.whole)  # all that finishing reads
        self.offsets = np.linspace(0, max(job.imaging.max_offset, 1e-3), _OFFSETS)
        self.band = cache(self._band)

        nearest, farthest = index.offsets.T
        used = (index.live > 0) & (nearest <= job.offsets[1] + 0.01) & (farthest >= job.offsets[0] - 0.01)
        centres, halves = chunk_extents(grid, index.box[used])
        low, high = np.floor(centres - halves + 0.499), np.floor(centres + halves + 0.501) + 1
        tiles = np.column_stack([low[:, 0], high[:, 0], low[:, 1], high[:, 1]]).clip(-1e9, 1e9).astype(int)
        near = np.ones(len(tiles), bool)
        if grid.is_line:
            near, tiles[:, :2] = (tiles[:, 0] <= 0) & (tiles[:, 1] > 0), (0, 1)
        layers = costs.traces_by_layer(index, used, self.offsets, (job.offsets[0], job.imaging.max_offset))
        self._set(np.flatnonzero(used), tiles, centres, layers, near)
        reached = self.reached(self.band(job.whole.samples), self.tiles, self.farthest)
        self._set(self.chunks, self.tiles, self._centres, self._traces, area(reached) > 0)
        self.band.cache_clear()

    def _set(
        self, chunks: np.ndarray, tiles: np.ndarray, centres: np.ndarray, traces: np.ndarray, kept: np.ndarray
    ) -> None:
        """Keep some chunks, in order along the survey's longer side."""
        grid = self.job.imaging.grid
        axes = np.argsort(-grid.spacing * grid.shape * (np.array(grid.shape) > 1), kind="stable")
        rows = np.flatnonzero(kept)[np.argsort(centres[kept, axes[0]], kind="stable")]
        self.chunks, self.tiles, self._centres = chunks[rows], tiles[rows], centres[rows]
        self._traces, self.farthest = traces[:, rows], self.job.index.offsets[self.chunks, 1] + 0.01
        self.places = (self._centres * grid.spacing * (np.array(grid.shape) > 1))[:, axes]

    def bounds(self, groups: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The tile that holds each group's midpoints, and its longest offset."""
        rows, firsts = np.concatenate(groups), np.cumsum([0, *map(len, groups[:-1])])
        signs = np.array([1, -1, 1, -1])
        tiles = np.minimum.reduceat(self.tiles[rows] * signs, firsts) * signs
        return tiles, np.maximum.reduceat(self.farthest[rows], firsts)

    def reached(self, band: BandCosts, tiles: np.ndarray, farthest: np.ndarray) -> np.ndarray:
        """The tiles that hold the partial images of these tiles of midpoints."""
        return self._widened(tiles, band.buffer_widths.max(axis=0, initial=0)[self._step(farthest)])

    def partial_bytes(
        self, band: BandCosts, tiles: np.ndarray, farthest: np.ndarray, within: np.ndarray | None = None
    ) -> np.ndarray:
        """Bytes of each group's partial image, or of its part `within` another tile."""
        total, step = np.zeros(len(tiles)), self._step(farthest)
        for width, count in zip(band.widths, band.floats, strict=True):
            widened = self._widened(tiles, width[step])
            total += 4 * count * area(widened if within is None else overlap(widened, within))
        return total

    def buffer_bytes(self, band: BandCosts, tiles: np.ndarray, farthest: np.ndarray) -> np.ndarray:
        return self.partial_bytes(replace(band, widths=band.buffer_widths), tiles, farthest)

    def memory(self, band: BandCosts, tiles: np.ndarray, farthest: np.ndarray) -> np.ndarray:
        """Peak bytes of the worker that spreads each group. The buffers are trimmed one at a time."""
        fixed = costs.reading_memory(self.job, band.recorded) + costs.TABLE_BYTES * len(band.recorded)
        copy = self.partial_bytes(band, tiles, farthest) / 2
        return fixed + self.buffer_bytes(band, tiles, farthest) + copy

    def _step(self, farthest: np.ndarray) -> np.ndarray:
        """Reach grows with offset, so the step above is a safe bound."""
        return np.minimum(np.ceil(farthest / self.offsets[1]), _OFFSETS - 1).astype(int)

    def _widened(self, tiles: np.ndarray, widths: np.ndarray) -> np.ndarray:
        bins = np.ceil(widths[:, None] / self.job.imaging.grid.spacing.repeat(2)).astype(int) + BORDER
        return overlap(tiles + bins * [-1, 1, -1, 1], as_tiles([self.region]))

    def _band(self, owned: range) -> BandCosts:
        survey, wanted = self.job.survey, self.region.samples
        recorded = self.spreader.recorded(owned, wanted)
        each = self.spreader.trace_cost(owned, wanted, self.offsets)
        chunk_bytes = stored_bytes(survey, recorded) + survey.geometry.chunk_bytes
        seconds = (each + costs.PER_TRACE) @ self._traces + costs.reading_seconds(survey, 1, chunk_bytes)
        layers = [
            (half_width(np.minimum(self.offsets, longest)), half_width(self.offsets), count)
            for half_width, offsets, floats in self.spreader.buffers(owned, wanted)
            for longest, count in zip(offsets, floats, strict=True)
        ]
        widths, buffer_widths = (np.reshape([layer[at] for layer in layers], (-1, _OFFSETS)) for at in (0, 1))
        floats = np.array([count for *_, count in layers])
        return BandCosts(owned, recorded, chunk_bytes, seconds, widths, buffer_widths, floats)
