"""What reading, writing and the worker's process cost, beside the engine.

The seconds, here and in the engines, were fitted by hand to profiles of land surveys, on the machine that
the probe in runtime/machine.py stands for. workflows/benchmarks/cost_model.py checks them.
"""

from typing import Any

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.geometry.window import Window
from dmopipe.planning.job.prepared import Job
from dmopipe.storage.urls import is_local
from dmopipe.store.index import ChunkIndex
from dmopipe.store.survey import Survey

PER_TASK = 0.01
_PER_CHUNK = 2.5e-4  # reading a chunk's positions and choosing among them
PER_TRACE = 2e-6  # copying a trace that is within reach, and preparing it
PER_STATIC = 1.5e-6  # finding its two stations
_PER_BYTE_READ = 0.6e-9
_PER_BYTE_FETCHED = 5e-9  # from an object store
_PER_BYTE_WRITTEN = 3e-9
PER_BUFFER_BYTE = 0.25e-9  # pages for a buffer, and for the copy of what was touched
PER_BYTE_ADDED = 0.2e-9
PER_PIECE = 7e-4  # of a partial image: the task that cuts it out
PER_BYTE_SENT = 0.4e-9  # at each end, between processes
PER_SCRATCH_BYTE = 0.6e-9  # written or read

PROCESS_BYTES = 240_000_000  # Python, numba and Dask in a worker that has run a block
HEAP_SLACK = 1.25  # freed arrays leave holes that the allocator keeps
_INDEX_BYTES = 250  # for each chunk: its row of the index, and the search through it
TABLE_BYTES = 6000  # for each sample of a band: its tables, and the traces being resampled
_CHUNK_COPIES = 3  # of an output chunk while it is written


class TooLittleMemory(DmopipeError):
    """A plan does not fit. It would get further with `least` bytes."""

    def __init__(self, message: str, least: int = 0) -> None:
        super().__init__(message)
        self.least = least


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


def traces_by_layer(
    index: ChunkIndex, used: np.ndarray, layers: np.ndarray, offsets: tuple[float, float]
) -> np.ndarray:
    """Each chunk's traces (layer, chunk), spread over offsets that fit its range and its mean square."""
    (nearest, farthest), rms = index.offsets[used].T, np.sqrt(index.mean_square_offset[used])
    counts = np.zeros((len(layers), len(rms)))
    for offset in (rms + 0.7 * (nearest - rms), rms, rms + 0.7 * (farthest - rms)):
        position = np.minimum(offset / layers[1], len(layers) - 1)
        share = np.where((offset >= offsets[0]) & (offset <= offsets[1]), 1 / 3, 0.03) * index.live[used]
        counts += share * np.maximum(1 - np.abs(position - np.arange(len(layers))[:, None]), 0)
    return counts
