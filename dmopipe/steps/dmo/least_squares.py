"""`dmo --least-squares`: reads the traces once, iterates through scratch, and then writes the cube.

An iteration is two rounds of tasks: shares of the traces apply N, then tiles of the cube take the step.
A checkpoint after each names the tiles' scratch, so a stopped job resumes there under any plan.
"""

import os
import pickle
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial

import numpy as np

from dmopipe.engines.inverse.operator import Part
from dmopipe.engines.inverse.solver import Descent
from dmopipe.errors import DmopipeError
from dmopipe.geometry.window import Window
from dmopipe.planning import costs
from dmopipe.planning.by_output.search import own_output
from dmopipe.planning.by_traces.model import GroupModel
from dmopipe.planning.cuts import overlapping
from dmopipe.planning.inversion import Share, share_out, vector_tiles, within_memory
from dmopipe.planning.job.prepared import Job
from dmopipe.planning.plans import Plan, block_name
from dmopipe.runtime.cluster import Resources
from dmopipe.runtime.progress import note, quietly
from dmopipe.runtime.runner import run_tasks
from dmopipe.runtime.tasks import Outcome, Task
from dmopipe.settings.keywords.imaging import ITERATIONS
from dmopipe.steps.dmo.iterating import Iterating, ScratchLost, inverse_of
from dmopipe.steps.dmo.work import Work, begin_cube
from dmopipe.storage.files import if_readable
from dmopipe.storage.urls import Location
from dmopipe.store.chunks import ChunkedArray
from dmopipe.store.cube import Cube
from dmopipe.store.lifecycle import Output
from dmopipe.store.scratch import StoredPartial, remove_partials
from dmopipe.wording import counted

Scratch = Mapping[str, Window]  # the window of each partial image, by name


def write_inverted(job: Job, out: Location, resources: Resources, overwrite: bool) -> Cube:
    solver = _Solver(job, resources)
    plan = solver.finishing
    output = begin_cube(job, out, overwrite)
    if output.whole:
        return Cube.open(output.folder.url)
    cube = Cube.create(output, job.layout, plan.chunk_shape)
    if cube.chunk_shape != plan.chunk_shape:
        plan = own_output(job, *resources.capacity(), chunk_shape=cube.chunk_shape)
    fold = cube.fold
    marks = ChunkedArray.create(
        output.folder, "illumination", fold.shape, fold.chunks, "f4", fold.dims, fold.attrs
    )
    work = Iterating(Work(solver.packed, cube), output.folder, marks)
    windows = [block.window for block in plan.blocks]
    with resources.held():
        try:
            summary = solver.run(work, output, windows)
        except ScratchLost:
            note("the scratch of least squares is damaged; starting again")
            output.folder.file(_checkpoint(output)).remove()
            summary = solver.run(work, output, windows)
    output.finish(job.layout.attrs | job.provenance | {"least_squares": summary})
    return Cube.open(output.folder.url)


class _Solver:
    """Plans as it is made, so that too little memory is refused before the output is touched."""

    def __init__(self, job: Job, resources: Resources) -> None:
        self.job, self.resources, self.packed = job, resources, pickle.dumps(job)
        self.inverse, (workers, memory) = inverse_of(self.packed), resources.capacity()
        chunks = GroupModel(job, self.inverse.spreader, self.inverse.region)
        held = costs.reading_memory(job, job.whole.samples)
        rows = chunks.tiles, chunks.farthest, job.index.live[chunks.chunks]
        shares = partial(share_out, self.inverse, *rows, workers=workers, held=held)

        def plan(size: int) -> tuple[list[Share], list[Window], Plan]:
            return (
                shares(memory=size),
                vector_tiles(self.inverse, workers, size),
                own_output(job, workers, size),
            )

        self.shares, self.tiles, self.finishing = within_memory(memory, plan)
        self.chunks = [np.sort(chunks.chunks[share.rows]) for share in self.shares]
        self.windows = [self.inverse.window_of(share.part) for share in self.shares]
        self.mark = os.urandom(4).hex()  # keeps this run's scratch apart from that of one cut differently

    def run(self, work: Iterating, output: Output, windows: list[Window]) -> dict[str, object]:
        """Iterate, write the windows of the cube, and return what the cube keeps of the descent."""
        self.work, self.output = work, output
        shares, tiles = counted(len(self.shares), "part"), counted(len(self.tiles), "tile")
        note(f"Least squares: the traces are cut into {shares}, and the cube into {tiles}")
        descent, vectors = self._resumed() or self._begin()
        limits = self.job.settings.iterations or ITERATIONS, self.job.imaging.classes.count
        while not (ending := descent.ending(*limits)):
            descent, vectors = self._iterate(descent, vectors)
            left = f"{100 * descent.misfits[-1]:.2f} % of the traces' energy"
            note(f"Iteration {descent.iterations}: the misfit is {left}")
        note(f"Least squares stopped after {counted(descent.iterations, 'iteration')}: {ending}")
        sources = overlapping(vectors, [self.job.engine.with_halo(window) for window in windows])
        tasks = [
            Task(block_name(self.job.layout, window, "finish"), partial(work.finish, window, near), window)
            for window, near in zip(windows, sources, strict=True)
        ]
        run_tasks("dmo", tasks, self.resources, output, skip=False)
        return {"misfit": [round(misfit, 6) for misfit in descent.misfits], "stopped": ending}

    def _begin(self) -> tuple[Descent, Scratch]:
        calls = [partial(self.work.read, *each) for each in self._parts()]
        read, (energy, count) = self._round("read, share", calls, self.windows, 2)
        if not np.isfinite(energy):
            raise DmopipeError(
                f"the traces' energy is not finite; look for enormous samples in {self.job.survey}, "
                "as a wrong --sample-format at ingest gives"
            )
        sources = overlapping(read, [tile.padded(*self.inverse.border) for tile in self.tiles])
        calls = [partial(self.work.begin, *each) for each in zip(self.tiles, sources, strict=True)]
        vectors, (size, roughness, lit) = self._round("begin, tile", calls, self.tiles, 3)
        return self._save(Descent(energy, count / max(lit, 1), size, roughness), vectors)

    def _iterate(self, descent: Descent, vectors: Scratch) -> tuple[Descent, Scratch]:
        title, sources = f"iteration {descent.iterations + 1}", overlapping(vectors, self.windows)
        calls = [
            partial(self.work.apply, *part, near) for part, near in zip(self._parts(), sources, strict=True)
        ]
        applied, (curvature,) = self._round(f"{title}, share", calls, self.windows, 1)
        lengths, sources = descent.lengths(curvature), overlapping({**vectors, **applied}, self.tiles)
        calls = [partial(self.work.step, lengths, *each) for each in zip(self.tiles, sources, strict=True)]
        vectors, sums = self._round(f"{title}, tile", calls, self.tiles, 2)
        return self._save(descent.advanced(lengths[0], *sums), vectors)

    def _parts(self) -> Iterable[tuple[Part, np.ndarray]]:
        return zip((share.part for share in self.shares), self.chunks, strict=True)

    def _round(
        self, title: str, calls: Sequence[Callable[[str], Outcome]], windows: list[Window], sums: int
    ) -> tuple[Scratch, list[float]]:
        """Run tasks that each write the scratch of a window. Returns that, and the sums of their values."""
        titles = [f"{title} {number}" for number in range(1, len(calls) + 1)]
        names = [f"{each} {self.mark}" for each in titles]
        tasks = [
            Task(each, partial(call, name)) for each, call, name in zip(titles, calls, names, strict=True)
        ]
        with quietly():
            values = run_tasks(title.partition(",")[0], tasks, self.resources, self.output, skip=False)
        return dict(zip(names, windows, strict=True)), np.reshape(values, (-1, sums)).sum(axis=0).tolist()

    def _save(self, descent: Descent, vectors: Scratch) -> tuple[Descent, Scratch]:
        folder = self.output.folder
        ends = {
            name: [(span.start, span.stop) for span in (tile.rows, tile.columns)]
            for name, tile in vectors.items()
        }
        folder.write_json(_checkpoint(self.output), {"descent": asdict(descent), "tiles": ends})
        remove_partials(folder, [StoredPartial(folder, name) for name in vectors])
        return descent, vectors

    def _resumed(self) -> tuple[Descent, Scratch] | None:
        saved = None
        with if_readable():  # a power cut may have cut it short
            saved = self.output.folder.read_json(_checkpoint(self.output))
        if not saved:
            return None
        descent = Descent(**saved["descent"] | {"misfits": tuple(saved["descent"]["misfits"])})
        note(f"resuming: {counted(descent.iterations, 'iteration')} already done")
        return descent, {
            name: replace(self.inverse.region, rows=range(*rows), columns=range(*columns))
            for name, (rows, columns) in saved["tiles"].items()
        }


def _checkpoint(output: Output) -> str:
    return f"{output.folder.work}/least-squares.json"
