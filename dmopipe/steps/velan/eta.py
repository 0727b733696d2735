"""The scan for eta: passes at a few places in one smooth earth, which then starts the picking."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from dmopipe.geometry.window import Window
from dmopipe.planning.job.prepared import Job
from dmopipe.planning.job.reading import Tally
from dmopipe.processing.picking.anisotropy import Earth, find_clues, refine
from dmopipe.processing.picking.events import pick_events
from dmopipe.processing.picking.semblance import velocity_spectrum
from dmopipe.runtime.progress import note
from dmopipe.runtime.tasks import Outcome
from dmopipe.steps.velan.gathers import image_gathers, stack_slopes
from dmopipe.steps.velan.journal import Journal
from dmopipe.steps.velan.passes import job_with, scanned_velocities, table_times, window_task
from dmopipe.steps.velan.places import Places
from dmopipe.velocity.field import VelocityField

_WIDEST, _WIDEST_SHARE = 0.05, 1 / 3  # an eta is worth having if its error is within either
_MOST_PLACES = 12
_MOST_PASSES = 10
_SETTLED = 0.01  # a change of eta, or of the logarithm of velocity, that is not worth another pass


@dataclass(frozen=True)
class EtaScan:
    earth: Earth
    times: np.ndarray
    errors: np.ndarray  # (time,) bounds on those of effective eta

    @property
    def doubt(self) -> np.ndarray:
        """The errors (time,) over the widest that are of use."""
        return self.errors / np.maximum(
            _WIDEST, _WIDEST_SHARE * np.abs(self.earth.function.interval_eta(self.times))
        )

    @property
    def is_determined(self) -> bool:
        return bool(self.doubt.min() <= 1)

    def describe(self, *, has_start: bool) -> str:
        """`has_start` says whether the velocities to start from had an eta."""
        if not self.is_determined:
            return (
                f"Eta is not determined to within {_WIDEST:g}: that needs clear reflections at offsets of "
                "about twice their depth, or different dips at one depth. The picks "
                + ("keep the eta of the start" if has_start else "are isotropic")
            )
        known = self.doubt <= 1
        times, etas = self.times[known], self.earth.function.eta(self.times[known]).round(2) + 0.0
        span = " to ".join(dict.fromkeys(f"{eta:.2f}" for eta in (etas.min(), etas.max())))
        text = f"Eta: effective {span} from {times[0]:g} to {times[-1]:g} s"
        text += f", typically within {np.median(self.errors[known]):.2f}"
        return text if known.all() else f"{text}; at other times it is not determined, and is only carried on"


def scan_eta(job: Job, places: Places, journal: Journal) -> EtaScan:
    """The job's operator must be the exact one, and its velocity is the start."""
    times, chosen = table_times(job), places.spread(_MOST_PLACES)
    earth, hopeless = Earth.like(job.imaging.velocity.reference, times[-1]), 0
    for number in range(1, _MOST_PASSES + 1):
        trial, work = job_with(job, VelocityField.uniform(earth.function)), partial(_clues, earth=earth)
        tasks = [window_task(f"eta {at + 1}:", trial, places.supergather(job, at), work) for at in chosen]
        clues = [np.array(rows) for rows in journal.run(f"velan, eta pass {number}", tasks)]
        if not any(map(len, clues)):
            return EtaScan(earth, times, np.full(len(times), np.inf))
        before, (earth, errors) = earth.function, refine(earth, clues, times)
        doubt = EtaScan(earth, times, errors).doubt
        best = doubt <= max(1, doubt.min())
        moved = np.abs(earth.function.eta(times) - before.eta(times))
        faster = np.abs(np.log(earth.function.rms(times) / before.rms(times)))
        note(
            f"Eta, pass {number}: {np.median(earth.function.eta(times[best])):.3f}, "
            f"at best within {errors.min():.3f}"
        )
        hopeless = hopeless + 1 if doubt.min() > 2 else 0
        if max(moved[best].max(), faster[best].max()) < _SETTLED or hopeless == 2:
            break
    # What the last pass changed may be still to come.
    return EtaScan(earth, times, np.hypot(errors, moved))


def _clues(job: Job, window: Window, earth: Earth) -> Outcome:
    tally, rows = Tally(), []
    if gathers := image_gathers(job, window, tally):
        picks = pick_events(velocity_spectrum(gathers, scanned_velocities(job)))
        slopes = stack_slopes(job, window, gathers)
        rows = find_clues(earth, gathers, picks, slopes, is_line=job.imaging.grid.is_line).tolist()
    return Outcome(tally.samples, tally.bytes_read, rows)
