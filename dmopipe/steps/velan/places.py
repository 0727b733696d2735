"""Where velocities are analysed, and the gathers at one such place."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dmopipe.engines.base import Imaging
from dmopipe.engines.nmo import Moveout
from dmopipe.errors import DmopipeError
from dmopipe.geometry.grid import Grid
from dmopipe.geometry.traces import Traces
from dmopipe.geometry.window import Window
from dmopipe.pipeline.blocks import Tally, traces_reaching
from dmopipe.pipeline.job import Job
from dmopipe.pipeline.running.tasks import until_cancelled
from dmopipe.processing.picking.semblance import Gathers

MAX_PLACES = 2_500
_USUAL_PLACES = 50  # at most, unless the user gives a spacing


@dataclass(frozen=True)
class Places:
    """The middle bins of equal cells that cover the grid."""

    bins: np.ndarray  # (n, 2) row and column
    neighbours: np.ndarray  # (pairs, 2) indices of places side by side

    @classmethod
    def spread(cls, grid: Grid, spacing: float | None, max_offset: float) -> "Places":
        """By default half the longest offset apart: gathers closer than that see the same ground."""
        extent = np.array(grid.shape) * grid.spacing
        if spacing is None:
            sparse = max(
                extent[1] / _USUAL_PLACES, 0 if grid.is_line else np.sqrt(extent.prod() / _USUAL_PLACES)
            )
            spacing = max(max_offset / 2, sparse)
        counts = np.clip(np.rint(extent / spacing), 1, grid.shape).astype(int)
        if counts.prod() > MAX_PLACES:
            raise DmopipeError(
                f"--spacing {spacing:g} makes {counts.prod():,} places; "
                f"the limit is {MAX_PLACES:,}, so widen it"
            )
        cells = np.indices(counts).reshape(2, -1).T
        index = np.arange(len(cells)).reshape(counts)
        pairs = [np.c_[each[:-1].ravel(), each[1:].ravel()] for each in (index, index.T)]
        return cls(((cells + 0.5) * grid.shape / counts).astype(int), np.concatenate(pairs))


def window_around(imaging: Imaging, place: np.ndarray, rows: int, columns: int) -> Window:
    """All times of the bins within so many rows and columns of a place."""
    spans = (
        range(max(int(middle) - half, 0), min(int(middle) + half + 1, size))
        for middle, half, size in zip(place, (rows, columns), imaging.grid.shape, strict=True)
    )
    return Window(next(spans), next(spans), range(imaging.sampling.count))


def supergather(imaging: Imaging, place: np.ndarray) -> Window:
    """The bins whose semblance is summed."""
    return window_around(imaging, place, 2, 4 if imaging.grid.is_line else 2)


def image_gathers(job: Job, window: Window, tally: Tally) -> Gathers | None:
    """The window's offset classes, or None if fewer than two have traces near it."""
    imaging = job.imaging
    near = window.padded(0 if imaging.grid.is_line else 4, 4)
    fold, squares = np.zeros((2, imaging.classes.count))

    def counted() -> Iterator[Traces]:
        for traces in until_cancelled(traces_reaching(job, window, tally)):
            kinds = imaging.classes.index(traces.separation)
            chosen = near.holds(imaging.grid.nearest(traces.midpoint)) & (kinds >= 0)
            np.add.at(fold, kinds[chosen], 1)
            np.add.at(squares, kinds[chosen], traces.offset[chosen] ** 2)
            yield traces

    image = job.engine.run(window, counted())
    filled = np.flatnonzero(fold)
    if len(filled) < 2:
        return None
    offsets, times = np.sqrt(squares[filled] / fold[filled]), imaging.sampling.times()
    centre = imaging.grid.to_map(np.array([[np.mean(window.rows), np.mean(window.columns)]]))
    half = np.outer(offsets / 2, (1, 0))
    typical = Traces(np.zeros((len(half), 1), np.float32), 0, centre - half, centre + half, 0 * offsets)
    mute = Moveout(imaging).live(typical, times)  # again, since DMO moves noise up into it
    return Gathers(
        image[:, :, filled].reshape(window.bins, len(filled), -1) * mute,
        mute * (fold[filled] / fold.sum())[:, None],
        offsets,
        imaging.sampling,
        imaging.velocity.rms(centre, np.maximum(times, 0))[0],
        imaging.operator.heterogeneity(np.maximum(times, 0)),
        imaging.stretch_mute,
    )
