"""What a block that owns a window will take: the engine's costs, plus reading and writing."""

from functools import cache
from typing import NamedTuple

import numpy as np

from dmopipe.geometry.window import Window
from dmopipe.planning import costs
from dmopipe.planning.by_output.trace_map import TraceMap
from dmopipe.planning.job.prepared import Job
from dmopipe.planning.job.reading import stored_bytes

# Fitted by hand, as those of planning/costs.py are.
_BORDER = 0.6  # of the reach at zero offset: the border that an engine images along with its tile
_HALO_SHARE = 0.12  # of a trace's cost, when its midpoint lies beyond that border
_READ_REACH = 0.7  # of the reach; a chunk further out seldom holds a trace that points at the tile


class Costs(NamedTuple):
    """One value for each tile."""

    seconds: np.ndarray
    memory: np.ndarray
    bytes_read: np.ndarray


class _Band(NamedTuple):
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
        self._per_trace = costs.PER_TRACE + costs.PER_STATIC * bool(job.statics)

    @property
    def bytes_stored(self) -> int:
        """Counts only the chunks that hold a live trace."""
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
        seconds = fixed + spreading + costs.reading_seconds(survey, chunks, bytes_read)
        return Costs(seconds, memory, bytes_read)

    def inside(self, samples: range, tiles: np.ndarray, border: float = 0.0) -> np.ndarray:
        """Seconds spent on the traces whose midpoints lie in each tile, or in a border around it."""
        return self.map.traces(tiles, np.full(len(self.map.offsets), border)) @ self.band(samples).trace_cost

    def _band(self, samples: range) -> _Band:
        engine, offsets = self.job.engine, self.map.offsets
        reach, cost = engine.reach(samples, offsets), engine.trace_cost(samples, offsets)
        return _Band(engine.recorded(samples), reach, cost)

    def _window(self, rows: int, columns: int, samples: range) -> tuple[float, int]:
        """Seconds and bytes that depend only on a block's shape. It is put mid-grid, where no edge helps."""
        job, recorded = self.job, self.band(samples).recorded
        row, column = (np.subtract(job.imaging.grid.shape, (rows, columns)) // 2).tolist()
        window = Window(range(row, row + rows), range(column, column + columns), samples)
        seconds, memory = costs.of_writing(job, window, self.chunk_shape)
        reading = costs.reading_memory(job, recorded) - costs.PROCESS_BYTES
        return seconds, memory + reading + int(costs.HEAP_SLACK * job.engine.memory(window))
