"""Gain by a power of time, and the measurement of how fast reflections fade."""

from collections import Counter
from dataclasses import dataclass
from typing import Self

import numpy as np

from dmopipe.geometry.sampling import Sampling
from dmopipe.geometry.traces import Traces
from dmopipe.processing.conditioning.bandpass import Bandpass
from dmopipe.processing.conditioning.spectrum import signal_band
from dmopipe.processing.conditioning.step import Sample, Step, median_slope, recorded_times, require, setting

_LEAST_DECAY = 0.5  # halfway between none and spreading in constant velocity


@dataclass(frozen=True)
class Tpow(Step):
    title = "Gain"

    power: float = setting("", "the power of time in seconds", 2.0)

    def __post_init__(self) -> None:
        require(abs(self.power) <= 6, "give a power from -6 to 6, such as 2")

    def describe(self, units: str) -> str:
        return f"multiplied by t^{self.power:g}"

    def apply(self, traces: Traces, sampling: Sampling, counts: Counter[str]) -> np.ndarray:
        times = recorded_times(traces, sampling)
        gain = np.power(times, self.power, out=np.full_like(times, self.power == 0), where=times > 0)
        return np.multiply(traces.amplitude, gain, out=traces.amplitude)

    @classmethod
    def measure(cls, sample: Sample) -> tuple[Self | None, str]:
        power = round(_decay(sample), 1)
        if power < _LEAST_DECAY:
            return None, "the reflections do not fade with time"
        return cls(min(power, 4.0)), f"the reflections fade as t^-{power:g}"


def _decay(sample: Sample) -> float:
    """The power of time by which the reflections fade.

    It is fitted to the largest amplitude still to come on a trace. Unlike the rms in a window, that does not
    fall in a gap between reflectors, or for one that dips. The fit ends where only noise is left.
    """
    sampling, traces = sample.sampling, sample.traces
    traces = traces.take(np.flatnonzero(traces.offset <= np.median(traces.offset))[::2])
    size = np.abs(Bandpass.around(signal_band(sample), sampling).apply(traces, sampling, Counter()))
    to_come = np.median(np.maximum.accumulate(size[:, ::-1], axis=1)[:, ::-1], axis=0).astype(float)
    times = sampling.times() + np.median(traces.delay)
    first = max(np.median(times[size.argmax(axis=1)]), 0.1 * times[-1])
    noise = min(to_come[int(0.9 * len(times))], 3.5 * np.median(size[:, len(times) // 2 :]))
    used = (times >= first) & (to_come > max(1.5 * noise, 1e-3 * to_come[0]))
    if not used.any() or first <= 0 or times[used][-1] < 1.3 * first:
        return 0.0
    signal = np.sqrt(to_come[used] ** 2 - noise**2)
    return -median_slope(
        np.log(times[used][:: 1 + used.sum() // 200]), np.log(signal[:: 1 + used.sum() // 200])
    )


def background_decay(sample: Sample) -> float:
    """The power of time by which the median sample fades. Steady noise between few reflections gives 0."""
    size, times = np.abs(sample.traces.amplitude), sample.sampling.times()
    gates = [gate for gate in np.array_split(np.flatnonzero(times > 0), 12)[1:] if size[:, gate].any()]
    levels = np.array([np.median((part := size[:, gate])[part > 0]) for gate in gates], float)
    if len(gates) < 6 or levels[-1] < 1e-3 * np.median(size.max(axis=1)):  # a synthetic without noise
        return 0.0
    return -median_slope(np.log([times[gate].mean() for gate in gates]), np.log(levels))
