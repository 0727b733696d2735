"""Where a survey's traces lie, from a bounded part of its store."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dmopipe.geometry.grid import Grid
from dmopipe.store.index import ChunkIndex, chunk_extents
from dmopipe.store.survey import Survey
from dmopipe.view.plots import style
from dmopipe.view.plots.maps import draw_bins, draw_fold, draw_stations

SAMPLE = 500_000  # traces whose positions are drawn
COUNTED = 20_000_000  # traces up to which fold is counted; beyond, it is estimated from the chunk index
_MOST_CELLS = 1500  # along a side of the fold map


@dataclass(frozen=True)
class Coverage:
    """Values over cells of whole bins. A cell is one bin unless the grid is very large."""

    grid: Grid
    units: str
    cell: np.ndarray  # rows and columns in each
    fold: np.ndarray  # mean of the cell's bins
    nearest: np.ndarray | None  # least offset; None where the fold is an estimate

    @classmethod
    def of(cls, survey: Survey, grid: Grid) -> "Coverage":
        cell = -(-np.array(grid.shape) // _MOST_CELLS)
        heights, widths = (
            np.diff(np.r_[0:size:step, size]) for size, step in zip(grid.shape, cell, strict=True)
        )
        index, bins = survey.read_index(), np.outer(heights, widths)
        if survey.live > COUNTED:
            estimate = _spread(index, grid, cell, np.array(bins.shape))
            return cls(grid, survey.units, cell, estimate / bins, None)
        traces, nearest = np.zeros(bins.shape), np.full(bins.shape, np.nan)
        chunks = np.flatnonzero(index.live).tolist()
        for source, receiver in survey.geometry.folder.map(survey.positions, chunks):
            found = grid.nearest((source + receiver) / 2)
            inside = ((found >= 0) & (found < grid.shape)).all(axis=1)
            cells = np.ravel_multi_index(tuple((found[inside] // cell).T), bins.shape)
            np.add.at(traces.reshape(-1), cells, 1.0)
            np.fmin.at(nearest.reshape(-1), cells, np.hypot(*(receiver - source)[inside].T))
        return cls(grid, survey.units, cell, traces / bins, nearest)

    def draw_fold(self, ax: Axes) -> None:
        along, across = self.grid.bin
        title = f"Fold in bins of {along:g}{'' if self.grid.is_line else f' × {across:g}'} {self.units}"
        title += ", estimated from the index" if self.nearest is None else ""
        if image := draw_fold(ax, self.fold, *self._tile(), most=self.fold.max(), title=title):
            style.add_scale(image, ax, "Traces in the bin")

    def draw_nearest(self, ax: Axes) -> None:
        assert self.nearest is not None
        title, name = "Nearest offset in each bin", f"Offset ({self.units})"
        if self.grid.is_line:
            ax.plot(self._tile()[1], self.nearest[0], color=style.BLUE)
            style.label(ax, title, "Crossline", name)
        else:
            style.add_scale(draw_bins(ax, self.nearest, *self._tile(), title=title, cmap="magma"), ax, name)

    def _tile(self) -> tuple[np.ndarray, np.ndarray, tuple[float, float]]:
        """The inline and the crossline of the cells' centres, and their size."""
        grid = self.grid
        axes = zip(grid.first, grid.step, self.cell, self.fold.shape, strict=True)
        inlines, crosslines = (
            first + step * (size * np.arange(count) + (size - 1) / 2) for first, step, size, count in axes
        )
        return inlines, crosslines, (grid.bin[0] * self.cell[1], grid.bin[1] * self.cell[0])


def draw_survey(survey: Survey, grid: Grid | None, coverage: Coverage | None = None) -> Figure:
    """The stations and the grid's outline, beside the fold if it is given."""
    figure, axes = style.new_figure(1, 2 if coverage else 1, size=(11.4 if coverage else 8, 5), squeeze=False)
    source, receiver = survey.sample_positions(SAMPLE)
    part = f" of {100 * len(source) / survey.live:.2g} % of the traces" if len(source) < survey.live else ""
    draw_stations(axes[0, 0], source, receiver, grid, survey.units, f"Shots and receivers{part}")
    if coverage:
        coverage.draw_fold(axes[0, 1])
    return figure


def _spread(index: ChunkIndex, grid: Grid, cell: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """Each chunk's traces spread evenly over its box: marked at the corners, then summed along both axes."""
    used = index.live > 0
    centres, halves = chunk_extents(grid, index.box[used])
    first, last = (np.floor((centres + side * halves + 0.5) / cell).astype(int) for side in (-1, 1))
    first, stop = np.clip(first, 0, shape - 1), np.clip(last, 0, shape - 1) + 1
    density = index.live[used] / (stop - first).prod(axis=1)
    corners = np.zeros(shape + 1)
    for rows, columns, sign in ((first, first, 1), (first, stop, -1), (stop, first, -1), (stop, stop, 1)):
        np.add.at(corners, (rows[:, 0], columns[:, 1]), sign * density)
    return corners.cumsum(axis=0).cumsum(axis=1)[:-1, :-1].round(6)
