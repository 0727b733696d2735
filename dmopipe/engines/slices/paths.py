"""Where a batch's traces lie on a tile, and the order to spread them in."""

from typing import NamedTuple

import numpy as np

from dmopipe.geometry.classes import Classes
from dmopipe.geometry.grid import Grid
from dmopipe.geometry.traces import Traces
from dmopipe.geometry.window import Window
from dmopipe.kernels.jit import inlined
from dmopipe.processing.imaging import Imaging
from dmopipe.processing.resampling import Batch

# Traces are taken a patch of bins at a time, by azimuth and offset, to keep their bins in cache.
_PATCH_ON_A_LINE, _PATCH_SIDE = 36, 8
WAITING = 64  # bins in which a trace can wait for a second; more than a patch has


class Paths(NamedTuple):
    """Where traces go, in bins of the padded tile."""

    midpoint: np.ndarray  # (n, 2) row, column
    half_offset: np.ndarray  # (n, 2)
    offset: np.ndarray  # on the map
    layer: np.ndarray  # of the sums
    illum_layer: np.ndarray  # of the illumination
    onset: np.ndarray  # as in resampling.Batch
    end: np.ndarray
    gap: np.ndarray  # the α at which each would first touch the tile
    order: np.ndarray  # of the traces that belong to a class


def place_on(
    tile: Window, grid: Grid, source: np.ndarray, receiver: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The `midpoint`, `half_offset` and `gap` of Paths."""
    source, receiver = grid.to_bins(source), grid.to_bins(receiver)
    # Rounded, so that a position on a bin's edge falls to the same side in every tile.
    midpoint, half = (np.round((receiver + sign * source) * 2**15) / 2**16 for sign in (1, -1))
    if grid.is_line:
        midpoint[:, 0] = half[:, 0] = 0
    midpoint -= (tile.rows.start, tile.columns.start)
    outside = np.maximum(-midpoint, midpoint + 1 - tile.shape[:2])
    return midpoint, half, np.maximum(*(outside / np.maximum(np.abs(half), 1e-9)).T)


def find_paths(imaging: Imaging, traces: Traces, batch: Batch, tile: Window, split: Classes | None) -> Paths:
    grid = imaging.grid
    midpoint, half, gap = place_on(tile, grid, traces.source, traces.receiver)
    layer = illum_layer = imaging.classes.index(traces.separation)
    wanted = layer >= 0
    if split:
        further = split.index(traces.separation)
        layer, wanted = layer * split.count + further, wanted & (further >= 0)
    if grid.is_line:
        wanted &= grid.nearest(traces.midpoint)[:, 0] == 0
    patch_row, patch_column = (midpoint // (_PATCH_ON_A_LINE if grid.is_line else _PATCH_SIDE)).T
    azimuth = np.arctan2(half[:, 0], half[:, 1]) % np.pi
    order = np.lexsort((np.abs(half[:, 1]), azimuth, patch_column, patch_row, layer))
    order = order[wanted[order]]
    return Paths(midpoint, half, traces.offset, layer, illum_layer, batch.onset, batch.end, gap, order)


@inlined
def list_passes(paths: Paths, rows: np.ndarray, spans: np.ndarray, is_line: bool, passes: np.ndarray) -> int:
    """List the live `rows` by their places, two to a pass, and count the passes.

    On a line a trace is paired with the next of its bin. One that goes alone is listed twice. The last rows
    of `passes` are working room.
    """
    waiting, count = passes[-WAITING:, 0], 0
    for at in range(WAITING):
        waiting[at] = -1
    for place in range(len(rows)):
        if spans[place, 1] > spans[place, 0]:
            key = _bin_of(paths, rows[place])
            found = waiting[key[1] % WAITING]
            if is_line and found >= 0 and _bin_of(paths, rows[passes[found, 0]]) == key:
                passes[found, 1], waiting[key[1] % WAITING] = place, -1
            else:
                passes[count, 0] = passes[count, 1] = place
                waiting[key[1] % WAITING] = count
                count += 1
    return count


@inlined
def _bin_of(paths: Paths, trace: int) -> tuple[int, int]:
    return paths.layer[trace], int(np.floor(paths.midpoint[trace, 1] + 0.5))


def count_midpoints(paths: Paths, corner: np.ndarray, counts: np.ndarray) -> None:
    """Add the midpoints on the tile to `counts` (class, row, column, 1), which starts at `corner`."""
    inside = paths.order[paths.gap[paths.order] <= 0]
    rows, columns = ((paths.midpoint[inside] + 0.5).astype(int) - corner).T
    cells = (paths.illum_layer[inside] * counts.shape[1] + rows) * counts.shape[2] + columns
    np.add.at(counts.reshape(-1), cells, np.float32(1))
