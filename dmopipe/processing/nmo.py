"""Normal moveout for one job: each trace's velocity, and which of its samples are live."""

from functools import cached_property

import numpy as np

from dmopipe.geometry.traces import Traces
from dmopipe.kernels.jit import kernel
from dmopipe.kernels.sinc import TAPS
from dmopipe.processing.imaging import Imaging
from dmopipe.processing.resampling import Axis, Batch, Resampler, arrival
from dmopipe.velocity.moveout import reach

_TAPER_SECONDS = 0.04
_LEAD = 48  # samples before the first in which a mute may begin, so that its taper ends in time


def longest_live_offset(imaging: Imaging, times: np.ndarray) -> np.ndarray:
    """The longest offset that the stretch mute lets through anywhere, at each NMO time."""
    times = np.maximum(times, 0) + imaging.sampling.interval
    stretch, heterogeneity = min(imaging.stretch_mute, 1e6), imaging.operator.heterogeneity(times)
    depths = reach(stretch, heterogeneity, imaging.excess_range(times)[1])
    return np.minimum(imaging.velocity.fastest(times) * times * depths, imaging.max_offset)


class Moveout:
    """NMO for one job. A mute rises linearly over `taper` samples, starting where the limits allow."""

    def __init__(self, imaging: Imaging) -> None:
        self.imaging = imaging
        sampling = imaging.sampling
        self.taper = int(np.clip(round(_TAPER_SECONDS / sampling.interval), 4, 20))
        self._every_sample = Axis(imaging, sampling.times(range(-_LEAD, sampling.count)))
        self._stretch = imaging.operator.stretch_limits(self._every_sample.times, float(imaging.stretch_mute))

    @cached_property
    def steady(self) -> range:
        """The NMO samples at which every trace's mute has opened, and none has ended."""
        imaging, sampling = self.imaging, self.imaging.sampling
        samples = np.arange(-_LEAD, sampling.count)
        times = sampling.start + sampling.interval * samples
        slowest = 0.95 * imaging.slowest(np.maximum(times, 0))  # it is exact only at its knots
        latest = np.hypot(times, imaging.max_offset / slowest)
        top = max([sampling.start + imaging.max_delay, *(time for _, time in imaging.top_mute)])
        muted = samples[(latest / self._stretch[: len(times)] > 0.9999 * times) | (times <= top)]
        ended = samples[(times if imaging.nmo_applied else latest) >= sampling.end - imaging.max_delay]
        return range(muted.max() + self.taper + 3, ended.min(initial=sampling.count) - 3)

    def correct(self, traces: Traces, times: np.ndarray) -> np.ndarray:
        """The traces at increasing NMO times, muted: float32 (trace, time)."""
        axis = Axis(self.imaging, np.asarray(times, dtype=float))
        result = np.zeros((len(traces), len(axis.times)), dtype=np.float32)
        if result.size:
            batch, columns = self.prepare(traces), np.arange(len(axis.times))
            # The interpolator rings on past the last recorded sample, where `live` is zero.
            stops = axis.samples.searchsorted(batch.end + 1)
            for rows, samples, spans in Resampler(axis).groups(batch, np.arange(len(traces))):
                first, stop = spans[: len(rows)].T
                kept = (columns >= first[:, None]) & (columns < np.minimum(stop, stops[rows])[:, None])
                np.copyto(result[rows[0] : rows[-1] + 1], samples[: len(rows)], where=kept)
        return result[:, : len(times)]

    def live(self, traces: Traces, times: np.ndarray) -> np.ndarray:
        """What `correct` leaves of a reflection of peak 1: float32 (trace, time)."""
        batch, sampling = self.prepare(traces), self.imaging.sampling
        samples = ((times - sampling.start) / sampling.interval).astype(np.float32)
        rise = (samples - batch.onset[:, None].astype(np.float32)) / self.taper
        fall = batch.end[:, None].astype(np.float32) + 1 - samples
        return np.clip(np.minimum(rise, fall), 0, 1)

    def recorded(self, earliest: float, latest: float) -> range:
        """The recorded samples that NMO moves into a range of times."""
        imaging, sampling = self.imaging, self.imaging.sampling
        if latest > 0 and not imaging.nmo_applied:
            # Where velocity climbs fast, an earlier NMO time can arrive later, hence the whole range.
            times = np.linspace(max(earliest, 0), latest, 200)
            arrivals = np.hypot(times, imaging.max_offset / imaging.slowest(times))
            stretched = imaging.stretch_mute * (times + (self.taper + 3) * sampling.interval)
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
            self.taper,
        )
        if len(traces):
            axis, bottom = self._every_sample, origin + (sampling.count - 0.99) * sampling.interval
            limits = (offset, self._stretch, top, bottom)
            _find_live(batch, axis.table, axis.velocities(functions), _LEAD + sampling.count, *limits)
        return batch


@kernel
def _find_live(
    batch: Batch,
    axis: np.ndarray,
    rms: np.ndarray,
    count: int,
    offset: np.ndarray,
    stretch: np.ndarray,
    top: np.ndarray,
    bottom: np.ndarray,
) -> None:
    """Bisect for the first NMO sample that passes both mutes, and the last that was recorded."""
    for trace in range(len(offset)):
        moved, low, high = batch.offset[trace], 0, count
        while low < high:
            middle = (low + high) // 2
            time = arrival(batch, trace, 0.0, axis, rms, middle)
            recorded = arrival(batch, trace, offset[trace], axis, rms, middle)
            unstretched = offset[trace] == 0 or recorded / stretch[middle] <= time
            if unstretched and (recorded if moved else time) >= top[trace]:
                high = middle
            else:
                low = middle + 1
        batch.onset[trace], high = low - 1 - _LEAD, count
        while low < high:
            middle = (low + high) // 2
            if arrival(batch, trace, moved, axis, rms, middle) > bottom[trace]:
                high = middle
            else:
                low = middle + 1
        batch.end[trace] = low - 1 - _LEAD
