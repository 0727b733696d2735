"""The gathers that the picture shows, and which place they come from."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from dmopipe.geometry.window import Window
from dmopipe.planning.job.prepared import Job
from dmopipe.planning.job.reading import Tally
from dmopipe.processing.picking.semblance import constant_velocity_stacks, velocity_spectrum
from dmopipe.runtime.cluster import Resources
from dmopipe.runtime.runner import run_tasks
from dmopipe.runtime.tasks import Outcome
from dmopipe.steps.velan.gathers import image_gathers
from dmopipe.steps.velan.passes import WITHOUT_DMO, job_with, scanned_velocities, window_task
from dmopipe.steps.velan.picked import Picked
from dmopipe.steps.velan.places import window_around
from dmopipe.view.plots.velan import Curves, Panels, draw_velan, stacking_velocities

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PANEL_COLUMNS = 10  # either side of the place, at least


def panel(job: Job, place: np.ndarray, half: int) -> Window:
    """The short stretch of an inline that the picture shows, with the next on each side to give the dip."""
    return window_around(job, place, 1, max(_PANEL_COLUMNS, half))


def draw_picks(
    picked: Picked, wanted: tuple[int, int] | None, warning: str, resources: Resources
) -> "Figure":
    """The place nearest the inline and crossline wanted, with NMO by the picks."""
    job, place = picked.job, _place_to_show(picked, wanted)
    if picked.count and not job.settings.nmo_applied:
        job = job_with(job, picked.field)
    plain = job_with(job, job.imaging.velocity, **WITHOUT_DMO)
    curves = Curves(
        picked.times,
        picked.start[place],
        picked.velocities[place],
        picked.errors[place],
        picked.events[place],
        None if picked.etas is None else picked.etas[place],
        picked.eta_errors,
    )
    at, half = picked.bins[place], int(picked.halves[place])
    window = panel(job, at, half)
    work = partial(_panels, at=at, half=half, speeds=stacking_velocities(curves))
    tasks = [window_task("nmo", plain, window, work), window_task("dmo", job, window, work)]
    without, corrected = run_tasks("velan, picture", tasks, resources)
    title = "Velocity analysis at inline {}, crossline {}".format(*picked.numbers[place])
    return draw_velan(without, corrected, curves, title=title, warning=warning, units=job.survey.units)


def _panels(job: Job, window: Window, at: np.ndarray, half: int, speeds: np.ndarray) -> Outcome:
    tally = Tally()
    gathers = image_gathers(job, window, tally)
    if gathers is None:
        return Outcome(tally.samples, tally.bytes_read)
    cube = gathers.amplitude.reshape(*window.shape[:2], *gathers.amplitude.shape[1:])
    row, column = at - (window.rows.start, window.columns.start)
    near = cube[:, max(column - half, 0) : column + half + 1].reshape(-1, *cube.shape[2:])
    scanned = scanned_velocities(job)
    panels = Panels(
        gathers.sampling.times(),
        scanned,
        velocity_spectrum(replace(gathers, amplitude=near), scanned).semblance.astype(np.float32),
        gathers.offsets,
        cube[row, column].copy(),
        job.imaging.grid.crosslines[window.columns],
        speeds,
        constant_velocity_stacks(replace(gathers, amplitude=cube[row]), speeds),
    )
    return Outcome(tally.samples, tally.bytes_read, panels)


def _place_to_show(picked: Picked, wanted: tuple[int, int] | None) -> int:
    """The place nearest the one wanted, or else the most central of those with the usual number of events."""
    grid = picked.job.imaging.grid
    if wanted is not None:
        bins = (np.array(wanted) - grid.first) / grid.step
        return int(np.hypot(*((picked.bins - bins) * grid.spacing).T).argmin())
    counts = np.array(list(map(len, picked.events)))
    usual = np.median(counts[counts > 0]) if picked.count else 0
    distances = np.hypot(*(picked.positions - picked.positions.mean(axis=0)).T)
    return int(np.where(counts >= usual, distances, np.inf).argmin())
