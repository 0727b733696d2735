"""Velocity analysis after DMO: image a few gathers, pick them, and go round until the picks stand still.

DMO after the wrong NMO leaves dipping events a little off, so the first picks are only a better start.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import count

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.geometry.window import Window
from dmopipe.pipeline.blocks import Tally
from dmopipe.pipeline.job import Job
from dmopipe.pipeline.plans import line_numbers
from dmopipe.pipeline.running.cluster import Resources
from dmopipe.pipeline.running.progress import note
from dmopipe.pipeline.running.runner import run_tasks
from dmopipe.pipeline.running.tasks import Outcome, Task
from dmopipe.pipeline.settings import DmoSettings
from dmopipe.processing.picking.events import PICK, pick_events, trial_velocities
from dmopipe.processing.picking.semblance import Gathers, velocity_spectrum
from dmopipe.processing.picking.smoothing import smooth_velocities, straight_trend
from dmopipe.steps.velan.places import Places, image_gathers, supergather, window_around
from dmopipe.store.survey import Survey
from dmopipe.store.urls import display
from dmopipe.velocity.field import VelocityField
from dmopipe.velocity.function import VelocityFunction
from dmopipe.wording import counted, size_text

SORTING = {"offset_classes": 24, "offset_edges": None, "azimuth_sectors": 1}  # of the gathers

_MOST_PASSES = 5
_SETTLED = 0.005  # a change of velocity that is not worth another pass
_LEAST_FOLD = 10
_LOOSE = 0.02  # a typical event's error, beyond which the user is warned
_SCANNED = (0.55, 1.9)  # times the slowest and the fastest velocity in use
_ROW_INTERVAL = 0.1  # s between the rows of the table
_PANEL_COLUMNS = 15  # either side of the pictured place
_SCAN_BYTES = 130, 60  # for each sample of the gathers, and for each of a spectrum


@dataclass(frozen=True)
class Picked:
    """The result of the last pass, at the places that have traces."""

    job: Job  # of that pass
    bins: np.ndarray  # (place, 2)
    times: np.ndarray
    velocities: np.ndarray  # (place, time) rms
    events: list[np.ndarray]  # the PICK records of each place
    start: np.ndarray  # (place, time)
    doubt: str = ""  # why the picks may be wrong

    @property
    def positions(self) -> np.ndarray:
        return self.job.imaging.grid.to_map(self.bins).round(2)

    @property
    def numbers(self) -> np.ndarray:
        """Inline and crossline (place, 2)."""
        grid = self.job.imaging.grid
        return self.bins * grid.step + grid.first

    @property
    def field(self) -> VelocityField:
        """The picks, for the next pass."""
        functions = [VelocityFunction.from_rms(self.times, row) for row in self.velocities]
        means = self.velocities.mean(axis=0), self.start.mean(axis=0)
        trend = straight_trend(np.concatenate(self.events), self.times, *means)
        return replace(
            VelocityField.at(self.positions, functions), trend=VelocityFunction.from_rms(self.times, trend)
        )

    @property
    def scanned(self) -> np.ndarray:
        return scanned_velocities(self.job)

    def panel(self, place: int) -> Window:
        """The short stretch of an inline that the picture of a place shows."""
        return window_around(self.job.imaging, self.bins[place], 0, _PANEL_COLUMNS)

    def table(self) -> str:
        """CSV for `dmo --velocity`, which places the picks by x and y and so works on any grid."""
        units = self.job.survey.units
        lines = [f"inline,crossline,x ({units}),y ({units}),time (s),vrms ({units}/s)"]
        for (inline, crossline), (x, y), row in zip(
            self.numbers, self.positions, self.velocities, strict=True
        ):
            place = f"{inline},{crossline},{x:.2f},{y:.2f}"
            lines += [f"{place},{time:g},{speed:.1f}" for time, speed in zip(self.times, row, strict=True)]
        return "\n".join(lines) + "\n"


def pick_velocities(
    survey: Survey, settings: DmoSettings, spacing: float | None, resources: Resources
) -> Picked:
    """Pick at places `spacing` apart, starting from the settings' velocity."""
    job = Job.prepare(survey, settings.model_copy(update=SORTING))
    imaging = job.imaging
    places = Places.spread(imaging.grid, spacing, imaging.max_offset)
    _refuse_small_budget(job, resources)
    for text in job.notes:
        note(text)
    step = _ROW_INTERVAL * np.ceil(imaging.sampling.end / 8)
    times = (step * np.arange(np.ceil(imaging.sampling.end / step - 1e-9) + 1)).round(6)
    start = imaging.velocity.rms(imaging.grid.to_map(places.bins), times)

    for number in count(1):
        tasks = [_task("pick", job, supergather(imaging, place), _pick_window) for place in places.bins]
        found = run_tasks(f"velan, pass {number}", tasks, resources)
        events = [np.empty(0, PICK) if picks is None else picks for picks in found]
        live = np.flatnonzero([picks is not None for picks in found])
        counts = list(map(len, events))
        if not any(counts):
            raise _nothing_found(job, len(live), len(found))
        velocities = smooth_velocities(events, places.neighbours, times, start).round(1)
        picked = Picked(
            job, places.bins[live], times, velocities[live], [events[at] for at in live], start[live]
        )
        change, settled = _change(picked)
        note(
            f"Pass {number}: {counted(sum(counts), 'event')} at {np.count_nonzero(counts)} of "
            f"{counted(len(found), 'place')}; velocities changed by {100 * change:.1f} %"
        )
        # Input that is already corrected is tied to the velocities it was corrected with.
        settled = settled or settings.nmo_applied
        if settled or number == _MOST_PASSES:
            break
        job = Job.prepare(survey, job.settings, picked.field)
    return replace(picked, doubt=_doubt(picked, settled))


def gathers_to_show(picked: Picked, place: int, resources: Resources) -> list[Gathers | None]:
    """The panel of a place, with NMO by the picks: without DMO, then with it."""
    survey, settings = picked.job.survey, picked.job.settings
    field = picked.job.imaging.velocity if settings.nmo_applied else picked.field
    plain = settings.model_copy(update={"operator": "none", "engine": "slice", "squeeze": None})
    tasks = [
        _task(verb, Job.prepare(survey, each, field), picked.panel(place), _image_window)
        for verb, each in (("nmo", plain), ("dmo", settings))
    ]
    return run_tasks("velan, picture", tasks, resources)


def scanned_velocities(job: Job) -> np.ndarray:
    velocity, times = job.imaging.velocity, np.maximum(job.imaging.sampling.times(), 0)
    return trial_velocities(
        _SCANNED[0] * velocity.slowest(times).min(), _SCANNED[1] * velocity.fastest(times).max()
    )


def _task(verb: str, job: Job, window: Window, work: Callable[[Job, Window], Outcome]) -> Task:
    inlines, crosslines = line_numbers(job.layout, window)
    name = "{} il {}-{}, xl {}-{}".format(verb, *inlines, *crosslines)
    return Task(name, partial(work, job, window), window)


def _image_window(job: Job, window: Window) -> Outcome:
    tally = Tally()
    gathers = image_gathers(job, window, tally)
    return Outcome(tally.samples, tally.bytes_read, gathers)


def _pick_window(job: Job, window: Window) -> Outcome:
    imaged = _image_window(job, window)
    if imaged.value is None:
        return imaged
    return replace(imaged, value=pick_events(velocity_spectrum(imaged.value, scanned_velocities(job))))


def _change(picked: Picked) -> tuple[float, bool]:
    """How far the pass moved nine events in ten, and whether that is lost in their errors."""
    used = picked.job.imaging.velocity.rms(picked.positions, picked.times)
    changes = np.concatenate(
        [
            np.interp(events["time"], picked.times, np.abs(ratio - 1))
            for events, ratio in zip(picked.events, picked.velocities / used, strict=True)
        ]
    )
    tolerances = np.maximum(np.concatenate(picked.events)["error"] / 2, _SETTLED)
    return float(np.quantile(changes, 0.9)), bool(np.quantile(changes / tolerances, 0.9) < 1)


def _doubt(picked: Picked, settled: bool) -> str:
    events = np.concatenate(picked.events)
    error = np.median(events["error"])
    reasons = {
        "have not settled": not settled,
        f"rest on only {counted(len(events), 'event')}": len(events) < max(len(picked.bins), 2),
        f"are uncertain by about {100 * error:.0f} %": error > _LOOSE,
    }
    found = " and ".join(reason for reason, holds in reasons.items() if holds)
    return found and f"The picks {found}"


def _nothing_found(job: Job, live: int, places: int) -> DmopipeError:
    if not live:
        return DmopipeError(
            f"none of {places} places in {display(job.survey.url)} has traces of several offsets; "
            "velan needs prestack data, and on a patchy survey a smaller --spacing"
        )
    start = f"no reflection stands out in {display(job.survey.url)}"
    if (fold := job.survey.live / np.prod(job.imaging.grid.shape)) < _LEAST_FOLD:
        return DmopipeError(
            f"{start}, whose mean fold is {fold:.2g}; velan needs about {_LEAST_FOLD} or more, "
            "so ingest more shots, or give dmo velocities from elsewhere"
        )
    scanned = scanned_velocities(job)
    return DmopipeError(
        f"{start} between {scanned[0]:.0f} and {scanned[-1]:.0f} {job.survey.units}/s; "
        "try another --velocity, or --top-mute and --statics"
    )


def _refuse_small_budget(job: Job, resources: Resources) -> None:
    imaging, budget = job.imaging, resources.capacity().memory
    middle, samples = np.array(imaging.grid.shape) // 2, range(imaging.sampling.count)
    windows = supergather(imaging, middle), window_around(imaging, middle, 0, _PANEL_COLUMNS)
    imaged = max(map(job.engine.memory, windows)) + job.survey.batch_bytes(samples)
    scanned = np.dot(_SCAN_BYTES, (windows[0].bins * imaging.classes.count, len(scanned_velocities(job))))
    if (needed := max(imaged, int(scanned) * len(samples))) > budget:
        raise DmopipeError(
            f"--memory {size_text(budget)} for each worker cannot hold the gathers of one place; "
            f"give at least {size_text(needed, up=True)}"
        )
