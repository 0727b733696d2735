"""Where on the map the functions of a velocity table are."""

from collections.abc import Callable

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.geometry.grid import Grid

LocateCdps = Callable[[np.ndarray], np.ndarray]  # CDP numbers (n,) to midpoints (n, 2); NaN where unknown

_WAYS = "cdp, inline,crossline or x,y"


def locate(
    name: str, keys: tuple[str, ...], places: np.ndarray, grid: Grid, locate_cdps: LocateCdps | None
) -> tuple[np.ndarray, str]:
    """Map positions (n, 2) of several distinct places, NaN for any left out, and how they were found."""
    if len(keys) == 1 and keys != ("cdp",) and not grid.is_line:
        raise DmopipeError(f"{name} places its picks by {keys[0]} alone; for a 3-D survey give {_WAYS}")
    if keys == ("cdp",):
        bins, how = _by_cdp(name, places[:, 0], grid, locate_cdps)
    elif keys[0] in ("x", "y"):
        bins, how = _by_coordinates(name, keys, places, grid)
    else:
        bins, how = _by_numbers(name, keys, places, grid)
    if grid.is_line:  # on a crooked line only the distance along it counts
        bins[:, 0] = 0
    return grid.to_map(bins), how


def _by_cdp(
    name: str, numbers: np.ndarray, grid: Grid, locate_cdps: LocateCdps | None
) -> tuple[np.ndarray, str]:
    bins = grid.to_bins(locate_cdps(numbers) if locate_cdps else np.full((len(numbers), 2), np.nan))
    known = np.isfinite(bins[:, 0])
    if 2 * known.sum() < len(numbers) and not (grid.is_line and known.sum() >= 2):
        instead = "crossline or x,y" if grid.is_line else "inline,crossline or x,y"
        raise DmopipeError(
            f"{name} has picks at CDP {_ends(numbers)}, but the survey's cdp header holds only {known.sum()} "
            f"of those {len(numbers)} numbers; place the picks by {instead}"
        )
    how = "the survey's cdp header"
    if known.all():
        return bins, how
    if grid.is_line and known.sum() >= 2:
        line = np.polynomial.Polynomial.fit(numbers[known], bins[known, 1], 1)
        misfit = np.interp(numbers, numbers[known], bins[known, 1] - line(numbers[known]))
        bins[:, 1] = line(numbers) + misfit
        return bins, f"{how}, {(~known).sum()} of them in step with the others as they have no traces"
    return bins, f"{how}, leaving out {(~known).sum()} without traces (such as CDP {numbers[~known][0]:.0f})"


def _by_coordinates(
    name: str, keys: tuple[str, ...], places: np.ndarray, grid: Grid
) -> tuple[np.ndarray, str]:
    if len(keys) == 1:
        known = "xy".index(keys[0])
        along = grid.to_map(np.array([0.0, 1.0])) - grid.origin
        if abs(along[known]) < 0.2 * grid.bin[0]:
            raise DmopipeError(
                f"{name} places its picks by {keys[0]}, which hardly changes on this line; give x,y"
            )
        places = grid.origin + (places - grid.origin[known]) / along[known] * along
    bins = grid.to_bins(places)
    # Picks may surround a small grid from afar, but not all lie further off than they are spread.
    allowed = max((np.ptp(bins, axis=0) * grid.spacing).max(), (grid.spacing * grid.shape).max())
    if (_gap(bins, grid) * grid.spacing).max() > allowed:
        raise DmopipeError(
            f"{name} has picks at x {_ends(places[:, 0])}, y {_ends(places[:, 1])}, far from the survey at "
            f"{grid.origin[0]:.0f}, {grid.origin[1]:.0f}; give them in the survey's coordinates"
        )
    return bins, " and ".join(keys)


def _by_numbers(name: str, keys: tuple[str, ...], places: np.ndarray, grid: Grid) -> tuple[np.ndarray, str]:
    if keys == ("inline",):
        raise DmopipeError(f"{name} places its picks by inline, but a 2-D line is one inline; give {_WAYS}")
    numbering = f"crosslines {_ends(grid.crosslines)}"
    if len(keys) == 1 or (grid.is_line and np.ptp(places[:, 0]) == 0):
        inlines = np.full(len(places), grid.first[0])
    else:
        inlines, numbering = places[:, 0], f"inlines {_ends(grid.inlines)}, {numbering}"
    bins = (np.stack([inlines, places[:, -1]], axis=1) - grid.first) / grid.step
    if grid.is_line:  # picks of other lines
        bins[bins[:, 0] != 0] = np.nan
    on_line = bins[np.isfinite(bins[:, 0])]
    if not len(on_line) or _gap(on_line, grid).any():
        found = ", ".join(f"{key}s {_ends(numbers)}" for key, numbers in zip(keys, places.T, strict=True))
        raise DmopipeError(
            f"{name} has picks at {found}, but the grid has {numbering}; "
            "number the grid like the picks with --corners, or place the picks by x,y"
        )
    return bins, f"this grid's numbers ({numbering})"


def _gap(bins: np.ndarray, grid: Grid) -> np.ndarray:
    """Rows and columns between the grid and the box around some positions."""
    return np.maximum(np.maximum(bins.min(axis=0) - grid.shape + 1, -bins.max(axis=0)), 0)


def _ends(values: np.ndarray) -> str:
    return f"{values.min():.0f} to {values.max():.0f}"
