"""The work of one block: read what reaches a window, image it, count its fold."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np

from dmopipe.geometry.traces import Traces, offset_of
from dmopipe.geometry.window import Window
from dmopipe.planning.job.prepared import Job
from dmopipe.processing.divergence import undo_spreading
from dmopipe.store.index import chunk_extents
from dmopipe.store.survey import Keep, Survey

_OFFSET_STEPS = 64  # of the table of reach
POSITION_CHUNKS = 8  # in a batch; the more traces, the more of them share bins while those are in cache


@dataclass
class Tally:
    samples: int = 0
    bytes_read: int = 0


def image_window(job: Job, window: Window) -> np.ndarray:
    """The image of any window of the cube, float32 (row, column, class, time)."""
    return job.engine.run(window, traces_reaching(job, window))


def traces_reaching(job: Job, window: Window, tally: Tally | None = None) -> Iterable[Traces]:
    """Batches of the traces that can touch a window. Other chunks are not read."""
    samples = job.engine.recorded(window.samples)
    if not samples:
        return ()
    max_offset = job.imaging.max_offset
    reach = job.engine.reach(window.samples, np.linspace(0, max_offset, _OFFSET_STEPS + 1))
    aperture = _Aperture(job, window, reach, max_offset)
    chunks, tally = aperture.chunks(), tally or Tally()
    tally.bytes_read += len(chunks) * job.survey.geometry.chunk_bytes
    inner = aperture.encloses(chunks)
    return _read(job, samples, chunks[inner], chunks[~inner], aperture.holds, tally)


def traces_of(job: Job, chunks: np.ndarray, samples: range, tally: Tally) -> Iterable[Traces]:
    tally.bytes_read += len(chunks) * job.survey.geometry.chunk_bytes
    return _read(job, samples, chunks[:0], chunks, partial(_admitted, job), tally)


def positions_of(job: Job, chunks: np.ndarray) -> Iterable[Traces]:
    """The traces of `traces_of`, without their samples."""
    read = partial(
        job.survey.read_positions, statics=job.settings.header_statics, keep=partial(_admitted, job)
    )
    batches = (
        read(chunks[at : at + POSITION_CHUNKS].tolist()) for at in range(0, len(chunks), POSITION_CHUNKS)
    )
    return job.statics.apply(batches) if job.statics else batches


def _admitted(job: Job, source: np.ndarray, receiver: np.ndarray) -> np.ndarray:
    offset = offset_of(receiver - source)
    return (offset >= job.offsets[0]) & (offset <= job.imaging.max_offset)


def _read(
    job: Job, samples: range, whole: np.ndarray, partly: np.ndarray, keep: Keep, tally: Tally
) -> Iterable[Traces]:
    """All live traces of some chunks, and those of others that `keep` wants."""
    read = partial(job.survey.read, samples=samples, statics=job.settings.header_statics)
    both = chain(read(whole.tolist()), read(partly.tolist(), keep=keep))
    batches = _counted(both, tally, stored_bytes(job.survey, samples))
    if job.statics:
        batches = job.statics.apply(batches)
    return undo_spreading(batches, job.imaging) if job.settings.divergence else batches


def count_fold(job: Job, window: Window) -> np.ndarray:
    """Live midpoints in each bin and class of a window's tile, int32 (row, column, class)."""
    reach = np.full(_OFFSET_STEPS + 1, np.hypot(*job.imaging.grid.bin) / 2)
    return fold_of(job, window, _Aperture(job, window, reach, job.offsets[1]).chunks())


def fold_of(job: Job, window: Window, chunks: np.ndarray) -> np.ndarray:
    """As `count_fold`, of these chunks alone."""
    grid, classes = job.imaging.grid, job.imaging.classes
    fold = np.zeros((len(window.rows), len(window.columns), classes.count), dtype=np.int32)
    for source, receiver in job.survey.geometry.folder.map(job.survey.positions, chunks.tolist()):
        bins, offset = grid.nearest((source + receiver) / 2), offset_of(receiver - source)
        rows, columns = bins[:, 0] - window.rows.start, bins[:, 1] - window.columns.start
        kinds = classes.index(receiver - source)
        counted = (offset >= job.offsets[0]) & (offset <= job.offsets[1]) & (kinds >= 0)
        counted &= (rows >= 0) & (rows < fold.shape[0]) & (columns >= 0) & (columns < fold.shape[1])
        if job.statics:
            counted &= job.statics.of_traces(source, receiver)[1] != 0
        cells = (rows * fold.shape[1] + columns) * classes.count + kinds
        np.add.at(fold.reshape(-1), cells[counted], np.int32(1))
    return fold


def stored_bytes(survey: Survey, samples: range) -> int:
    """The bytes that must be read to get these samples of one chunk of traces."""
    width = survey.chunk_shape[1]
    pieces = -(-samples.stop // width) - samples.start // width if samples else 0
    return pieces * survey.amplitude.chunk_bytes


@dataclass(frozen=True)
class _Aperture:
    """The midpoints from which traces reach a tile."""

    job: Job
    window: Window
    reach: np.ndarray  # at each of the offset steps
    max_offset: float

    def chunks(self) -> np.ndarray:
        index, grid = self.job.index, self.job.imaging.grid
        nearest, farthest = index.offsets.T
        admitted = (nearest <= self.max_offset + 0.01) & (farthest >= self.job.offsets[0] - 0.01)
        wanted = np.flatnonzero((index.live > 0) & admitted)
        centres, halves = chunk_extents(grid, index.box[wanted])
        return wanted[self._within_reach(centres, halves + 1e-3, farthest[wanted] + 0.01)]

    def encloses(self, chunks: np.ndarray) -> np.ndarray:
        """Which chunks lie wholly in the tile and the offset range, so that their traces need no test."""
        index, spans = self.job.index, (self.window.rows, self.window.columns)
        centres, halves = chunk_extents(self.job.imaging.grid, index.box[chunks])
        first, last = ([span[end] for span in spans] for end in (0, -1))
        inside = (centres - halves > np.subtract(first, 0.49)) & (centres + halves < np.add(last, 0.49))
        return (inside & self.admits(index.offsets[chunks].round(4))).all(axis=1)

    def holds(self, source: np.ndarray, receiver: np.ndarray) -> np.ndarray:
        offset = offset_of(receiver - source)
        bins = self.job.imaging.grid.to_bins((source + receiver) / 2)
        near = self.admits(offset) & self._within_reach(bins, np.zeros((1, 2)), offset)
        return near & self.job.engine.may_touch(self.window, source, receiver) if near.any() else near

    def admits(self, offset: np.ndarray) -> np.ndarray:
        return (offset >= self.job.offsets[0]) & (offset <= self.max_offset)

    def _within_reach(self, centres: np.ndarray, halves: np.ndarray, offset: np.ndarray) -> np.ndarray:
        grid = self.job.imaging.grid
        across = _gap(self.window.rows, centres[:, 0], halves[:, 0])
        along = _gap(self.window.columns, centres[:, 1], halves[:, 1])
        # Reach grows with offset, so the step above is a safe bound.
        step = np.ceil(offset * (_OFFSET_STEPS / max(self.max_offset, 1e-9)))
        reach = self.reach[np.minimum(step, _OFFSET_STEPS).astype(np.intp)] + 1e-6
        if grid.is_line:
            return (across <= 0.5) & (along * grid.bin[0] <= reach)
        return (across * grid.bin[1]) ** 2 + (along * grid.bin[0]) ** 2 <= reach**2


def _gap(bins: range, centres: np.ndarray, halves: np.ndarray) -> np.ndarray:
    """How far intervals lie from the nearest of these bins' centres."""
    return np.maximum(np.abs(centres - (bins[0] + bins[-1]) / 2) - (len(bins) - 1) / 2 - halves, 0)


def _counted(batches: Iterable[Traces], tally: Tally, batch_bytes: int) -> Iterator[Traces]:
    for batch in batches:
        tally.samples += batch.amplitude.size
        tally.bytes_read += batch_bytes
        yield batch
