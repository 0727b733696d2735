"""The map of residual statics: a task reads a tile of midpoints, and returns sums for its stations."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.geometry.classes import Classes
from dmopipe.geometry.traces import Traces
from dmopipe.geometry.window import Window, cut
from dmopipe.planning.costs import PROCESS_BYTES
from dmopipe.planning.job.prepared import Job
from dmopipe.planning.job.reading import Tally, traces_reaching
from dmopipe.processing.nmo import Moveout
from dmopipe.processing.resampling import GROUP, Axis, Resampler
from dmopipe.processing.statics.residual import Residuals
from dmopipe.processing.statics.residual_pilots import (
    BORDER,
    CORRELATION,
    TRACES,
    Corrected,
    Pilots,
    normalise,
)
from dmopipe.processing.statics.stations import StaticsTable
from dmopipe.runtime.cluster import Capacity
from dmopipe.runtime.tasks import Outcome, until_cancelled
from dmopipe.wording import size_text

_NARROWEST = 16  # bins across a tile that is cut only to occupy more workers; below, it is mostly border
_TRACE_BYTES = 80  # besides its samples
_STATION_BYTES = 200  # besides its sums
_BATCH_COPIES = 5  # as a batch is read, scaled, corrected and normalised


@dataclass(frozen=True)
class Search:
    """All that decides the sums, but for the residuals so far."""

    job: Job  # which applies the starting table
    table: StaticsTable
    samples: range  # the NMO samples that are correlated; it may step over some
    max_shift: float
    classes: Classes

    @property
    def interval(self) -> float:
        return self.job.imaging.sampling.interval * self.samples.step

    @property
    def sums_shape(self) -> tuple[int, int]:
        lags = int(np.ceil(self.max_shift / self.interval - 1e-6)) + 1  # one more, to see that a peak is one
        return len(self.table.sources.xy) + len(self.table.receivers.xy), CORRELATION + 2 * lags + 1

    def tiles(self, capacity: Capacity) -> tuple[list[Window], int]:
        """Tiles that cover the grid, and the bytes in which a task may keep traces between its two sweeps."""
        job, row_bytes = self.job, 4 * len(self.samples) + _TRACE_BYTES
        (rows, columns), (stations, width) = job.imaging.grid.shape, self.sums_shape
        span = range(self.samples.start, self.samples.stop)
        fixed = _BATCH_COPIES * job.survey.batch_bytes(job.engine.recorded(span)) + GROUP * row_bytes
        fixed += stations * (16 * width + _STATION_BYTES)
        pilot_bytes, trace_bytes = self.classes.count * row_bytes, mean_fold(job) * row_bytes

        def shape(pieces: int) -> tuple[int, int]:
            side = np.sqrt(rows * columns / pieces)
            height = -(-rows // max(round(rows / side), 1))
            return height, -(-columns // min(-(-pieces // -(-rows // height)), columns))

        def bins(height: int, length: int) -> int:
            return (height + 2 * BORDER * (rows > 1)) * (length + 2 * BORDER)

        pieces = int(np.clip(rows * columns // _NARROWEST ** (2 if rows > 1 else 1), 1, capacity.workers))
        room = capacity.memory - PROCESS_BYTES - fixed
        # A fifth is to spare, for fold that is above its mean.
        while bins(*shape(pieces)) * (pilot_bytes + 1.2 * trace_bytes) > room and max(shape(pieces)) > 4:
            pieces += 1 + pieces // 8
        height, length = shape(pieces)
        if (spare := room - bins(height, length) * pilot_bytes) < 0:
            raise DmopipeError(
                f"--memory {size_text(capacity.memory)} for each worker is too little for residual statics; "
                f"give at least {size_text(capacity.memory - spare, up=True)}"
            )
        tiles = [Window(a, b, span) for a in cut(range(rows), height) for b in cut(range(columns), length)]
        return tiles, int(spare)


def mean_fold(job: Job) -> float:
    return job.survey.live / float(np.prod(job.imaging.grid.shape))


def sum_tile(search: Search, residuals: Residuals, tile: Window, spare: int) -> Outcome:
    """One sweep over the traces stacks the pilots, and a second correlates. The value is (stations, sums)."""
    pilots = Pilots(tile, search.job.imaging.grid.is_line, search.classes.count, len(search.samples))
    tally, sums = Tally(), np.zeros(search.sums_shape)
    kept: list[Corrected] = []
    for traces in _corrected(search, residuals, pilots.area, tally):
        pilots.add(traces)
        kept.append(traces)
        if (spare := spare - sum(part.nbytes for part in traces)) < 0:
            kept.clear()  # the fold is high here, so the traces are read again
    for traces in kept if spare >= 0 else _corrected(search, residuals, tile, tally):
        pilots.correlate(traces, sums)
    stations = np.flatnonzero(sums[:, TRACES])
    return Outcome(tally.samples, tally.bytes_read, (stations, sums[stations]))


def _corrected(search: Search, residuals: Residuals, area: Window, tally: Tally) -> Iterator[Corrected]:
    """The traces whose midpoints lie in an area, with the table, the residuals and NMO applied."""
    imaging, table, samples = search.job.imaging, search.table, search.samples
    moveout, axis = Moveout(imaging), Axis(imaging, imaging.sampling.times()[samples])
    resampler = Resampler(axis, cutoff=1 / samples.step)

    def correct(traces: Traces) -> Iterator[Corrected]:
        places = imaging.grid.to_bins(traces.midpoint)
        inside = area.holds(np.floor(places + 0.5))
        if imaging.grid.is_line:
            places[:, 0] = 0
        stations = np.column_stack([table.sources.find(traces.source), table.receivers.find(traces.receiver)])
        inside &= (stations >= 0).all(axis=1)
        stations[:, 1] += len(table.sources.xy)
        gain, classes = residuals.gain[stations].prod(axis=1), search.classes.index(traces.separation)
        batch = moveout.prepare(replace(traces, delay=traces.delay + residuals.shift[stations].sum(axis=1)))
        for rows, values, spans in resampler.groups(batch, np.flatnonzero(inside)):
            live = np.searchsorted(samples, np.column_stack([batch.onset[rows], batch.end[rows]]) + 1)
            live = live.clip(spans[: len(rows), :1], spans[: len(rows), 1:])
            scaled, rms = normalise(values, live, len(samples))
            scaled[gain[rows] < 0] *= -1
            level = np.log(np.abs(gain[rows]) * np.where(rms > 0, rms, 1))
            found = Corrected(scaled, live, level, places[rows], classes[rows], stations[rows])
            yield found if rms.all() else Corrected(*(part[rms > 0] for part in found))

    for traces in until_cancelled(traces_reaching(search.job, area, tally)):
        yield from correct(traces)
