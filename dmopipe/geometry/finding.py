"""The grid that a survey's midpoints ask for, within what the user has fixed."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.geometry.grid import Grid
from dmopipe.geometry.lattice import Lattice, find_lattice
from dmopipe.geometry.strays import refuse_strays

MAX_BINS = 100_000_000
# A grid beyond both of these is nearly all empty, which a wrong bin size or origin explains best.
_SPARSE_BINS, _SPARSE_BINS_PER_TRACE = 1_000_000, 100

Span = Callable[[Grid], np.ndarray]
"""The least and the greatest fractional (row, column) of a survey's midpoints on a grid, as (2, 2)."""


def find_grid(
    source: np.ndarray,
    receiver: np.ndarray,
    *,
    bin: tuple[float, ...] | None = None,
    azimuth: float | None = None,
    origin: tuple[float, float] | None = None,
    traces: int | None = None,
    span: Span | None = None,
) -> Grid:
    """Bins centred on the clusters of midpoints, and enough of them to hold every one.

    Where the positions (n, 2) are a sample, `traces` is the survey's count and `span` measures all of it;
    the caller has then looked for strays. With an `origin`, the grid starts there whatever lies behind it.
    """
    if span is None:
        refuse_strays(source, receiver)
        span = span_of((source + receiver) / 2)
    traces = traces or len(source)
    lattice = find_lattice(source, receiver, traces, None if azimuth is None else np.radians(90 - azimuth))
    if azimuth is None:
        lattice = _facing(lattice, bin, origin, (source + receiver).mean(axis=0) / 2 if origin else None)
        azimuth = round(float(90 - np.degrees(lattice.heading)), 8) % 360
    size = (bin[0], bin[-1]) if bin else lattice.spacing
    one_row = lattice.is_line and len(bin or ()) < 2
    if origin is None:
        grid = _centred(lattice, azimuth, size, one_row, span)
    else:
        grid = _starting_at(Grid(origin, azimuth, size, (1, 1)), one_row, span)
    refuse_oversize(grid, traces)
    return grid


def span_of(midpoints: np.ndarray) -> Span:
    """The span of midpoints that are all at hand."""
    return lambda grid: np.array([(axis.min(), axis.max()) for axis in grid.to_bins(midpoints).T]).T


def runs_along(line: Grid, ends: np.ndarray) -> bool:
    """Whether midpoints of this span keep near enough to a given inline to be projected onto it."""
    return bool(
        np.abs(ends[:, 0]).max() * line.bin[1] <= 0.3 * np.ptp(ends[:, 1]) * line.bin[0] + line.bin[1]
    )


def widened(line: Grid, ends: np.ndarray) -> Grid:
    """A line whose one row is wide enough, in whole bins, for the span of a crooked track's midpoints."""
    bins = np.floor(2 * np.abs(ends[:, 0]).max() + 1e-3) + 1
    return replace(line, bin=(line.bin[0], round(float(line.bin[1] * bins), 8)))


def refuse_oversize(grid: Grid, traces: int) -> None:
    bins = grid.shape[0] * grid.shape[1]
    if bins > min(MAX_BINS, max(_SPARSE_BINS, _SPARSE_BINS_PER_TRACE * traces)):
        raise DmopipeError(
            f"bins of {grid.bin[0]:g} x {grid.bin[1]:g} make a grid of {grid.shape[0]:,} x {grid.shape[1]:,} "
            f"for {traces:,} traces; give a larger --bin, in the survey's units, or a smaller area "
            "with --corners"
        )


def _facing(
    lattice: Lattice,
    size: tuple[float, ...] | None,
    origin: tuple[float, float] | None,
    middle: np.ndarray | None,
) -> Lattice:
    """Of the lattice's four headings, the one that suits the user's bin and origin, and else points east."""
    if size and len(size) == 2 and not lattice.is_line:
        misfits = [np.abs(np.log(np.divide(size, way.spacing))).sum() for way in (lattice, lattice.turned(1))]
        if misfits[1] < min(0.05, misfits[0] - 0.05):
            lattice = lattice.turned(1)
    # Not quite east, so that scatter cannot flip a survey that runs due north or on a diagonal.
    east, north = (1.0, 0.3) if middle is None else middle - origin
    return lattice.turned(2 * (east * np.cos(lattice.heading) + north * np.sin(lattice.heading) < 0))


def _centred(lattice: Lattice, azimuth: float, size: tuple[float, float], one_row: bool, span: Span) -> Grid:
    natural = Grid(lattice.node, azimuth, lattice.spacing, (1, 1))
    ends = span(natural)
    first, last = np.floor(ends + 0.5)
    ratio = np.array(size[::-1]) / natural.spacing
    # A bin that holds several clusters is centred among them. The anchor is mid-survey, where a bin
    # size that is a little off the natural one does least harm.
    group = np.maximum(np.rint(ratio), 1)
    anchor = first + group * np.floor((last - first) / 2 / group) + (group - 1) / 2
    free = ~np.array(lattice.clustered[::-1])
    count = np.floor((ends[1] - ends[0]) / ratio + 0.01) + 1
    anchor[free] = (ends.mean(axis=0) + ratio * (count - 1) / 2)[free]
    if one_row:
        anchor[0] = 0

    # The margin covers the rounding of the origin.
    low, high = np.floor((ends + np.array([[-1e-3], [1e-3]]) / natural.spacing - anchor) / ratio + 0.5)
    if one_row:
        low[0] = high[0] = 0
    x, y = (natural.to_map(anchor + low * ratio).round(3) + 0.0).tolist()  # never −0
    rows, columns = (int(bins) for bins in high - low + 1)
    grid = Grid((x, y), azimuth, size, (rows, columns))
    return widened(grid, (ends - anchor) / ratio) if one_row else grid


def _starting_at(corner: Grid, one_row: bool, span: Span) -> Grid:
    ends = span(corner)
    low, high = ends
    one_row = one_row and runs_along(corner, ends)
    mirrored = bool(low[0] + high[0] < 0) and not one_row
    rows, columns = (int(np.floor(end + 0.5)) + 1 for end in (-low[0] if mirrored else high[0], high[1]))
    if columns < 1:
        raise DmopipeError(
            f"every midpoint lies behind --origin {corner.origin[0]:.10g},{corner.origin[1]:.10g} as seen "
            f"along azimuth {corner.azimuth:g}; give the centre of the first bin, or the opposite --azimuth"
        )
    grid = replace(corner, shape=(1 if one_row else rows, columns), mirrored=mirrored)
    return widened(grid, ends) if one_row else grid
