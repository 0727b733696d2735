"""A start where none is given: a scan of plain CMP supergathers over every plausible velocity."""

from dataclasses import replace
from functools import partial

import numpy as np

from dmopipe.formats.tables.velocity_columns import LENGTHS
from dmopipe.geometry.window import Window
from dmopipe.planning.job.prepared import Job
from dmopipe.planning.job.reading import Tally
from dmopipe.processing.picking.events import as_picks, pick_events, trial_velocities
from dmopipe.processing.picking.semblance import Gathers, pooled_spectrum
from dmopipe.processing.picking.smoothing import first_trend
from dmopipe.runtime.progress import note
from dmopipe.runtime.tasks import Outcome, Task
from dmopipe.steps.velan.gathers import balanced_traces
from dmopipe.steps.velan.journal import Journal
from dmopipe.steps.velan.passes import SPECTRUM_BYTES
from dmopipe.steps.velan.places import Places
from dmopipe.velocity.field import VelocityField
from dmopipe.velocity.function import VelocityFunction
from dmopipe.wording import counted

PLAUSIBLE = (1000.0, 9000.0)  # m/s: room for a whole peak round any rock's velocity
_SCAN_TRACES = 240  # those nearest a place; more would smear dipping events
_USUAL = 3000.0  # m/s. The passes look from about half to twice their start
_MOST_PLACES = 6
_NOISE_GAIN = 4.0  # a stack of noise passes this, in power, one time in fifty


def first_scan(job: Job, places: Places, times: np.ndarray, journal: Journal) -> VelocityField:
    """One function for the whole survey. The job must be one without DMO."""
    windows = [places.supergather(job, place) for place in places.spread(_MOST_PLACES)]
    task = Task("scan of CMP supergathers", partial(_scan, job, windows))
    events, units = as_picks(journal.run("velan, first scan", [task])[0]), job.survey.units
    if not len(events):
        usual = round(_USUAL / LENGTHS[units])
        note(f"Start: {usual} {units}/s, since nothing stands out in CMP supergathers before DMO")
        return VelocityField.uniform(VelocityFunction.constant(usual))
    trend = first_trend(events, times).round(1)
    note(
        f"Start: {trend[0]:.0f} to {trend[-1]:.0f} {units}/s, "
        f"from {counted(len(events), 'event')} in CMP supergathers"
    )
    return VelocityField.uniform(VelocityFunction.from_rms(times, trend))


def scan_memory(job: Job) -> int:
    """Peak bytes of the scan. A class of one trace has its own tables, which double its size."""
    samples, sizes = range(job.imaging.sampling.count), (2 * _SCAN_TRACES, len(trial_velocities(*PLAUSIBLE)))
    return int(np.dot(SPECTRUM_BYTES, sizes)) * len(samples) + 4 * job.survey.batch_bytes(samples)


def _scan(job: Job, windows: list[Window]) -> Outcome:
    tally = Tally()
    trials = trial_velocities(*np.divide(PLAUSIBLE, LENGTHS[job.survey.units]))
    spectrum = pooled_spectrum((_supergather(job, window, tally) for window in windows), trials)
    # Semblance is highest where the mute leaves few traces, as on first breaks. Gain counts the traces.
    excess = np.maximum(spectrum.gain - _NOISE_GAIN, 0)
    events = pick_events(replace(spectrum, semblance=excess / max(excess.max(), _NOISE_GAIN)))
    return Outcome(tally.samples, tally.bytes_read, events.tolist())


def _supergather(job: Job, window: Window, tally: Tally) -> Gathers:
    """The traces nearest the window's middle, each as a class of its own, without NMO."""
    imaging, count = job.imaging, job.imaging.sampling.count
    centre = imaging.grid.to_map(np.array([np.mean(window.rows), np.mean(window.columns)]))
    amplitude, facts = np.empty((0, count), np.float32), np.empty((0, 3))
    for traces in balanced_traces(job, window, tally):
        ends = traces.first_sample, count - traces.first_sample - traces.amplitude.shape[1]
        amplitude = np.concatenate([amplitude, np.pad(traces.amplitude, ((0, 0), ends))])
        facts = np.r_[facts, np.c_[np.hypot(*(traces.midpoint - centre).T), traces.offset, traces.delay]]
        nearest = np.argsort(facts[:, 0], kind="stable")[:_SCAN_TRACES]
        amplitude, facts = amplitude[nearest], facts[nearest]
    _, offsets, delays = facts.T
    top = np.interp(offsets, *np.transpose(imaging.top_mute or [(0, -np.inf)]))
    live = imaging.sampling.times() + delays[:, None] >= top[:, None]
    without_nmo = np.full(count, np.inf), np.ones(count)
    return Gathers(
        amplitude[None], live, offsets, imaging.sampling, *without_nmo, imaging.stretch_mute, -delays[:, None]
    )
