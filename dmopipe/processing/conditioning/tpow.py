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

_LEAST_DECAY = 0.4  # level synthetics measure under 0.1, and noisy ones with spreading over 0.7
_MEDIAN_SQUARE = 0.455  # of Gaussian noise, over its variance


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

    The rms in a gate would fall between reflectors, and for one that dips through several gates. The ratio of
    the fourth moment to the second is the square of the events' size, however few they are. Gaussian noise
    is taken out of both moments.
    """
    sampling, traces = sample.sampling, sample.traces.take(np.arange(0, len(sample.traces), 2))
    filtered = Bandpass.around(signal_band(sample), sampling).apply(traces, sampling, Counter())
    power = np.square(filtered, dtype=float)
    times, gates = (part[:-1] for part in _gates(power, sampling))  # filters ring at the record's end
    if len(gates) < 3:
        return 0.0
    noise = min(np.median(gate[gate > 0]) for gate in gates) / _MEDIAN_SQUARE
    level = power.mean(axis=1) + 1e-300
    weight = 1 / np.maximum(level, np.median(level))  # so that loud traces do not rule the moments
    moments = []
    for gate in gates:
        live = np.mean(gate > 0, axis=1)
        signal = gate.mean(axis=1) - noise * live
        fourth = np.mean(gate**2, axis=1) - 6 * noise * signal - 3 * noise**2 * live
        moments.append((signal @ weight, fourth @ weight**2))
    second, fourth = np.array(moments).T
    beside = np.maximum(np.append(second[1:], 0), np.append(0, second[:-1]))
    # Left out: gates of noise alone, and those that hold only the tail of an event in the next.
    used = (second > np.maximum(0.2 * noise * weight.sum(), 0.1 * beside)) & (fourth > 0)
    used &= second > 1e-4 * second.max()
    if used.sum() < 2 or times[used][-1] < 1.3 * times[used][0]:
        return 0.0
    return -median_slope(np.log(times[used]), np.log(fourth[used] / second[used]) / 2)


def background_decay(sample: Sample) -> float:
    """The power of time by which the median sample fades. Steady noise between few reflections gives 0."""
    size = np.abs(sample.traces.amplitude)
    times, gates = _gates(size, sample.sampling)
    levels = np.array([np.median(gate[gate > 0]) for gate in gates], float)
    if len(gates) < 6 or levels[-1] < 1e-3 * max(np.median(gate.max(axis=1)) for gate in gates):
        return 0.0  # a synthetic with next to no noise, and nothing at its end
    return -median_slope(np.log(times), np.log(levels))


def _gates(values: np.ndarray, sampling: Sampling) -> tuple[np.ndarray, list[np.ndarray]]:
    """The middle times and values of the gates that are not empty. The first, at the shot, is left out."""
    times = sampling.times()
    gates = [gate for gate in np.array_split(np.flatnonzero(times > 0), 12)[1:] if values[:, gate].any()]
    return np.array([times[gate].mean() for gate in gates]), [values[:, gate] for gate in gates]
