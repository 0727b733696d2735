"""Statics, normal moveout and mutes, in one resampling to any times."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dmopipe.engines.base import Imaging
from dmopipe.engines.simd import (
    LANES,
    aligned_zeros,
    clamp,
    dot_products,
    fma,
    inlined,
    kernel,
    load,
    pointer,
    splat,
    sqrt,
    store,
    whole_vectors,
)
from dmopipe.engines.sinc import MARGIN, TAPS, copy_samples, locate, scratch, sinc_table
from dmopipe.geometry.traces import Traces

_TAPER_SECONDS = 0.04
_LEAD = 48  # samples before the first in which a mute may begin, so that its taper ends in time

# Rows of an axis's table. With S the heterogeneity, t = LAG + √(APEX + x² · SPREAD / v²).
_LAG, _APEX, _SPREAD, _SAMPLE, _GAIN = range(5)


class Batch(NamedTuple):
    """Traces with all that their moveout needs. Samples are numbered as in the survey."""

    amplitude: np.ndarray
    first_sample: int
    offset: np.ndarray  # zero where the input is already corrected
    origin: np.ndarray  # time of sample 0, statics included
    functions: np.ndarray  # the velocity functions that this batch uses
    picks: np.ndarray  # (n, 3) places in `functions`
    shares: np.ndarray  # (n, 3) their weights
    onset: np.ndarray  # the last NMO sample that is wholly muted
    end: np.ndarray  # the last NMO sample that was recorded


@dataclass
class Axis:
    """Increasing NMO times to resample to, padded to whole vectors."""

    imaging: Imaging
    times: np.ndarray
    gain: np.ndarray | float = 1.0

    def __post_init__(self) -> None:
        count, sampling = len(self.times), self.imaging.sampling
        self.times = np.pad(self.times, (0, whole_vectors(count) - count), mode="edge")
        positive = np.maximum(self.times, 0)
        heterogeneity = self.imaging.operator.heterogeneity(positive)
        self.table = aligned_zeros(5, len(self.times))
        self.table[_LAG] = self.times - positive / heterogeneity
        self.table[_APEX] = (positive / heterogeneity) ** 2
        self.table[_SPREAD] = 1 / heterogeneity
        self.table[_SAMPLE] = (self.times - sampling.start) / sampling.interval
        self.table[_GAIN, :count] = self.gain
        self.count = count
        self._velocities: dict[int, np.ndarray] = {}
        self._last: tuple[np.ndarray, np.ndarray] | None = None

    def velocities(self, functions: np.ndarray) -> np.ndarray:
        """Rms velocity (function, time)."""
        if self._last and self._last[0] is functions:
            return self._last[1]
        for index in set(functions.tolist()) - self._velocities.keys():
            function = self.imaging.velocity.functions[index]
            self._velocities[index] = function.rms(np.maximum(self.times, 0)).astype(np.float32)
        self._last = functions, np.array([self._velocities[index] for index in functions.tolist()])
        return self._last[1]


def longest_live_offset(imaging: Imaging, times: np.ndarray) -> np.ndarray:
    """The longest offset that the stretch mute lets through anywhere, at each NMO time."""
    times = np.maximum(times, 0) + imaging.sampling.interval
    stretch, heterogeneity = min(imaging.stretch_mute, 1e6), imaging.operator.heterogeneity(times)
    longest = (
        imaging.velocity.fastest(times) * times * np.sqrt((stretch - 1) * (heterogeneity * (stretch - 1) + 2))
    )
    return np.minimum(longest, imaging.max_offset)


class Moveout:
    """NMO for one job. A mute rises linearly over `taper` samples, starting where the limits allow."""

    def __init__(self, imaging: Imaging) -> None:
        self.imaging = imaging
        sampling = imaging.sampling
        self.taper = int(np.clip(round(_TAPER_SECONDS / sampling.interval), 4, 20))
        self._every_sample = Axis(imaging, sampling.times(range(-_LEAD, sampling.count)))

    def correct(self, traces: Traces, times: np.ndarray) -> np.ndarray:
        """The traces at increasing NMO times, muted: float32 (trace, time)."""
        axis = Axis(self.imaging, np.asarray(times, dtype=float))
        result = np.zeros((len(traces), len(axis.times)), dtype=np.float32)
        if result.size:
            batch = self.prepare(traces)
            self.sample(batch, axis, np.arange(len(traces)), result)
            result[axis.table[_SAMPLE] >= batch.end[:, None] + 1] = 0  # the interpolator's ringing
        return result[:, : len(times)]

    def live(self, traces: Traces, times: np.ndarray) -> np.ndarray:
        """What `correct` leaves of a reflection of peak 1: float32 (trace, time)."""
        batch, sampling = self.prepare(traces), self.imaging.sampling
        samples = ((times - sampling.start) / sampling.interval).astype(np.float32)
        rise = (samples - batch.onset[:, None].astype(np.float32)) / self.taper
        fall = batch.end[:, None].astype(np.float32) + 1 - samples
        return np.clip(np.minimum(rise, fall), 0, 1)

    def recorded(self, earliest: float, latest: float) -> range:
        """The recorded samples behind a range of NMO times."""
        imaging, sampling = self.imaging, self.imaging.sampling
        if latest > 0 and not imaging.nmo_applied:
            # The shifted hyperbola never arrives later than the plain one. Where velocity climbs fast,
            # an earlier NMO time can have the later arrival, hence the whole range.
            times = np.linspace(max(earliest, 0), latest, 200)
            arrivals = np.hypot(times, imaging.max_offset / imaging.velocity.slowest(times))
            stretched = imaging.stretch_mute * (times + sampling.interval)
            latest = float(np.minimum(arrivals, stretched).max())
        slack = imaging.max_delay + (TAPS // 2 + 1) * sampling.interval
        return sampling.covering(earliest - slack, latest + slack)

    def prepare(self, traces: Traces) -> Batch:
        """Find each trace's velocity and live samples."""
        imaging, sampling = self.imaging, self.imaging.sampling
        indices, shares = imaging.velocity.blend(traces.midpoint)
        if imaging.velocity.is_uniform:
            functions, picks = np.zeros(1, dtype=np.int64), indices
        else:
            functions, picks = np.unique(indices, return_inverse=True)
        offset, origin = traces.offset, sampling.start + traces.delay.astype(float)
        # A static that pushes a trace down leaves nothing recorded above it.
        top = np.where(traces.delay > sampling.interval / 2, origin, -np.inf)
        if imaging.top_mute:
            top = np.maximum(top, np.interp(offset, *np.transpose(imaging.top_mute)))
        batch = Batch(
            np.ascontiguousarray(traces.amplitude, dtype=np.float32),
            int(traces.first_sample),
            0 * offset if imaging.nmo_applied else offset,
            origin,
            functions,
            np.ascontiguousarray(picks.reshape(-1, 3), dtype=np.int64),
            np.ascontiguousarray(shares, dtype=np.float32),
            np.empty(len(traces), dtype=np.int64),
            np.empty(len(traces), dtype=np.int64),
        )
        if len(traces):
            axis, bottom = self._every_sample, origin + (sampling.count - 0.99) * sampling.interval
            limits = (offset, float(imaging.stretch_mute), top, bottom)
            _find_live(batch, axis.table, axis.velocities(functions), _LEAD + sampling.count, *limits)
        return batch

    def sample(
        self, batch: Batch, axis: Axis, rows: np.ndarray, result: np.ndarray, cutoff: float = 1.0
    ) -> np.ndarray:
        """Write some traces of a batch into `result` (row, time), low-passed at `cutoff` times Nyquist.

        Returns the first and last-plus-one columns (row, 2) that it wrote; the others stand
        for zeros.
        """
        spans = np.empty((len(rows), 2), dtype=np.int64)
        _sample(
            batch,
            rows,
            axis.table,
            axis.velocities(batch.functions),
            1 / self.imaging.sampling.interval,
            self.taper,
            sinc_table(cutoff),
            *scratch(batch.amplitude.shape[1], len(axis.times)),
            result,
            spans,
        )
        return np.minimum(spans, axis.count)


@inlined
def _arrival(batch: Batch, trace: int, offset: float, axis: np.ndarray, rms: np.ndarray, at: int) -> float:
    velocity = 0.0
    for corner in range(3):
        velocity += batch.shares[trace, corner] * rms[batch.picks[trace, corner], at]
    return axis[_LAG, at] + np.sqrt(axis[_APEX, at] + axis[_SPREAD, at] * (offset / velocity) ** 2)


@kernel
def _find_live(
    batch: Batch,
    axis: np.ndarray,
    rms: np.ndarray,
    count: int,
    offset: np.ndarray,
    stretch: float,
    top: np.ndarray,
    bottom: np.ndarray,
) -> None:
    """Bisect for the first NMO sample that passes both mutes, and the last that was recorded."""
    for trace in range(len(offset)):
        moved, low, high = batch.offset[trace], 0, count
        while low < high:
            middle = (low + high) // 2
            time = _arrival(batch, trace, 0.0, axis, rms, middle)
            arrival = _arrival(batch, trace, offset[trace], axis, rms, middle)
            unstretched = offset[trace] == 0 or arrival / stretch <= time
            if unstretched and (arrival if moved else time) >= top[trace]:
                high = middle
            else:
                low = middle + 1
        batch.onset[trace], high = low - 1 - _LEAD, count
        while low < high:
            middle = (low + high) // 2
            if _arrival(batch, trace, moved, axis, rms, middle) > bottom[trace]:
                high = middle
            else:
                low = middle + 1
        batch.end[trace] = low - 1 - _LEAD


@kernel
def _sample(
    batch: Batch,
    rows: np.ndarray,
    axis: np.ndarray,
    velocities: np.ndarray,
    rate: float,
    taper: int,
    sincs: np.ndarray,
    padded: np.ndarray,
    starts: np.ndarray,
    phases: np.ndarray,
    result: np.ndarray,
    spans: np.ndarray,
) -> None:
    width, count = axis.shape[1], batch.amplitude.shape[1]
    table, rms = pointer(axis), pointer(velocities)
    for place in range(len(rows)):
        trace = rows[place]
        # The end of the record needs no mute: the interpolator runs out into zeros.
        onset, silent = batch.onset[trace], batch.end[trace] + TAPS
        first, stop = 0, width if batch.end[trace] > onset else 0
        while first < stop and axis[_SAMPLE, first + LANES - 1] <= onset:
            first += LANES
        while first < stop and axis[_SAMPLE, stop - LANES] > silent:
            stop -= LANES
        spans[place, 0], spans[place, 1] = first, stop

        offset, origin = splat(batch.offset[trace]), splat(batch.origin[trace])
        for at in range(first, stop, LANES):
            velocity = splat(0)
            for corner in range(3):
                pick = load(rms, batch.picks[trace, corner] * width + at)
                velocity = fma(splat(batch.shares[trace, corner]), pick, velocity)
            direct = offset / velocity
            squared = fma(direct * direct, load(table, _SPREAD * width + at), load(table, _APEX * width + at))
            position = (load(table, _LAG * width + at) + sqrt(squared) - origin) * splat(rate)
            locate(position, batch.first_sample, count, pointer(starts), pointer(phases), at)

        low, high = np.int32(count + MARGIN), np.int32(0)
        for at in range(first, stop):
            low, high = min(low, pointer(starts)[at]), max(high, pointer(starts)[at])
        source = pointer(batch.amplitude)
        copy_samples(source, trace * count, count, low - MARGIN, high - MARGIN + 2 * TAPS, pointer(padded))

        for at in range(first, stop, LANES):
            values = dot_products(pointer(padded), pointer(starts), pointer(sincs), pointer(phases), at)
            rise = (load(table, _SAMPLE * width + at) - splat(onset)) * splat(1 / taper)
            weight = clamp(rise, splat(0), splat(1)) * load(table, _GAIN * width + at)
            store(pointer(result), place * width + at, values * weight)
