"""The grid that traces' own inline and crossline numbers describe."""

from dataclasses import replace

import numpy as np

from dmopipe.geometry.grid import Grid
from dmopipe.geometry.lattice import roundest

MOST = 0.9  # of the traces must lie in the bin that they name; flexed or mistyped ones need not
_REACH = 0.6  # bins from its centre: half a bin, and some error of the fit
_LARGEST = 1e6  # beyond this the words hold coordinates or junk


def fit_numbers(numbers: np.ndarray, midpoints: np.ndarray) -> Grid | None:
    """A grid on which the midpoints (n, 2) have these inline and crossline numbers (n, 2), if there is one.

    It spans only these traces. One inline number for all makes it a line.
    """
    kept = np.abs(numbers).max(axis=1) < _LARGEST
    if not kept.any() or kept.mean() < MOST:
        return None
    # A few wild numbers would bend the fit, so it starts from the bulk and then drops its misfits.
    low, high = np.quantile(numbers[kept], (0.05, 0.95), axis=0)
    kept &= ((numbers >= 2 * low - high) & (numbers <= 2 * high - low)).all(axis=1)
    for last in (False, False, True):
        if (grid := _fitted(numbers[kept], midpoints[kept])) is None:
            return None
        miss = misfit(grid, numbers, midpoints)
        kept = miss <= (_REACH if last else max(_REACH, 3 * np.median(miss)))
    return grid if kept.mean() >= MOST else None


def misfit(grid: Grid, numbers: np.ndarray, midpoints: np.ndarray) -> np.ndarray:
    """How many bins each midpoint lies from the centre of the bin that has its numbers."""
    bins = grid.to_bins(midpoints)
    if grid.is_line:
        bins[:, 0] = 0
    return np.abs(bins - (numbers - grid.first) / grid.step).max(axis=1)


def _fitted(numbers: np.ndarray, midpoints: np.ndarray) -> Grid | None:
    if len(numbers) < 4:
        return None
    first = numbers.min(axis=0)
    step = np.gcd.reduce(numbers - first, axis=0).clip(1)
    bins = (numbers - first) // step
    rows, columns = (bins.max(axis=0) + 1).tolist()
    design, centre = bins - bins.mean(axis=0), midpoints.mean(axis=0)
    (per_row, per_column), _, rank, _ = np.linalg.lstsq(design, midpoints - centre, rcond=None)
    along, across = np.hypot(*per_column), np.hypot(*(per_row if rows > 1 else per_column))
    if columns < 3 or rank < 1 + (rows > 1) or min(along, across) < 1e-3:
        return None
    # Midpoints scatter within their bins, so take the roundest values that the scatter allows.
    scatter = (midpoints - centre - design @ (per_row, per_column)).std()
    errors = (4 * scatter / np.sqrt(len(bins)) + 1e-3) / np.maximum(design.std(axis=0), 1e-9)
    along = roundest(along, min(errors[1], 0.02 * along))
    across = roundest(across, min(errors[0], 0.02 * across)) if rows > 1 else along
    azimuth = roundest(np.degrees(np.arctan2(*per_column)), min(np.degrees(errors[1] / along), 0.5)) % 360
    mirrored = bool(rows > 1 and per_row[1] * per_column[0] < per_row[0] * per_column[1])
    grid = Grid(
        (0, 0), azimuth, (along, across), (rows, columns), (*first.tolist(),), (*step.tolist(),), mirrored
    )
    x, y = (centre - grid.to_map(bins.mean(axis=0))).round(3).tolist()
    return replace(grid, origin=(x, y))
