"""The grid of a stored survey, from a bounded sample of its positions and its chunk index."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dmopipe.geometry.corners import grid_from_corners
from dmopipe.geometry.finding import find_grid, refuse_oversize, runs_along, span_of, widened
from dmopipe.geometry.grid import Grid
from dmopipe.geometry.lattice import find_lattice
from dmopipe.geometry.strays import distance_from, stray_error, stray_limit
from dmopipe.settings.dmo import DmoSettings
from dmopipe.store.index import ChunkIndex, chunk_extents
from dmopipe.store.survey import Survey

FIRST_SAMPLE = 50_000  # traces, which settle the grid if they lie exactly on it
SAMPLE = 500_000  # traces otherwise; the grid of a survey no larger does not depend on their order
_EDGE_CHUNKS = 256  # read for each side of the grid; the others count by their boxes in the index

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
    grid = _found_grid(settings, sample, outline)
    bins = grid.to_bins((sample[0] + sample[1]) / 2)
    if len(bins) < survey.live and np.abs(bins - np.rint(bins)).max() > 0.002:
        grid = _found_grid(settings, survey.sample_positions(SAMPLE), outline)
    return numbered_by_cdp(grid, survey.cdp_spacing) if survey.cdp_spacing and not settings.origin else grid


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
