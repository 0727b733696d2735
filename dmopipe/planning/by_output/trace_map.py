"""Where a survey's traces and chunks lie on the grid, as tables that answer for any tile at once.

Each is a summed-area table, with a layer for each of a few offsets, so a query costs the same at any size.
"""

from dataclasses import dataclass

import numpy as np

from dmopipe.geometry.grid import Grid
from dmopipe.planning.costs import traces_by_layer
from dmopipe.store.index import ChunkIndex, chunk_extents

_LAYERS = 7
# Row and column entries of a tile at its four corners, and their signs in a sum over the tile.
_ROWS, _COLUMNS, _SIGNS = [1, 0, 1, 0], [3, 3, 2, 2], np.array([1.0, -1.0, -1.0, 1.0])


@dataclass(frozen=True)
class TraceMap:
    offsets: np.ndarray  # of the layers
    spacing: np.ndarray  # distance between rows, then columns; infinite across a line
    corner: np.ndarray  # row and column at which the raster starts
    cell: np.ndarray  # its cell size in rows and columns
    traces_before: np.ndarray  # (layer, row, column)
    chunks_before: np.ndarray  # (tile corner, layer, row, column): boxes whose opposite corner comes earlier

    @classmethod
    def of(cls, index: ChunkIndex, grid: Grid, offsets: tuple[float, float]) -> "TraceMap":
        layers = np.linspace(0, max(offsets[1], 1e-3), _LAYERS)
        used = (index.live > 0) & (index.offsets[:, 0] <= offsets[1]) & (index.offsets[:, 1] >= offsets[0])
        centres, halves = chunk_extents(grid, index.box[used])
        # A map box around a patch of a rotated survey is larger than the patch.
        turn = np.radians(grid.azimuth)
        halves /= abs(np.sin(turn)) + abs(np.cos(turn))
        spacing = np.array([np.inf if grid.is_line else grid.bin[1], grid.bin[0]])
        if grid.is_line:
            centres[:, 0] = np.where(np.abs(centres[:, 0]) - halves[:, 0] > 0.5, 9, 0)
            halves[:, 0] = 0.5

        margin = np.ceil(layers[-1] / spacing)
        size = grid.shape + 2 * margin
        cells = np.clip(16 * len(centres), 4096, 200_000) / (8 if grid.is_line else 1)
        cell = np.minimum(max(np.sqrt(size.prod() / cells), size.max() / cells, 1), size)
        shape = np.ceil(size / cell).astype(int)
        low = np.rint((centres + 0.5 - halves + margin) / cell)
        high = np.maximum(np.rint((centres + 0.5 + halves + margin) / cell), low + 1)
        near = ((low < shape) & (high > 0)).all(axis=1)
        density = traces_by_layer(index, used, layers, offsets)[:, near] / (high - low)[near].prod(axis=1)
        low, high = (np.clip(end[near], 0, shape).astype(np.intp) for end in (low, high))

        # Chunks are filed under their longest offset, which decides how far they reach.
        longest = np.minimum(np.searchsorted(layers, index.offsets[used, 1][near] * 0.98), _LAYERS - 1)
        ends = np.column_stack([low[:, 0], high[:, 0], low[:, 1], high[:, 1]])
        steps, chunks = np.zeros((_LAYERS, *shape + 1)), np.zeros((4, _LAYERS, *shape + 2), np.float32)
        for at, (row, column, sign) in enumerate(zip(_ROWS, _COLUMNS, _SIGNS, strict=True)):
            rows, columns = ends[:, 1 - row], ends[:, 5 - column]
            for layer, weights in zip(steps, density, strict=True):
                np.add.at(layer, (rows, columns), sign * weights)
            np.add.at(chunks[at], (longest, rows + row, columns + column - 2), np.float32(1))
        traces = np.zeros_like(steps)
        traces[:, 1:, 1:] = _running_sum(np.maximum(_running_sum(steps), 0))[:, :-1, :-1]
        return cls(layers, spacing, -margin, cell, traces, _running_sum(chunks)[..., :-1, :-1])

    def traces(self, tiles: np.ndarray, reach: np.ndarray) -> np.ndarray:
        """Traces (n, layer) whose midpoints lie within each layer's reach of each tile."""
        rows, columns = self._corners(tiles, reach)
        _, height, width = self.traces_before.shape
        row = np.minimum(rows.astype(np.intp), height - 2)
        column = np.minimum(columns.astype(np.intp), width - 2)
        at = (np.arange(_LAYERS)[:, None] * height + row) * width + column
        table, down, right = self.traces_before.ravel(), rows - row, columns - column
        upper, lower = (table[at + skip] * (1 - right) + table[at + skip + 1] * right for skip in (0, width))
        return np.maximum((upper + down * (lower - upper)) @ _SIGNS, 0)

    def chunks(self, tiles: np.ndarray, reach: np.ndarray) -> np.ndarray:
        """The number (n,) of chunks that come within reach of each tile."""
        rows, columns = (
            np.where(np.isin(ends, (1, 3)), np.ceil(position), np.floor(position)).astype(np.intp)
            for position, ends in zip(self._corners(tiles, reach), (_ROWS, _COLUMNS), strict=True)
        )
        corners = self.chunks_before[np.arange(4), np.arange(_LAYERS)[:, None], rows, columns]
        return (corners @ _SIGNS).sum(axis=1)

    def _corners(self, tiles: np.ndarray, reach: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Raster rows and columns (n, layer, 4) of the corners of the widened tiles."""
        border = np.outer(np.minimum(reach, 1e12), [-1, 1, -1, 1]) / self.spacing.repeat(2)
        ends = (tiles[:, None] + border - self.corner.repeat(2)) / self.cell.repeat(2)
        ends = np.clip(ends, 0, np.repeat(self.traces_before.shape[1:], 2) - 1)
        return ends[..., _ROWS], ends[..., _COLUMNS]


def _running_sum(table: np.ndarray) -> np.ndarray:
    return table.cumsum(axis=-1).cumsum(axis=-2)
