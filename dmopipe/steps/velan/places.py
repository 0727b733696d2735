"""Where velocities are analysed: in each cell of the map, where the fold and the spread of offsets are."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.ndimage import uniform_filter

from dmopipe.errors import DmopipeError
from dmopipe.geometry.grid import Grid
from dmopipe.geometry.window import Window
from dmopipe.planning.job.prepared import Job
from dmopipe.planning.job.reading import count_fold
from dmopipe.runtime.tasks import Outcome, Task
from dmopipe.steps.velan.journal import Journal
from dmopipe.storage.urls import display

MAX_PLACES = 2_500
_USUAL_PLACES = 50  # at most, unless the user gives a spacing
_SEARCHED = 100  # bins either side of a cell's middle, at most
_HALF_WIDTHS = {True: range(4, 21), False: range(4, 8)}  # bins, of a supergather on a line and in 3-D
_ENOUGH_TRACES = 240  # in a supergather: ten for each offset class
_GOOD_ENOUGH = 0.7  # share of a cell's best leverage for which a place nearer its middle is preferred
_FRINGE = 0.05  # share of the survey's best leverage under which a cell has no place


@dataclass(frozen=True)
class Cells:
    """Equal cells that cover the grid."""

    bins: np.ndarray  # (n, 2) row and column of their middles
    neighbours: np.ndarray  # (pairs, 2) indices of cells side by side
    size: np.ndarray  # rows and columns

    @classmethod
    def spread(cls, grid: Grid, spacing: float | None, max_offset: float) -> "Cells":
        """By default at least half the longest offset apart: gathers closer than that see the same ground."""
        extent = np.array(grid.shape) * grid.spacing
        if spacing is None:
            sparse = max(
                extent[1] / _USUAL_PLACES, 0 if grid.is_line else np.sqrt(extent.prod() / _USUAL_PLACES)
            )
            wanted = np.minimum(extent // (max_offset / 2), np.rint(extent / sparse))
        else:
            wanted = np.rint(extent / spacing)
        counts = np.clip(wanted, 1, grid.shape).astype(int)
        if counts.prod() > MAX_PLACES:
            raise DmopipeError(
                f"--spacing {spacing:g} makes {counts.prod():,} places; "
                f"the limit is {MAX_PLACES:,}, so widen it"
            )
        cells = np.indices(counts).reshape(2, -1).T
        index = np.arange(len(cells)).reshape(counts)
        pairs = [np.c_[each[:-1].ravel(), each[1:].ravel()] for each in (index, index.T)]
        size = np.divide(grid.shape, counts)
        return cls(((cells + 0.5) * size).astype(int), np.concatenate(pairs), size)


@dataclass(frozen=True)
class Places:
    """A supergather in each cell. Only those in `used` have traces enough to analyse."""

    bins: np.ndarray  # (n, 2) row and column
    halves: np.ndarray  # (n,) bins either side
    traces: np.ndarray  # (n,) in the supergather
    used: np.ndarray  # indices
    neighbours: np.ndarray  # (pairs, 2) indices

    @classmethod
    def find(cls, job: Job, spacing: float | None, journal: Journal) -> "Places":
        """Reads only positions. The job must sort its traces into offset classes."""
        cells = Cells.spread(job.imaging.grid, spacing, job.imaging.max_offset)
        reach = np.minimum((cells.size - 1) // 2, _SEARCHED).astype(int)
        tasks = [
            Task(f"fold of cell {number + 1}", partial(_best_in_cell, job, middle, reach))
            for number, middle in enumerate(cells.bins)
        ]
        found = np.array(journal.run("velan, fold", tasks))
        leverage, whole = found[:, 0], found[:, 1:].astype(int)
        if not leverage.any():
            raise DmopipeError(
                f"no place in {display(job.survey.url)} has traces of several offsets; "
                "velan needs prestack data, and on a patchy survey a smaller --spacing"
            )
        used = np.flatnonzero(leverage >= _FRINGE * leverage.max())
        return cls(whole[:, :2], whole[:, 2], whole[:, 3], used, cells.neighbours)

    def spread(self, most: int) -> np.ndarray:
        """Up to so many of the used places, from end to end."""
        return self.used[np.unique(np.linspace(0, len(self.used) - 1, most).round().astype(int))]

    def supergather(self, job: Job, place: int) -> Window:
        return window_around(job, self.bins[place], self.halves[place], self.halves[place])


def window_around(job: Job, place: np.ndarray, rows: int, columns: int) -> Window:
    """All times of the bins within so many rows and columns of a place."""
    spans = (
        range(max(int(middle - half), 0), min(int(middle + half) + 1, size))
        for middle, half, size in zip(place, (rows, columns), job.imaging.grid.shape, strict=True)
    )
    return Window(next(spans), next(spans), range(job.imaging.sampling.count))


def _best_in_cell(job: Job, middle: np.ndarray, reach: np.ndarray) -> Outcome:
    """The leverage, row, column, half width and traces of the cell's supergather.

    Leverage is the number of traces times the variance of their squared offsets: the variance of a
    velocity fitted to their times goes as its inverse.
    """
    grid = job.imaging.grid
    halves = _HALF_WIDTHS[grid.is_line]
    window = window_around(job, middle, *(reach + halves[-1]))
    fold = count_fold(job, window)
    # The classes are even in squared offset, so their numbers stand for it.
    moments = fold @ np.arange(fold.shape[2], dtype=float)[:, None] ** np.arange(3)
    bins = np.stack(np.meshgrid(window.rows, window.columns, indexing="ij"), axis=-1)
    inside = (np.abs(bins - middle) <= reach).all(axis=-1)
    distance = np.linalg.norm((bins - middle) * grid.spacing, axis=-1)[inside]
    for half in halves:
        shape = (1 if grid.is_line else 2 * half + 1, 2 * half + 1, 1)
        traces, first, second = np.rint(uniform_filter(moments, shape, mode="constant") * np.prod(shape))[
            inside
        ].T
        leverage = second - first**2 / np.maximum(traces, 1)
        best = np.where(leverage >= _GOOD_ENOUGH * leverage.max(), distance, np.inf).argmin()
        if traces[best] >= _ENOUGH_TRACES:
            break
    return Outcome(value=[float(leverage[best]), *bins[inside][best].tolist(), half, int(traces[best])])
