"""The one resampling of a trace: statics, NMO, mute and any stretch together.

NMO time t0 is read at the recorded time t of velocity/moveout.py, which `arrival` gives for one sample and
`find_places` for a vector of them.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dmopipe.kernels.jit import inlined, kernel
from dmopipe.kernels.simd import (
    LANES,
    aligned_zeros,
    clamp,
    dot_products,
    fma,
    load,
    pointer,
    prefetch,
    splat,
    sqrt,
    store,
    whole_vectors,
)
from dmopipe.kernels.sinc import MARGIN, TAPS, copy_samples, locate, scratch, sinc_table
from dmopipe.processing.imaging import Imaging
from dmopipe.velocity.moveout import excess

GROUP = 512  # traces resampled at a time, so that they are still in cache when they are used

# Rows of an axis's table. In their terms, t = LAG + √(APEX + f x² · SPREAD / v²), and SQUARE is t0².
_LAG, _APEX, _SPREAD, _SQUARE, _SAMPLE, _GAIN = range(6)


class Batch(NamedTuple):
    """Traces with all that their moveout needs. Samples are numbered as in the survey."""

    amplitude: np.ndarray
    first_sample: int
    offset: np.ndarray  # zero where the input is already corrected
    origin: np.ndarray  # time of sample 0, statics included
    functions: np.ndarray  # the velocity functions that this batch uses
    picks: np.ndarray  # (n, 3) indices into `functions`
    shares: np.ndarray  # (n, 3) their weights
    onset: np.ndarray  # the last NMO sample that is wholly muted
    end: np.ndarray  # the last NMO sample that was recorded
    taper: int  # samples over which a mute opens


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
        self._heterogeneity = heterogeneity = self.imaging.operator.heterogeneity(positive)
        self.table = aligned_zeros(6, len(self.times))
        self.table[_LAG] = self.times - positive / heterogeneity
        self.table[_APEX] = (positive / heterogeneity) ** 2
        self.table[_SPREAD] = 1 / heterogeneity
        self.table[_SQUARE] = positive**2 + 1e-12
        self.table[_SAMPLE] = (self.times - sampling.start) / sampling.interval
        self.samples = self.table[_SAMPLE]  # the times, as fractional sample numbers
        self.table[_GAIN, :count] = self.gain
        self.count = count
        self._velocities: dict[int, np.ndarray] = {}

    def velocities(self, functions: np.ndarray) -> np.ndarray:
        """(function, quantity, time): rms velocity and, unless the job is isotropic, excess eta."""
        field, times = self.imaging.velocity, np.maximum(self.times, 0)
        for index in set(functions.tolist()) - self._velocities.keys():
            function = field.functions[index]
            eta = [excess(function.eta(times), self._heterogeneity)] if field.has_eta else []
            self._velocities[index] = np.array([function.rms(times), *eta], np.float32)
        return np.array([self._velocities[index] for index in functions.tolist()])


class Resampler:
    """Resamples batches to an axis, low-passed at `cutoff` times Nyquist. One serves one thread."""

    def __init__(self, axis: Axis, cutoff: float = 1.0) -> None:
        self.axis, self._sincs = axis, sinc_table(cutoff)
        self._result, self._spans = aligned_zeros(GROUP, len(axis.times)), np.empty((GROUP, 2), np.int64)

    def groups(self, batch: Batch, rows: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For each group of these rows of a batch: the rows, their samples (row, time) and their spans.

        A span is the first and last-plus-one column that was written; the others stand for zeros. The next
        group reuses the arrays.
        """
        axis, rate = self.axis, 1 / self.axis.imaging.sampling.interval
        tables = axis.table, axis.count, axis.velocities(batch.functions), rate, self._sincs
        room = scratch(batch.amplitude.shape[1], len(axis.times))
        for start in range(0, len(rows), GROUP):
            group = rows[start : start + GROUP]
            _sample(batch, group, *tables, *room, self._result, self._spans)
            yield group, self._result, self._spans


@inlined
def arrival(batch: Batch, trace: int, offset: float, axis: np.ndarray, rms: np.ndarray, at: int) -> float:
    """The recorded time t of one NMO time of an axis's table."""
    square = (offset / _blend(batch, trace, rms, 0, at)) ** 2
    if rms.shape[1] > 1:
        eta = _blend(batch, trace, rms, 1, at)
        fall, base, radicand = _shortening(axis[_SQUARE, at], square, eta, 1.0)
        square -= square * fall / (base + np.sqrt(radicand))
    return axis[_LAG, at] + np.sqrt(axis[_APEX, at] + axis[_SPREAD, at] * square)


@inlined
def _blend(batch: Batch, trace: int, velocities: np.ndarray, quantity: int, at: int) -> float:
    total = 0.0
    for corner in range(3):
        total += batch.shares[trace, corner] * velocities[batch.picks[trace, corner], quantity, at]
    return total


@inlined
def _shortening(apex: Any, square: Any, eta: Any, one: Any) -> tuple[Any, Any, Any]:
    """The a, b and c of f = 1 − a / (b + √c), from t0² and x² / v². All are numbers, or all vectors."""
    twice = eta + eta
    horizontal, fourfold = square / (one + twice), twice + twice
    bent = horizontal * (one + (fourfold + fourfold) * (one + eta))
    return fourfold * square, apex + bent, apex * (apex + bent + bent) + horizontal * horizontal


@inlined
def _alike(batch: Batch, one: int, other: int) -> bool:
    same_times = batch.offset[one] == batch.offset[other] and batch.origin[one] == batch.origin[other]
    return same_times and batch.onset[one] == batch.onset[other]


@inlined
def find_places(
    batch: Batch,
    trace: int,
    axis: np.ndarray,
    velocities: np.ndarray,
    rate: float,
    first: int,
    stop: int,
    starts: np.ndarray,
    phases: np.ndarray,
) -> tuple[int, int]:
    """Locate the recorded time of each column from `first` to `stop`; return the range of the starts."""
    width, count, table, rms = axis.shape[1], batch.amplitude.shape[1], pointer(axis), pointer(velocities)
    offset, origin = splat(batch.offset[trace]), splat(batch.origin[trace])
    pitch = velocities.shape[1] * width
    for at in range(first, stop, LANES):
        velocity = splat(0)
        for corner in range(3):
            pick = load(rms, batch.picks[trace, corner] * pitch + at)
            velocity = fma(splat(batch.shares[trace, corner]), pick, velocity)
        direct = offset / velocity
        square = direct * direct
        if pitch > width:
            eta = splat(0)
            for corner in range(3):
                pick = load(rms, batch.picks[trace, corner] * pitch + width + at)
                eta = fma(splat(batch.shares[trace, corner]), pick, eta)
            fall, base, radicand = _shortening(load(table, _SQUARE * width + at), square, eta, splat(1))
            square = square - square * fall / (base + sqrt(radicand))
        squared = fma(square, load(table, _SPREAD * width + at), load(table, _APEX * width + at))
        position = (load(table, _LAG * width + at) + sqrt(squared) - origin) * splat(rate)
        locate(position, batch.first_sample, count, pointer(starts), pointer(phases), at)

    low, high = np.int32(count + MARGIN), np.int32(0)
    for at in range(first, stop):
        low, high = min(low, pointer(starts)[at]), max(high, pointer(starts)[at])
    return int(low), int(high)


@inlined
def live_columns(batch: Batch, trace: int, axis: np.ndarray) -> tuple[int, int]:
    """The whole vectors of an axis outside which a trace has no weight."""
    onset, end = batch.onset[trace], batch.end[trace]
    first, stop = 0, axis.shape[1] if end > onset else 0
    while first < stop and axis[_SAMPLE, first + LANES - 1] <= onset:
        first += LANES
    while first < stop and axis[_SAMPLE, stop - LANES] > end + TAPS:
        stop -= LANES
    return first, stop


@inlined
def weight_of(batch: Batch, trace: int, axis: np.ndarray, at: int) -> Any:
    """A vector of the mute and the gain. The last sample is kept whole, and the fade comes after it."""
    table, width = pointer(axis), axis.shape[1]
    sample = load(table, _SAMPLE * width + at)
    fall = clamp((splat(batch.end[trace] + TAPS) - sample) * splat(2 / TAPS), splat(0), splat(1))
    rise = (sample - splat(batch.onset[trace])) * splat(1 / batch.taper)
    return clamp(rise, splat(0), fall) * load(table, _GAIN * width + at)


@kernel
def _sample(
    batch: Batch,
    rows: np.ndarray,
    axis: np.ndarray,
    wanted: int,
    velocities: np.ndarray,
    rate: float,
    sincs: np.ndarray,
    padded: np.ndarray,
    starts: np.ndarray,
    phases: np.ndarray,
    result: np.ndarray,
    spans: np.ndarray,
) -> None:
    width, count = axis.shape[1], batch.amplitude.shape[1]
    low = high = 0
    for place in range(len(rows)):
        trace = rows[place]
        first, stop = live_columns(batch, trace, axis)
        spans[place, 0], spans[place, 1] = first, min(stop, wanted)

        # On a regular line, traces of one offset follow one another and are read at the same places.
        if not (place and len(velocities) == 1 and _alike(batch, trace, rows[place - 1])):
            low, high = find_places(batch, trace, axis, velocities, rate, first, stop, starts, phases)
        source = pointer(batch.amplitude)
        copy_samples(source, trace * count, count, low - MARGIN, high - MARGIN + 2 * TAPS, pointer(padded))

        # The next trace is far away in memory, and will need about the same samples.
        following = rows[min(place + 1, len(rows) - 1)] * count + low - MARGIN - first
        for at in range(first, stop, LANES):
            prefetch(source, following + at)
            values = dot_products(pointer(padded), pointer(starts), pointer(sincs), pointer(phases), at)
            store(pointer(result), place * width + at, values * weight_of(batch, trace, axis, at))
