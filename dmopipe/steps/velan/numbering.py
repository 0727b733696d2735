"""CDP numbers for the places of the picks, which HANDVEL cards and Seismic Unix know them by."""

import numpy as np
from scipy.spatial import KDTree

from dmopipe.formats.tables.velocity_forms import functions_text
from dmopipe.geometry.grid import Grid
from dmopipe.geometry.records import live_rows, midpoints
from dmopipe.runtime.progress import note
from dmopipe.steps.velan.picked import Picked
from dmopipe.store.survey import Survey


def by_cdp(picked: Picked, form: str) -> str:
    """The picks as "handvel" or "su", in such a way that `--velocity` puts them back where they were made."""
    survey, grid = picked.job.survey, picked.job.imaging.grid
    cdps, misfit = _from_headers(survey, grid, picked.bins)
    if not misfit <= 1:
        cdps = picked.numbers[:, 1] if grid.is_line else picked.bins @ (grid.shape[1], 1) + 1
        cdps = cdps + max(1 - cdps.min(), 0)
        note(
            "The survey's cdp header does not number these bins, so the picks' CDPs count the bins along "
            "the inlines. Keep the file's comments, which give their x and y"
        )
    # Comments only where the CDPs alone would move the picks.
    positions = [f"x {x:.2f} y {y:.2f} {survey.units}" for x, y in picked.positions]
    cdps = cdps.astype(int)
    return functions_text(form, cdps, picked.times, picked.velocities, [] if misfit < 0.01 else positions)


def _from_headers(survey: Survey, grid: Grid, bins: np.ndarray) -> tuple[np.ndarray, float]:
    """The CDP of the trace nearest each bin, and how many bins the worst of them lies from its own."""
    axes = slice(int(grid.is_line), 2)  # on a crooked line only the distance along it counts
    cdps, nearest = np.zeros(len(bins), int), np.full(len(bins), np.inf)
    for chunk in range(survey.geometry.counts[0]):
        if len(rows := live_rows(survey.read_geometry(chunk))):
            distance, row = KDTree(grid.to_bins(midpoints(rows))[:, axes]).query(bins[:, axes])
            cdps, nearest = (
                np.where(distance < nearest, rows["cdp"][row], cdps),
                np.minimum(distance, nearest),
            )
    misfit = np.abs(grid.to_bins(survey.cdp_midpoints(cdps)) - bins)[:, axes]
    return cdps, float(misfit.max()) if cdps.min() > 0 and len({*cdps}) == len(cdps) else np.inf
