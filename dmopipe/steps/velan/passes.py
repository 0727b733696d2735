"""Velocity analysis after DMO: image a few gathers, pick them, and go round until the picks stand still.

DMO after the wrong NMO leaves dipping events a little off, so the first picks are only a better start.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dmopipe.formats.tables.velocity_columns import LENGTHS
from dmopipe.geometry.window import Window
from dmopipe.planning.job.prepared import Job
from dmopipe.planning.job.reading import Tally
from dmopipe.planning.plans import line_numbers
from dmopipe.processing.picking.events import as_picks, pick_events, trial_velocities
from dmopipe.processing.picking.semblance import velocity_spectrum
from dmopipe.processing.picking.smoothing import FASTEST_ROCK, error_bounds, plausible, smooth_velocities
from dmopipe.runtime.progress import note
from dmopipe.runtime.tasks import Outcome, Task
from dmopipe.steps.velan.gathers import gather_engine, image_gathers
from dmopipe.steps.velan.journal import Journal
from dmopipe.steps.velan.picked import Picked
from dmopipe.steps.velan.places import Places
from dmopipe.velocity import ETA_LIMITS
from dmopipe.velocity.field import VelocityField
from dmopipe.wording import counted

WITHOUT_DMO = {"operator": "none", "engine": "slice", "squeeze": None}

_SETTLED = 0.005  # a change of velocity that is not worth another pass
_UNSETTLED = 0.7  # share of a pass's change that counts as error: on synthetics the next is less
_LONGEST_LEAP = 2.0  # times the last step of the picks
_SCANNED = (0.55, 1.9)  # times the slowest and the fastest velocity in use
_ROW_INTERVAL = 0.1  # s between the rows of the table
SPECTRUM_BYTES = 130, 100  # for each sample of the gathers, and for each of a spectrum


def job_with(job: Job, velocity: VelocityField, **changes: Any) -> Job:
    """The job with another velocity, and perhaps other settings. Its statics are not read again."""
    settings, statics = job.settings.model_copy(update=changes), job.statics.table if job.statics else None
    return Job.prepare(job.survey, settings, velocity, statics, floating=True)


def table_times(job: Job) -> np.ndarray:
    end = job.imaging.sampling.end
    step = _ROW_INTERVAL * np.ceil(end / 8)
    return (step * np.arange(np.ceil(end / step - 1e-9) + 1)).round(6)


def pick_velocities(job: Job, places: Places, passes: int, journal: Journal) -> Picked:
    """Pick at the places, starting from the job's velocity, until a pass settles or finds nothing."""
    times, used, fastest = table_times(job), places.used, FASTEST_ROCK / LENGTHS[job.survey.units]
    field, positions = job.imaging.velocity, job.imaging.grid.to_map(places.bins)
    start = field.rms(positions, times)
    events = [as_picks([])] * len(start)
    unknown = np.full(start[used].shape, np.inf)
    picked = Picked(
        job,
        places.bins[used],
        places.halves[used],
        times,
        events[: len(used)],
        start[used],
        start[used],
        unknown,
        field.eta(positions[used], times).clip(*ETA_LIMITS).round(4) if field.has_eta else None,
    )
    given, history = start[used], []
    for number in range(1, passes + 1):
        if number > 1:
            job = job_with(job, replace(picked, velocities=given).field)
        tasks = [window_task(f"pick {at + 1}:", job, places.supergather(job, at), _pick) for at in used]
        for at, found in zip(used, journal.run(f"velan, pass {number}", tasks), strict=True):
            events[at] = as_picks(found)
        counts = list(map(len, events))
        if not any(counts):
            break
        velocities = smooth_velocities(events, places.neighbours, times, start, fastest).round(1)
        errors = error_bounds(events, places.neighbours, times, velocities, is_line=job.imaging.grid.is_line)[
            used
        ]
        history.append(np.log([given, velocities[used]]))
        picked = replace(picked, job=job, events=[events[at] for at in used], velocities=velocities[used])
        moved, ahead = np.abs(velocities[used] / given - 1), _still_to_come(picked, history)
        given = plausible(times, velocities[used] * np.exp(ahead), fastest).round(1)
        changes, left = picked.at_events(moved), picked.at_events(np.abs(ahead))
        tolerances = np.maximum(np.concatenate(picked.events)["error"] / 2, _SETTLED)
        # Input that is already corrected is tied to the velocities it was corrected with.
        final = job.settings.nmo_applied
        settled = final or bool(np.quantile(np.maximum(changes, left) / tolerances, 0.9) < 1)
        unsettled = np.maximum(_UNSETTLED * moved, 2 * np.abs(ahead))
        picked = replace(picked, errors=np.hypot(errors, unsettled), settled=settled)
        note(
            f"Pass {number}: {counted(picked.count, 'event')} at {np.count_nonzero(counts)} of "
            f"{counted(len(used), 'place')}; velocities changed by {100 * np.quantile(changes, 0.9):.1f} %"
        )
        if settled:
            break
    return picked


def scanned_velocities(job: Job) -> np.ndarray:
    velocity, times = job.imaging.velocity, np.maximum(job.imaging.sampling.times(), 0)
    return trial_velocities(
        _SCANNED[0] * velocity.slowest(times).min(), _SCANNED[1] * velocity.fastest(times).max()
    )


def window_task(verb: str, job: Job, window: Window, work: Callable[[Job, Window], Outcome]) -> Task:
    inlines, crosslines = line_numbers(job.layout, window)
    name = "{} il {}-{}, xl {}-{}".format(verb, *inlines, *crosslines)
    return Task(name, partial(work, job, window), window)


def pass_memory(job: Job, windows: list[Window]) -> int:
    """Peak bytes of imaging the largest of these windows, or of scanning its gathers."""
    samples, engine = range(job.imaging.sampling.count), gather_engine(job)
    largest = max(windows, key=lambda window: window.bins)
    # Balancing holds the gains and the result beside a batch.
    imaged = max(map(engine.memory, {*windows})) + 3 * job.survey.batch_bytes(samples)
    sizes = largest.bins * job.imaging.classes.count, len(scanned_velocities(job))
    return max(imaged, int(np.dot(SPECTRUM_BYTES, sizes)) * len(samples))


def _still_to_come(picked: Picked, history: list[np.ndarray]) -> np.ndarray:
    """How much further (place, time) the logarithm of the picks is heading, by the secant method.

    `history` has that logarithm before and after each pass. Steep events follow the gradient that shaped
    the operator, so a wrong gradient would otherwise lose only a third of itself in a pass.
    """
    if len(history) < 2:
        return np.zeros(picked.velocities.shape)
    before, last = (picked.at_events(found - given) for given, found in history[-2:])
    leap = last @ (before - last) / (np.sum((before - last) ** 2) + 1e-12)
    return np.clip(leap, 0, _LONGEST_LEAP) * (history[-1][1] - history[-2][1])


def _pick(job: Job, window: Window) -> Outcome:
    tally = Tally()
    gathers = image_gathers(job, window, tally)
    found = pick_events(velocity_spectrum(gathers, scanned_velocities(job))).tolist() if gathers else []
    return Outcome(tally.samples, tally.bytes_read, found)
