"""A grid from corner points that carry the user's inline and crossline numbers."""

from collections.abc import Sequence

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.geometry.grid import Grid
from dmopipe.geometry.lattice import roundest

_MISFIT = 0.25  # bins by which a corner may miss the rectangle, as rounded coordinates do


def grid_from_corners(corners: Sequence[Sequence[float]], size: tuple[float, ...] | None = None) -> Grid:
    """The grid through (inline, crossline, x, y) points: three or more for a cube, two for a line.

    Numbers advance by one from bin to bin, unless the bin `size` spans several of them.
    """
    points = np.array(corners, dtype=float)
    first, last = points[:, :2].min(axis=0), points[:, :2].max(axis=0)
    is_line = first[0] == last[0]
    design = np.column_stack([np.ones(len(points)), points[:, :2] - first])
    (origin, per_inline, per_crossline), _, rank, _ = np.linalg.lstsq(design, points[:, 2:], rcond=None)
    pitch = np.array([np.hypot(*(per_crossline if is_line else per_inline)), np.hypot(*per_crossline)])
    if rank < 3 - is_line or first[1] == last[1] or pitch.min() < 1e-6:
        raise DmopipeError(
            "--corners do not span an area or an inline; give three corners of the cube, "
            "or both ends of one inline, each as INLINE,CROSSLINE,X,Y"
        )

    step = np.ones(2) if size is None else np.maximum(np.rint(np.array([size[-1], size[0]]) / pitch), 1)
    across, along = (roundest(length, 1e-7 * length) for length in pitch * step)
    if is_line:
        step[0], across = 1, size[-1] if size else along
    if size and not np.allclose((along, across), (size[0], size[-1]), rtol=0.01):
        raise DmopipeError(
            f"--bin {size[0]:g},{size[-1]:g} does not fit --corners, whose crosslines are {pitch[1]:g} and "
            f"inlines {pitch[0]:g} apart; leave out --bin, or give a whole multiple of those"
        )
    # Each side of the rectangle has a say in the azimuth, the longer the more.
    left = per_inline[1] * per_crossline[0] - per_inline[0] * per_crossline[1] >= 0 or is_line
    sides = (last - first) ** 2 * pitch
    east, north = sides[1] * per_crossline + sides[0] * (1 if left else -1) * per_inline[::-1] * (1, -1)
    rows, columns = (int(count) for count in np.ceil((last - first) / step) + 1)
    grid = Grid(
        origin=(round(float(origin[0]), 6), round(float(origin[1]), 6)),
        azimuth=round(float(np.degrees(np.arctan2(east, north))), 8) % 360,
        bin=(along, across),
        shape=(rows, columns),
        first=(int(first[0]), int(first[1])),
        step=(int(step[0]), int(step[1])),
        mirrored=not left,
    )
    misfit = np.abs(grid.to_bins(points[:, 2:]) - (points[:, :2] - first) / step).max(axis=1)
    if misfit.max() > _MISFIT:
        inline, crossline = points[misfit.argmax(), :2]
        raise DmopipeError(
            f"--corners do not form a rectangle: inline {inline:g}, crossline {crossline:g} is "
            f"{misfit.max():.1f} bins out of place; check each INLINE,CROSSLINE,X,Y"
        )
    return grid
