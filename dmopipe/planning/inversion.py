"""Cuts inverse DMO into parts that fit a worker's memory, and least squares' vectors into tiles."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from typing import TypeVar

import numpy as np

from dmopipe.engines.inverse.operator import InverseDmo, Part
from dmopipe.engines.slices import cost
from dmopipe.geometry.window import Window, cut, lattice
from dmopipe.planning import costs
from dmopipe.planning.by_traces.grouping import halved
from dmopipe.wording import size_text

T = TypeVar("T")

_UNEVEN = 1.3  # the longest share, over a worker's even share of the work
_VECTORS = 13  # that a tile holds at once, as it reads, steps and writes
_SIDES = (256, 128, 64, 32, 16, 8)  # of a tile, in bins; on a line, its length is the square


@dataclass(frozen=True)
class Share:
    """A part, and the rows of the caller's list that it takes."""

    part: Part
    rows: np.ndarray
    seconds: float  # of spreading, roughly


def room_in(memory: int, held: int) -> int:
    """The bytes that are left for arrays, beside those that the process has `held`."""
    return int((memory - held) / costs.HEAP_SLACK)


def share_out(
    inverse: InverseDmo,
    tiles: np.ndarray,
    farthest: np.ndarray,
    counts: np.ndarray,
    *,
    workers: int,
    memory: int,
    held: int,
    usable: float = 1.0,
) -> list[Share]:
    """Halve the work until each share fits, and each worker has one.

    A row stands for `counts` traces, with midpoints in one of the `tiles` (n, 4) and offsets to `farthest`.
    Of the `usable` fraction of a worker's `memory`, so many bytes are `held` already.
    """
    places = (tiles[:, ::2] + tiles[:, 1::2]) / 2 * inverse.imaging.grid.spacing
    offsets = inverse.imaging.max_offset * np.sqrt(np.linspace(0.05, 0.95, 10))
    each_band = np.array([cost.of_trace(subband, offsets).mean() for subband in inverse.subbands]) + 1e-9
    everything = inverse.whole(inverse.region)

    def share(rows: np.ndarray, bands: range, classes: range) -> Share:
        (top, left), (bottom, right) = tiles[rows, ::2].min(axis=0), tiles[rows, 1::2].max(axis=0)
        midpoints = replace(inverse.region, rows=range(top, bottom), columns=range(left, right))
        seconds = counts[rows].sum() * each_band[bands].sum() * len(classes) / len(everything.classes)
        return Share(Part(midpoints, float(farthest[rows].max()), bands, classes), rows, float(seconds))

    def halves(whole: Share) -> list[Share]:
        """By traces while that shrinks the image much; then by bands or classes, which share no sums."""
        part, rows, by_traces = whole.part, whole.rows, []
        if len(rows) > 1:
            by_traces = [share(half, part.bands, part.classes) for half in halved(rows, places)]
            if max(inverse.memory(half.part) for half in by_traces) < 0.7 * inverse.memory(part):
                return by_traces
        if len(part.bands) > 1:
            before = np.cumsum(each_band[part.bands])
            middle = 1 + int(np.abs(before[:-1] - before[-1] / 2).argmin())
            return [share(rows, bands, part.classes) for bands in (part.bands[:middle], part.bands[middle:])]
        if len(part.classes) > 1:
            return [share(rows, part.bands, half) for half in cut(part.classes, -(-len(part.classes) // 2))]
        return by_traces

    def fitting(whole: Share, longest: float) -> list[Share]:
        needed, room = inverse.memory(whole.part), room_in(int(usable * memory), held)
        if (needed > room or whole.seconds > longest) and (parts := halves(whole)):
            return [each for half in parts for each in fitting(half, longest)]
        if needed > room:
            raise _too_little(memory, held, needed, usable)
        return [whole] if inverse.window_of(whole.part).bins else []

    if not len(tiles):
        return []
    whole = share(np.arange(len(tiles)), everything.bands, everything.classes)
    return sorted(fitting(whole, _UNEVEN * whole.seconds / workers), key=lambda each: -each.seconds)


def vector_tiles(inverse: InverseDmo, workers: int, memory: int) -> list[Window]:
    """Tiles of the region with all its samples, on the lattice of the scratch's cells."""
    region, classes = inverse.region, inverse.imaging.classes.count
    for side in _SIDES:
        rows, columns = (1, side**2) if inverse.imaging.grid.is_line else (side, side)
        spans = product(lattice(region.rows, rows), lattice(region.columns, columns))
        tiles = [Window(*span, region.samples).within(region) for span in spans]
        largest = max(tiles, key=lambda tile: tile.bins)
        bins = _VECTORS * classes * largest.bins + 5 * largest.padded(*inverse.border).bins
        needed = 4 * bins * len(region.samples)
        if needed <= room_in(memory, costs.PROCESS_BYTES) and (len(tiles) >= workers or side <= 32):
            return tiles
    raise _too_little(memory, costs.PROCESS_BYTES, needed)


def within_memory(memory: int, plan: Callable[[int], T]) -> T:
    """`plan(memory)`. If that is too little, the error names what the whole plan needs."""
    least = memory
    while True:
        try:
            planned = plan(least)
        except costs.TooLittleMemory as refusal:
            least = max(refusal.least, int(1.01 * least))
        else:
            if least > memory:
                raise _too_little(memory, least, 0)
            return planned


def _too_little(memory: int, held: int, needed: int, usable: float = 1.0) -> costs.TooLittleMemory:
    least = int((held + costs.HEAP_SLACK * needed) / usable) + 1
    remedy = f"give at least {size_text(least, up=True)}"
    return costs.TooLittleMemory(
        f"--memory {size_text(memory)} is too little for inverse DMO here; {remedy}", least
    )
