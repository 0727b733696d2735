"""What a worker does for each task of a DMO job."""

import pickle
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from dmopipe.engines.slices.finishing import Finishing
from dmopipe.engines.slices.spreading import Spreader
from dmopipe.errors import DmopipeError
from dmopipe.geometry.patches import Box, Fetch, Patch, RunningTotal, add_up, merged
from dmopipe.geometry.window import Window
from dmopipe.planning.job.prepared import Job
from dmopipe.planning.job.reading import Tally, count_fold, fold_of, traces_of, traces_reaching
from dmopipe.planning.plans import Group, block_name
from dmopipe.runtime.progress import note
from dmopipe.runtime.tasks import Outcome, until_cancelled
from dmopipe.storage.urls import Location
from dmopipe.store.cube import Cube
from dmopipe.store.fence import ROOT, FencedFolder
from dmopipe.store.lifecycle import Output, begin
from dmopipe.store.scratch import DamagedPartial, StoredPartial

_MOST_REMADE = 3  # times that one partial image is made again for one window
_FOLD = "fold"  # the name of its patches, which come with those of the last band


@dataclass(frozen=True)
class Work:
    """The functions of one job's tasks. Cheap to pickle."""

    packed: bytes  # the Job
    cube: Cube
    owners: tuple[range, ...] = ()  # the bands of NMO time that groups own

    @property
    def job(self) -> Job:
        return unpacked(self.packed)

    def image(self, window: Window) -> Outcome:
        """Write a window from all the traces that reach it."""
        job, tally = self.job, Tally()
        image = job.engine.run(window, until_cancelled(traces_reaching(job, window, tally)))
        self.write(window, image, lambda: count_fold(job, window))
        return Outcome(tally.samples, tally.bytes_read)

    def spread(self, group: Group, stored: StoredPartial | None = None) -> Outcome:
        """Make a group's partial image, and hold it for the tasks that need it, or store it."""
        job, tally, owned = self.job, Tally(), group.window.samples
        batches = until_cancelled(traces_of(job, group.chunks, group.recorded, tally))
        region = job.engine.with_halo(job.whole)
        patches = spreader_of(job).spread(owned, region, batches, (group.window, group.farthest))
        if owned.stop == job.imaging.sampling.count and (tile := group.window.within(job.whole)).bins:
            fold = fold_of(job, tile, group.chunks).transpose(2, 0, 1)[..., None]
            patches.append(Patch(_FOLD, fold_box(job, tile), fold.astype(np.float32)))
        if stored is None:
            return Outcome(tally.samples, tally.bytes_read, held=patches)
        stored.write(patches, group.origin())
        return Outcome(tally.samples, tally.bytes_read, [(band.start, band.stop) for band in self.owners])

    def add_on(
        self, maker: str, owned: range, patches: list[Patch], total: RunningTotal | None = None
    ) -> Outcome:
        """Add a partial image to the total of its band. Only threads of one process may share that."""
        total = total or RunningTotal(boxes_for(self.job, owned, self.job.whole))
        total.add(maker, patches)
        return Outcome(held=total)

    def finish(self, window: Window, *pieces: list[Patch]) -> Outcome:
        """Write a window from the partial images that other tasks hold."""
        by_name = defaultdict(list)
        for patch in (patch for piece in pieces for patch in piece):
            by_name[patch.name].append(patch)
        self._finish(window, lambda name, box: add_up(by_name[name], name, box))
        return Outcome()

    def finish_stored(self, window: Window, folder: FencedFolder, sources: dict[str, Group]) -> Outcome:
        """Write a window from partial images in scratch. One that is lost or damaged is made again."""
        stored, remade = [StoredPartial(folder, name) for name in sources], Counter[str]()
        while True:
            try:
                self._finish(window, reader_of(stored))
                return Outcome()
            except DamagedPartial as damage:
                name = damage.partial.name
            # A twin of this job removes what it does not need as it starts, as it goes, and as it ends.
            if folder.file(ROOT).exists():
                return Outcome()
            if remade[name] == _MOST_REMADE:
                raise DmopipeError(
                    f"{folder}: the scratch of {name} does not read back as it was written; "
                    "check the disk, and run the same command again"
                )
            remade[name] += 1
            self.spread(sources[name], StoredPartial(folder, name))

    def _finish(self, window: Window, fetch: Fetch) -> None:
        job = self.job
        summed = Finishing(spreader_of(job), self.owners, job.engine.with_halo(job.whole).samples, fetch)
        image = job.engine.finish(window, summed)
        self.write(window, image, lambda: fetch(_FOLD, fold_box(job, window))[..., 0].transpose(1, 2, 0))

    def write(self, window: Window, image: np.ndarray, fold: Callable[[], np.ndarray]) -> None:
        if not np.isfinite([image.min(), image.max()]).all():
            raise DmopipeError(
                f"the image is NaN or infinite in {block_name(self.job.layout, window)}; look for enormous "
                f"samples in {self.job.survey}, as a wrong --sample-format at ingest gives"
            )
        is_last = window.samples.stop == self.cube.sampling.count
        self.cube.write(window, image, fold().astype(np.int32) if is_last else None)


def begin_cube(job: Job, out: Location, overwrite: bool) -> Output:
    """Start or resume the output, and say what the job is."""
    output = begin(out, "cube", job.identity, inputs=job.inputs, overwrite=overwrite)
    for text in job.notes:
        note(text)
    if output.whole:
        note(f"{output.folder} already holds this job's cube; add --overwrite to compute it again")
    return output


def add(*pieces: list[Patch]) -> Outcome:
    return Outcome(held=merged(patch for piece in pieces for patch in piece))


def cut_out(tile: Window, patches: list[Patch]) -> list[Patch]:
    parts = (patch.within((patch.box[0], tile.rows, tile.columns, patch.box[3])) for patch in patches)
    return [part for part in parts if part]


def boxes_for(job: Job, owned: range, window: Window) -> dict[str, Box]:
    """What finishing a window reads of the partial images of a band."""
    wanted = job.engine.with_halo(job.whole).samples
    boxes = spreader_of(job).boxes(owned, wanted, job.engine.with_halo(window))
    if owned.stop == window.samples.stop == job.imaging.sampling.count:
        boxes[_FOLD] = fold_box(job, window)
    return boxes


def fold_box(job: Job, tile: Window) -> Box:
    return range(job.imaging.classes.count), tile.rows, tile.columns, range(1)


def spreader_of(job: Job) -> Spreader:
    assert job.engine.spreader is not None  # or the plan would have no groups
    return job.engine.spreader


def reader_of(stored: Iterable[StoredPartial]) -> Fetch:
    """What adds up any box of these partial images."""
    indices = [(each, each.index()) for each in stored]

    def cells(name: str, box: Box) -> Iterator[Patch]:
        for each, index in until_cancelled(indices):
            if index is None:
                raise DamagedPartial(each)
            yield from each.read(index, name, box)

    return lambda name, box: add_up(cells(name, box), name, box)


@lru_cache(maxsize=2)
def unpacked(packed: bytes) -> Job:
    """One Job for all the tasks of a process, which so share the chunk index and the engine's tables."""
    return pickle.loads(packed)
