"""The grid of a stored survey, from a bounded sample of its positions and its chunk index."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.geometry.corners import grid_from_corners
from dmopipe.geometry.finding import find_grid, refuse_oversize, runs_along, span_of, widened
from dmopipe.geometry.grid import Grid
from dmopipe.geometry.lattice import find_lattice
from dmopipe.geometry.numbering import MOST, fit_numbers, misfit
from dmopipe.geometry.records import Status, midpoints
from dmopipe.geometry.strays import distance_from, stray_error, stray_limit
from dmopipe.settings.dmo import DmoSettings
from dmopipe.store.index import ChunkIndex, chunk_extents
from dmopipe.store.survey import Survey

FIRST_SAMPLE = 50_000  # traces, which settle the grid if they lie exactly on it
SAMPLE = 500_000  # traces otherwise; the grid of a survey no larger does not depend on their order
_EDGE_CHUNKS = 256  # read for each side of the grid; the others count by their boxes in the index
_NUMBERED_CHUNKS = 64  # whose headers are read to fit their grid
_GLANCED_CHUNKS = 4  # and to see whether they have one, which every job does
_LINE_NUMBERS = slice(188, 196)  # of a trace header
_MOSTLY_EMPTY = 0.7  # a rectangle at 45 degrees to its grid leaves half of it empty
_RASTER = 256  # cells along each side of the grid, for the area that chunks cover

Positions = tuple[np.ndarray, np.ndarray]


def survey_grid(
    survey: Survey,
    settings: DmoSettings | None = None,
    index: ChunkIndex | None = None,
    sample: Positions | None = None,
) -> Grid:
    """The grid that the settings give, with whatever they leave open found from the midpoints.

    A caller that has read the index or the FIRST_SAMPLE passes them on.
    """
    settings = settings or DmoSettings.checked({"velocity": 1})
    index = index or survey.read_index()
    sample = sample or survey.sample_positions(FIRST_SAMPLE)
    outline = _Outline(survey, index, stray_limit(*sample), settings.offset_range)
    if settings.corners:
        return _given_grid(settings.corners, settings.bin, sample, outline)
    if settings.header_grid:
        return _header_grid(settings.bin, sample, outline)
    grid = _found_grid(settings, sample, outline)
    bins = grid.to_bins((sample[0] + sample[1]) / 2)
    if len(bins) < survey.live and np.abs(bins - np.rint(bins)).max() > 0.002:
        grid = _found_grid(settings, survey.sample_positions(SAMPLE), outline)
    return numbered_by_cdp(grid, survey.cdp_spacing) if survey.cdp_spacing and not settings.origin else grid


def numbered_grid(survey: Survey, index: ChunkIndex) -> Grid | None:
    """Part of the grid that the trace headers' inline and crossline numbers fit, if they fit one."""
    return fit_numbers(*_line_numbers(survey, index, _NUMBERED_CHUNKS))


def note_numbering(survey: Survey, index: ChunkIndex, grid: Grid) -> list[str]:
    """A note if the trace headers number a grid, and not as this one does."""
    numbers, places = _line_numbers(survey, index, _GLANCED_CHUNKS)
    theirs = fit_numbers(numbers, places)
    if theirs is None or (misfit(grid, numbers, places) <= 0.6).mean() >= MOST:
        return []
    at = misfit(grid, numbers, places).argsort()[len(numbers) * 19 // 20]
    inline, crossline = grid.first + grid.nearest(places[at]) * grid.step
    return [
        f"Grid: the trace headers, at bytes 189 and 193, number another one: their inline {numbers[at, 0]}, "
        f"crossline {numbers[at, 1]} is inline {inline}, crossline {crossline} here. Picks in their numbers "
        "would land elsewhere; take their grid with --header-grid, or give yours with --corners"
    ]


def note_empty(grid: Grid, index: ChunkIndex, sample: Positions) -> list[str]:
    """A note if most bins are empty. The sample and the chunks' boxes each bound the filled share."""
    bins = grid.nearest(np.add(*sample) / 2)
    bins = bins[((bins >= 0) & (bins < grid.shape)).all(axis=1)]
    distinct = np.count_nonzero(np.diff(np.sort(bins @ (grid.shape[1], 1)), prepend=-1))
    filled = distinct * index.live.sum() / len(sample[0]) / np.prod(grid.shape)
    centres, halves = chunk_extents(grid, index.box[index.live > 0])
    first, last = (
        ((centres + side * halves + side / 2 + 0.5) / grid.shape * _RASTER).clip(0, _RASTER - 1).astype(int)
        for side in (-1, 1)
    )
    marks = np.zeros((_RASTER + 1, _RASTER + 1), int)  # each box at its corners, to be summed both ways
    for rows, columns, sign in ((first, first, 1), (first, last + 1, -1), (last + 1, first, -1)):
        np.add.at(marks, (rows[:, 0], columns[:, 1]), sign)
    np.add.at(marks, tuple((last + 1).T), 1)
    empty = 1 - min(filled, (marks.cumsum(axis=0).cumsum(axis=1)[:-1, :-1] > 0).mean())
    if empty < _MOSTLY_EMPTY:
        return []
    share = f"{'' if len(sample[0]) == index.live.sum() else 'at least '}{min(100 * empty, 99):.0f} %"
    return [
        f"Grid: {share} of its bins are empty, as with a crooked line, separate patches or too small a bin. "
        "Image each straight part or patch with --corners, or give a larger --bin"
    ]


def describe_grid(grid: Grid, units: str) -> str:
    inlines, crosslines = grid.inlines, grid.crosslines
    numbers = f"crosslines {crosslines[0]}-{crosslines[-1]}"
    if grid.is_line:
        bins = f"a 2-D line of {grid.shape[1]:,} bins of {grid.bin[0]:g} {units}, {numbers}"
    else:
        bins = (
            f"{grid.shape[0]:,} x {grid.shape[1]:,} bins of {grid.bin[0]:g} x {grid.bin[1]:g} {units}, "
            f"inlines {inlines[0]}-{inlines[-1]}, {numbers}"
        )
    return f"{bins}, origin {grid.origin[0]:.11g},{grid.origin[1]:.11g}, azimuth {grid.azimuth:.10g}"


@dataclass(frozen=True)
class _Outline:
    """How far a survey's midpoints extend, from the few chunks that can hold the outermost."""

    survey: Survey
    index: ChunkIndex
    limit: tuple[np.ndarray, float]  # the survey's middle, and the distance at which strays begin
    offset_range: tuple[float, float] | None

    def without_strays(self, source: np.ndarray, receiver: np.ndarray) -> Positions:
        """Strays are an error, unless the offset range leaves them out of the job."""
        middle, farthest = self.limit
        stray = distance_from(middle, source, receiver) > farthest
        if not stray.any():
            return source, receiver
        low, high = self.offset_range or (0, np.inf)
        offset = np.hypot(*(receiver - source).T)
        if (stray & (offset >= low) & (offset <= high)).any():
            raise stray_error(self.survey.describe_outermost(), middle)
        return source[~stray], receiver[~stray]

    def span(self, grid: Grid) -> np.ndarray:
        (middle, farthest), chunks = self.limit, np.flatnonzero(self.index.live)
        box = self.index.box[chunks]
        suspect = np.abs(box - np.tile(middle, 2)).max(axis=1) > farthest
        centres, halves = chunk_extents(grid, box)
        # For each side of the grid, how far out a chunk's midpoints can lie, and how far out one is known to.
        bounds = np.where(suspect[:, None], np.inf, np.hstack([halves - centres, halves + centres]))
        known = np.full(4, -np.inf)
        for side in range(4):
            order = np.argsort(-bounds[:, side])[: _EDGE_CHUNKS + suspect.sum()]
            positions = self.survey.geometry.folder.map(self.survey.positions, chunks[order].tolist())
            for at in order:
                if bounds[at, side] <= known[side] + 1e-6:
                    break
                source, receiver = self.without_strays(*next(positions))
                if len(source):
                    known = np.maximum(known, (span_of((source + receiver) / 2)(grid) * [[-1], [1]]).ravel())
                bounds[at, side] = -np.inf
        return np.maximum(known, bounds.max(axis=0) - 1e-6).reshape(2, 2) * [[-1], [1]]


def _found_grid(settings: DmoSettings, sample: Positions, outline: _Outline) -> Grid:
    survey, (source, receiver) = outline.survey, outline.without_strays(*sample)
    return find_grid(
        source,
        receiver,
        bin=settings.bin or ((survey.cdp_spacing,) if survey.cdp_spacing else None),
        azimuth=settings.azimuth,
        origin=settings.origin,
        traces=survey.live,
        span=span_of((source + receiver) / 2) if len(sample[0]) == survey.live else outline.span,
    )


def _line_numbers(survey: Survey, index: ChunkIndex, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Inline and crossline numbers (n, 2) and midpoints of the live, numbered traces of a few chunks."""

    def read(chunk: int) -> tuple[np.ndarray, np.ndarray]:
        numbers = np.ascontiguousarray(survey.read_headers(chunk)[:, _LINE_NUMBERS]).view(">i4")
        rows = survey.read_geometry(chunk)
        used = (rows["status"] == Status.LIVE) & numbers.any(axis=1)
        return numbers[used].astype(np.int64), midpoints(rows[used])

    chunks = np.flatnonzero(index.live)
    chunks = np.unique(chunks[np.linspace(0, len(chunks) - 1, count).astype(int)])
    numbers, places = zip(*map(read, chunks.tolist()), strict=True)
    return np.concatenate(numbers), np.concatenate(places)


def _header_grid(size: tuple[float, ...] | None, sample: Positions, outline: _Outline) -> Grid:
    part = numbered_grid(outline.survey, outline.index)
    if part is None:
        raise DmopipeError(
            f"--header-grid: the numbers at bytes 189 and 193 of {outline.survey} fit no rectangular grid of "
            "its midpoints; leave the flag out, or give the grid with --corners"
        )
    # The margin keeps midpoints on the edge of the outermost bins from adding a row.
    ends = np.floor(outline.span(part) + np.array([[0.501], [0.499]]))
    if part.is_line:
        ends[:, 0] = 0
    bins = np.array([ends[0], (ends[0, 0], ends[1, 1]), ends[1]])
    corners = np.c_[part.first + bins * part.step, part.to_map(bins)].tolist()
    return _given_grid(corners, size or part.bin[: 2 - part.is_line], sample, outline)


def _given_grid(
    corners: Sequence[Sequence[float]], size: tuple[float, ...] | None, sample: Positions, outline: _Outline
) -> Grid:
    """The user's grid. One inline along a crooked 2-D line is widened to hold it, as a found one is."""
    grid = grid_from_corners(corners, size)
    refuse_oversize(grid, outline.survey.live)
    if not grid.is_line or len(size or ()) == 2:
        return grid
    outline = replace(outline, offset_range=(np.inf, np.inf))  # corners leave every stray out
    if not find_lattice(*outline.without_strays(*sample), outline.survey.live).is_line:
        return grid
    ends = outline.span(grid)
    return widened(grid, ends) if runs_along(grid, ends) else grid


def numbered_by_cdp(grid: Grid, spacing: float) -> Grid:
    """On a line placed by its CDP numbers, crosslines take those numbers if the bins sit on CDPs."""
    first, step = grid.origin[0] / spacing, grid.bin[0] / spacing
    misfit = max(abs(first - round(first)), abs(step - round(step)))
    if grid.azimuth != 90 or round(step) < 1 or misfit > 0.01:
        return grid
    return replace(grid, first=(1, round(first)), step=(1, round(step)))
