"""The reduce of residual statics: add the tiles' sums, pick them, and repeat until the picks settle."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dmopipe.engines.stack import StackEngine
from dmopipe.errors import DmopipeError
from dmopipe.geometry.traces import offset_of
from dmopipe.planning.job.prepared import Job
from dmopipe.planning.plans import line_numbers
from dmopipe.processing.statics.residual import Residuals, improve, stack_power
from dmopipe.processing.statics.residual_pilots import TRACES, pilot_classes
from dmopipe.processing.statics.stations import StaticsTable
from dmopipe.runtime.cluster import Resources
from dmopipe.runtime.progress import note
from dmopipe.runtime.runner import run_tasks
from dmopipe.runtime.tasks import Task
from dmopipe.steps.statics.tiles import Search, mean_fold, sum_tile
from dmopipe.storage.files import File
from dmopipe.wording import counted

_SETTLED = 0.0002  # s rms; the error left costs under 1 % of a stack's amplitude at 60 Hz
_SETTLED_GAIN = 0.03  # rms of the logarithm
# The share of its pick by which a station moves, in odd and in even passes. Where the shot and the receiver
# of the same traces share an error, both correct it, and whole steps alone would swing wider each time.
# A half step cancels that swing.
_STEPS = (1.0, 0.5)
_SAMPLED_TRACES = 50_000
_TILES_AT_ONCE = 256  # whose sums wait on the driver, unless there are more workers to keep busy
_LONGEST_STEP = 4  # samples; the interpolator is too short to filter for a longer one


@dataclass(frozen=True)
class Estimate:
    residuals: Residuals
    passes: int = 0
    is_settled: bool = False
    seen: int = 0  # stations with a trace that had a pilot
    powers: Sequence[float] = ()  # of the stack, as each pass found it


def prepare_search(
    job: Job, table: StaticsTable, max_shift: float, window: tuple[float, float] | None
) -> Search:
    """Choose the samples and the classes of the pilots, for a job that applies the starting table."""
    imaging, sampling = job.imaging, job.imaging.sampling
    step = int(np.clip(0.8 * sampling.nyquist / imaging.passband + 1e-6, 1, _LONGEST_STEP))
    samples = sampling.covering(*(window or (0, sampling.end)))[::step]
    if len(samples) * step * sampling.interval < 4 * max_shift:
        asked = "--window {:g},{:g}".format(*window) if window else "the record"
        raise DmopipeError(
            f"{asked} leaves too little to correlate: the traces run from {sampling.start:g} to "
            f"{sampling.end:g} s, and a window must hold four times --max-shift, which is {max_shift:g} s"
        )
    source, receiver = job.survey.sample_positions(_SAMPLED_TRACES)
    offsets = offset_of(receiver - source)
    used = offsets[(offsets >= job.offsets[0]) & (offsets <= imaging.max_offset)]
    fold = mean_fold(job) * len(used) / len(offsets)
    classes = pilot_classes(used if len(used) else offsets, fold, imaging.grid.is_line)
    # A shot and a receiver may each move by the largest shift.
    engine = StackEngine(replace(imaging, max_delay=imaging.max_delay + 2 * max_shift))
    return Search(replace(job, engine=engine), table, samples, max_shift, classes)


def estimate_residuals(search: Search, most_passes: int, resources: Resources, record: File) -> Estimate:
    """Each pass is saved in `record`, from which the same search goes on if it is stopped."""
    imaging, table, identity = search.job.imaging, search.table, _identity(search)
    xy = np.concatenate([table.sources.xy, table.receivers.xy])
    places = imaging.grid.to_bins(xy) * imaging.grid.spacing / max(imaging.max_offset, imaging.grid.bin[0])
    estimate = _recall(record, identity) or Estimate(Residuals.none(len(xy)))
    if estimate.passes:
        note(f"resuming: {estimate.passes} of the passes are already done")

    while estimate.passes < most_passes and not estimate.is_settled:
        old, number = estimate.residuals, estimate.passes + 1
        sums = _sum_survey(search, old, f"statics, pass {number}", resources)
        step = _STEPS[estimate.passes % len(_STEPS)]
        new = improve(old, sums, search.interval, search.max_shift, places, len(table.sources.xy), step)
        moved, weights = new.distance(old), new.traces / max(new.traces.sum(), 1)
        scaled = np.sqrt(weights @ np.log(np.abs(new.gain / old.gain)) ** 2)
        is_settled = bool(moved < step * _SETTLED and scaled < step * _SETTLED_GAIN)
        seen, powers = int(np.count_nonzero(sums[:, TRACES])), [*estimate.powers, stack_power(sums)]
        estimate = Estimate(new, number, is_settled, seen, powers)
        _remember(record, identity, estimate)
        note(
            f"Pass {number}: picks at {np.count_nonzero(new.traces):,} of {counted(len(xy), 'station')}; "
            f"statics changed by {1e3 * moved:.2f} ms rms and gains by {100 * scaled:.0f} %"
        )
    return estimate


def _sum_survey(search: Search, residuals: Residuals, title: str, resources: Resources) -> np.ndarray:
    capacity, layout = resources.capacity(), search.job.layout
    tiles, spare = search.tiles(capacity)
    tasks = [
        Task(
            "correlate il {}-{}, xl {}-{}".format(*np.ravel(line_numbers(layout, tile))),
            partial(sum_tile, search, residuals, tile, spare),
            tile,
        )
        for tile in tiles
    ]
    sums, count = np.zeros(search.sums_shape), max(_TILES_AT_ONCE, 4 * capacity.workers)
    for first in range(0, len(tasks), count):
        part = f", part {first // count + 1} of {-(-len(tasks) // count)}" if len(tasks) > count else ""
        for stations, found in run_tasks(title + part, tasks[first : first + count], resources):
            sums[stations] += found
    return sums


def _identity(search: Search) -> str:
    decisive = search.job.identity, search.samples, search.max_shift, search.classes
    digest = hashlib.sha256(repr(decisive).encode())
    for stations in (search.table.sources, search.table.receivers):
        digest.update(np.column_stack([stations.xy, stations.static, stations.gain]).tobytes())
    return digest.hexdigest()


def _remember(record: File, identity: str, estimate: Estimate) -> None:
    residuals = {name: values.tolist() for name, values in vars(estimate.residuals).items()}
    record.write(json.dumps({**vars(estimate), "residuals": residuals, "search": identity}).encode())


def _recall(record: File, identity: str) -> Estimate | None:
    """None if there is no record, or it is damaged, or it belongs to another search."""
    if not record.exists():
        return None
    try:
        saved = json.loads(record.read())
        if saved.pop("search") != identity:
            return None
        residuals = Residuals(**{name: np.array(values) for name, values in saved.pop("residuals").items()})
        return Estimate(residuals, **saved)
    except (ValueError, KeyError, TypeError, AttributeError):
        return None
