"""What a block will take: the engine's own model, plus reading, writing and the process around it."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from dmopipe.geometry.window import Window
from dmopipe.planning.job.prepared import Job
from dmopipe.planning.job.reading import stored_bytes
from dmopipe.planning.trace_map import TraceMap
from dmopipe.storage.urls import is_local
from dmopipe.store.survey import Survey

# Seconds, measured with workflows/benchmarks/cost_model.py.
PER_TASK = 0.01
_PER_CHUNK = 2.5e-4  # reading a chunk's positions and choosing among them
PER_TRACE = 2e-6  # copying a trace that is within reach, and preparing it
_PER_STATIC = 1.5e-6  # finding its two stations
_PER_BYTE_READ = 0.6e-9
_PER_BYTE_FETCHED = 5e-9  # from an object store
_PER_BYTE_WRITTEN = 3e-9
PER_CANVAS_BYTE = 0.25e-9  # pages for a canvas, and for the copy of what was touched
PER_BYTE_ADDED = 0.2e-9
PER_PIECE = 7e-4  # of a partial image: the task that cuts it out
PER_BYTE_SENT = 0.4e-9  # at each end, between processes
PER_SCRATCH_BYTE = 0.6e-9  # written or read
_BORDER = 0.6  # of the reach at zero offset: the border that an engine images along with its tile
_HALO_SHARE = 0.12  # of a trace's cost, when its midpoint lies beyond that border
_READ_REACH = 0.7  # of the reach; a chunk further out seldom holds a trace that points at the tile

PROCESS_BYTES = 240_000_000  # Python, numba and Dask in a worker that has run a block
HEAP_SLACK = 1.25  # freed arrays leave holes that the allocator keeps
_INDEX_BYTES = 250  # for each chunk: its row of the index, and the search through it
TABLE_BYTES = 6000  # for each sample of a band: its tables, and the traces being resampled
_CHUNK_COPIES = 3  # of an output chunk while it is written


@dataclass(frozen=True)
class Costs:
    """One value for each tile."""

    seconds: np.ndarray
    memory: np.ndarray
    bytes_read: np.ndarray


@dataclass(frozen=True)
class _Band:
    """What the engine says of a range of samples, at each offset of the trace map."""

    recorded: range
    reach: np.ndarray
    trace_cost: np.ndarray


class CostModel:
    """Prices tiles (n, 4) of a range of samples. It reads nothing but the chunk index."""

    def __init__(self, job: Job, chunk_shape: tuple[int, int, int]) -> None:
        self.job, self.chunk_shape = job, chunk_shape
        self.map = TraceMap.of(job.index, job.imaging.grid, (job.offsets[0], job.imaging.max_offset))
        self.band = cache(self._band)
        self.window = cache(self._window)
        self._per_trace = PER_TRACE + _PER_STATIC * bool(job.statics)

    @property
    def bytes_stored(self) -> int:
        """Of the chunks that hold a live trace."""
        survey = self.job.survey
        chunk = stored_bytes(survey, range(survey.sampling.count)) + survey.geometry.chunk_bytes
        return chunk * int(np.count_nonzero(self.job.index.live))

    def price(self, samples: range, tiles: np.ndarray) -> Costs:
        band, survey = self.band(samples), self.job.survey
        chunks = self.map.chunks(tiles, _READ_REACH * band.reach) * bool(band.recorded)
        bytes_read = chunks * (stored_bytes(survey, band.recorded) + survey.geometry.chunk_bytes)
        reached = self.map.traces(tiles, band.reach) @ (_HALO_SHARE * band.trace_cost + self._per_trace)
        spreading = reached + (1 - _HALO_SHARE) * self.inside(samples, tiles, _BORDER * band.reach[0])
        shapes = (tiles[:, 1::2] - tiles[:, ::2]).tolist()
        fixed, memory = np.array([self.window(rows, columns, samples) for rows, columns in shapes]).T
        seconds = fixed + spreading + reading_seconds(survey, chunks, bytes_read)
        return Costs(seconds, memory, bytes_read)

    def inside(self, samples: range, tiles: np.ndarray, border: float = 0.0) -> np.ndarray:
        """Seconds spent on the traces whose midpoints lie in each tile, or in a border around it."""
        return self.map.traces(tiles, np.full(len(self.map.offsets), border)) @ self.band(samples).trace_cost

    def _band(self, samples: range) -> _Band:
        engine, offsets = self.job.engine, self.map.offsets
        return _Band(
            engine.recorded(samples), engine.reach(samples, offsets), engine.trace_cost(samples, offsets)
        )

    def _window(self, rows: int, columns: int, samples: range) -> tuple[float, int]:
        """Seconds and bytes that depend only on a block's shape. It is put mid-grid, where no edge helps."""
        job, recorded = self.job, self.band(samples).recorded
        row, column = (np.subtract(job.imaging.grid.shape, (rows, columns)) // 2).tolist()
        window = Window(range(row, row + rows), range(column, column + columns), samples)
        seconds, memory = of_writing(job, window, self.chunk_shape)
        reading = reading_memory(job, recorded) - PROCESS_BYTES
        return seconds, memory + reading + int(HEAP_SLACK * job.engine.memory(window))


def reading_seconds(survey: Survey, chunks: Any, bytes_read: Any) -> Any:
    return _PER_CHUNK * chunks + bytes_read * (_PER_BYTE_READ if is_local(survey.url) else _PER_BYTE_FETCHED)


def reading_memory(job: Job, recorded: range) -> int:
    """Bytes of a process that reads these samples of the survey."""
    batches = job.survey.batch_bytes(recorded) * (3 if job.settings.divergence else 1)
    return PROCESS_BYTES + _INDEX_BYTES * len(job.index) + batches


def of_writing(job: Job, window: Window, chunk_shape: tuple[int, int, int]) -> tuple[float, int]:
    """Seconds to finish and write a window, and the bytes of a process that does, beside the engine's."""
    trace_bytes = 4 * job.imaging.classes.count
    writing = _PER_BYTE_WRITTEN * trace_bytes * window.bins * len(window.samples)
    memory = PROCESS_BYTES + trace_bytes * (window.bins + _CHUNK_COPIES * int(np.prod(chunk_shape)))
    return PER_TASK + job.engine.window_cost(window) + writing, memory
