"""Writes a cube block by block, and takes up an unfinished one under any plan."""

import pickle
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np

from dmopipe.geometry.window import Window
from dmopipe.planning.job.prepared import Job
from dmopipe.planning.planner import make_plan
from dmopipe.planning.plans import Group, Plan, block_name
from dmopipe.runtime.cluster import Resources
from dmopipe.runtime.progress import note
from dmopipe.runtime.runner import run_tasks
from dmopipe.runtime.tasks import Task, window_of
from dmopipe.settings.requests import understand
from dmopipe.steps.dmo.graph import group_tasks, stored_groups
from dmopipe.steps.dmo.work import Work, begin_cube
from dmopipe.storage.urls import Location
from dmopipe.store.cube import Cube
from dmopipe.store.lifecycle import Output
from dmopipe.store.scratch import remove_partials
from dmopipe.surveys.datasets import as_stored
from dmopipe.wording import duration_text, size_text

if TYPE_CHECKING:
    import xarray as xr

_WORTH_ADVICE = 60.0  # predicted seconds, beside which a second plan costs little


def write_cube(
    survey: "Location | xr.Dataset",
    out: Location,
    settings: Mapping[str, Any],
    resources: Resources,
    overwrite: bool = False,
) -> Cube:
    """Run the job, or what is left of it. Whatever can be refused is refused before `out` is touched."""
    with as_stored(survey, out, resources) as location:
        return _write_cube(
            Job.prepare(*understand(location, settings), resources=resources), out, resources, overwrite
        )


def _write_cube(job: Job, out: Location, resources: Resources, overwrite: bool) -> Cube:
    if job.settings.least_squares:
        from dmopipe.steps.dmo.least_squares import write_inverted

        return write_inverted(job, out, resources, overwrite)
    planned = partial(make_plan, job, *resources.capacity(), machine=resources.machine())
    plan = planned()
    output = begin_cube(job, out, overwrite)
    if output.whole:
        return Cube.open(output.folder.url)

    cube = Cube.create(output, job.layout, plan.chunk_shape)
    records = output.done()
    finished, stored = _finished(output, cube, records), stored_groups(output, records)
    owners = _owners(records, stored)
    if cube.chunk_shape != plan.chunk_shape or (owners and not (plan.tiles and owners == tuple(plan.bands))):
        plan = planned(chunk_shape=cube.chunk_shape, owners=owners)
    note(f"Plan: {plan.headline()}")
    _note_tight_memory(job, plan)
    work = Work(pickle.dumps(job), cube)
    left = _unwritten_windows(plan, [window for _, window, _ in finished])
    tasks = [Task(name, partial(work.image, window), window, cost) for name, window, cost in finished]
    if plan.tiles:
        tasks += group_tasks(work, plan, left, stored, output)
    else:
        remove_partials(output.folder, ())
        tasks += [
            Task(block_name(job.layout, each), partial(work.image, each), each, cost) for each, cost in left
        ]
    run_tasks("dmo", tasks, resources, output)
    output.finish(job.layout.attrs | job.provenance | {"plan": plan.totals()})
    return Cube.open(output.folder.url)


def _note_tight_memory(job: Job, plan: Plan) -> None:
    """A budget that barely holds a block makes blocks so small that overlaps are most of the work."""
    if plan.wall_seconds < _WORTH_ADVICE or plan.memory < 0.8 * plan.budget:
        return
    roomy = make_plan(job, plan.workers, 4 * plan.budget, chunk_shape=plan.chunk_shape, machine=plan.machine)
    if roomy.wall_seconds < plan.wall_seconds / 2:
        note(
            f"Memory: this budget slows the job; with --memory {size_text(roomy.budget, up=True)} it would "
            f"take about {duration_text(roomy.wall_seconds)}. It can be stopped, and resumed with more"
        )


def _finished(output: Output, cube: Cube, records: dict[str, dict]) -> list[tuple[str, Window, float]]:
    """The name, window and cost of each task that an earlier run wrote, if its chunks are still sound."""
    done = [
        (name, window, record["cost"]) for name, record in records.items() if (window := window_of(record))
    ]
    sound = cube.intact([window for _, window, _ in done])
    for (name, _, _), kept in zip(done, sound, strict=True):
        if not kept:
            output.forget(name)
    return list(compress(done, sound))


def _owners(records: dict[str, dict], stored: dict[str, Group]) -> tuple[range, ...] | None:
    """The bands of time of the run that left the latest partial image in scratch."""
    latest = max(stored, key=lambda name: records[name]["end"], default=None)
    return tuple(range(*ends) for ends in records[latest]["value"]) if latest else None


def _unwritten_windows(plan: Plan, finished: list[Window]) -> list[tuple[Window, float]]:
    """The parts of the plan's windows that are not yet written, with their costs, longest first."""
    layout = plan.layout
    shape = np.array([*layout.grid.shape, layout.sampling.count])
    written = np.zeros(-(-shape // plan.chunk_shape), dtype=bool)
    for window in finished:
        written[_chunks_of(window, plan.chunk_shape)] = True
    left = [
        (part, block.seconds * float(np.prod(np.divide(part.shape, block.window.shape))))
        for block in plan.writers
        for part in _unwritten(block.window, written, plan.chunk_shape)
    ]
    return sorted(left, key=lambda part: -part[1])


def _chunks_of(window: Window, chunk_shape: tuple[int, int, int]) -> tuple[slice, ...]:
    spans = window.rows, window.columns, window.samples
    return tuple(
        slice(span.start // size, -(-span.stop // size))
        for span, size in zip(spans, chunk_shape, strict=True)
    )


def _unwritten(window: Window, written: np.ndarray, chunk_shape: tuple[int, int, int]) -> Iterator[Window]:
    """Boxes that together make up the chunks of a window that are not written."""
    inside = written[_chunks_of(window, chunk_shape)]
    if not inside.any():
        yield window
    elif not inside.all():
        # Cut where most chunks differ from their neighbours, which keeps the boxes few.
        changes = [np.moveaxis(np.diff(inside, axis=axis), axis, 0).mean(axis=(1, 2)) for axis in range(3)]
        axis = int(np.argmax([change.max(initial=0) for change in changes]))
        name = ("rows", "columns", "samples")[axis]
        cut = (1 + int(changes[axis].argmax())) * chunk_shape[axis]
        for part in (getattr(window, name)[:cut], getattr(window, name)[cut:]):
            yield from _unwritten(replace(window, **{name: part}), written, chunk_shape)
