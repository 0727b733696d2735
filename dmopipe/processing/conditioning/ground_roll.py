"""Ground roll, attenuated in time and frequency.

Ground roll is slow, low in frequency and loud. It is also dispersive, so at any one time it fills only part
of its band. A low cut over the whole cone would take the rest of that band from the reflections too. Here a
narrow band is turned down only while it is louder than the same trace is above the ground roll's band.
Unlike an f-k filter, this needs no regular or close spacing of receivers, which 3-D shots do not have.
"""

from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from dmopipe.geometry.sampling import Sampling
from dmopipe.geometry.traces import Traces
from dmopipe.processing.conditioning.filtering import muted_samples, restore_mute
from dmopipe.processing.conditioning.step import Sample, Step, require, rounded, setting
from dmopipe.processing.conditioning.subbands import Subbands

_BANDS = 6  # below `frequency`; as many again above it stand for the reflections
_VELOCITIES = np.geomspace(100, 1500, 48)  # m/s: from soft soil to weathered rock
_HIGHEST = 40.0  # Hz; slow noise above this is the air wave
# Power along a line from the shot over that of its surroundings. Noise and reflections give about 1.
_IS_PRESENT, _EDGE = 10.0, 4.0

_subbands = lru_cache(8)(Subbands)


@dataclass(frozen=True)
class GroundRoll(Step):
    title = "Ground roll"
    removes_noise = True

    velocity: float = setting("length/s", "the velocity of the cone's edge")
    frequency: float = setting("Hz", "the top of the ground roll's band")
    ratio: float = setting("", "how many times louder than the band above a reflection may be", 1.5)

    def __post_init__(self) -> None:
        require(
            self.velocity >= 30 and self.frequency >= 2 and self.ratio > 0,
            "give a velocity of 30 or more, a frequency of 2 Hz or more and a positive ratio, such as 800,20",
        )

    def sampling_after(self, sampling: Sampling) -> Sampling:
        highest = sampling.nyquist / 2
        require(self.frequency <= highest, f"give the velocity, then at most half of Nyquist, {highest:g} Hz")
        return sampling

    def describe(self, units: str) -> str:
        return f"attenuated below {self.frequency:g} Hz, inside a cone of {self.velocity:g} {units}/s"

    def apply(self, traces: Traces, sampling: Sampling, counts: Counter[str]) -> np.ndarray:
        amplitude, muted = traces.amplitude, muted_samples(traces.amplitude)
        subbands = _subbands(sampling, self.frequency / _BANDS)
        low, excess = self._compare(amplitude, subbands)
        excess = np.square(np.square(np.minimum(excess / np.float32(self.ratio), 1e3)))
        noise = excess / (1 + excess) * self._cone(traces, subbands)[:, None]
        amplitude -= subbands.join(low * noise)
        return restore_mute(amplitude, muted)

    def _compare(self, amplitude: np.ndarray, subbands: Subbands) -> tuple[np.ndarray, np.ndarray]:
        """The ground roll's bands, and their amplitudes over that of the loudest band above them."""
        count = max(round(self.frequency / subbands.spacing), 1)
        bands = subbands.split(amplitude, 2 * count + 1)
        size = np.abs(bands)
        above = size[:, count + 1 :].max(axis=1, keepdims=True)
        # Near the shot the first break hides the reflections' level, so the loudest later one stands in.
        early = subbands.times < 1.2 / subbands.spacing
        if not early.all():
            above[:, :, early] = np.minimum(
                above[:, :, early], above[:, :, ~early].max(axis=2, keepdims=True)
            )
        above += 1e-6 * size.max(axis=(1, 2), keepdims=True) + np.float32(1e-30)
        return bands[:, : count + 1], size[:, : count + 1] / above

    def _cone(self, traces: Traces, subbands: Subbands) -> np.ndarray:
        """1 inside the cone and for 1 / spacing before it, over which a band smears; then falling to 0."""
        late = subbands.times + (traces.delay - traces.offset / self.velocity)[:, None]
        return np.clip(3 + 2 * late * subbands.spacing, 0, 1).astype(np.float32)

    @classmethod
    def measure(cls, sample: Sample) -> tuple[Self | None, str]:
        """Looks for straight lines from the shot along which a band is loud on most traces."""
        traces = sample.traces.take(np.arange(0, len(sample.traces), 1 + len(sample.traces) // 1500))
        subbands = Subbands(sample.sampling, 3.0)
        count = int(min(_HIGHEST, sample.sampling.nyquist / 2) / subbands.spacing) + 1
        velocities = _VELOCITIES / (0.3048 if sample.units == "ft" else 1)
        loudness = _loudness_along_lines(traces, subbands, count, velocities)
        line, band = np.unravel_index(loudness.argmax(), loudness.shape)
        if loudness[line, band] < _IS_PRESENT:
            return None, "none found"
        loud = loudness > _EDGE
        top = max(int(band), 1)
        while top + 1 < count and loud[:, top + 1].any():
            top += 1
        fastest = velocities[loud[:, : top + 1].any(axis=1)].max()
        step = cls(rounded(fastest), min(rounded(top * subbands.spacing), sample.sampling.nyquist / 2))
        found = f"{10 * np.log10(loudness.max()):.0f} dB over its surroundings"
        return cls(step.velocity, step.frequency, step._ratio_outside_cone(traces, sample.sampling)), found

    def _ratio_outside_cone(self, traces: Traces, sampling: Sampling) -> float:
        """A ratio that spares the reflections even where they are strongest in the ground roll's band."""
        subbands = Subbands(sampling, self.frequency / _BANDS)
        low, excess = self._compare(traces.amplitude, subbands)
        outside = self._cone(traces, subbands) == 0
        if not outside.any():
            return self.ratio
        size, excess = np.abs(low).max(axis=1)[outside], excess.max(axis=1)[outside]
        above = size / np.maximum(excess, 1e-6)
        return max(rounded(2 * np.median(excess[above >= np.quantile(above, 0.75)])), self.ratio)


def _loudness_along_lines(
    traces: Traces, subbands: Subbands, count: int, velocities: np.ndarray
) -> np.ndarray:
    """(velocity, band): the median power at time offset / velocity, over that of its surroundings.

    The surroundings are the rest of the trace or the other traces at that time, whichever are louder. So
    neither a loud trace nor a flat reflection counts.
    """
    sampling, times = subbands.sampling, subbands.times
    recorded = (times >= sampling.start) & (times <= sampling.end)
    size = np.abs(subbands.split(traces.amplitude, count))[:, :, recorded]
    rest, others = np.quantile(size, 0.3, axis=2, keepdims=True), np.median(size, axis=0)
    floor = (
        0.02 * np.median(size.max(axis=(1, 2))) + 1e-30
    )  # without noise, the tails of wavelets would count
    contrast = size / np.maximum(np.maximum(rest, others), floor)
    loudness = np.zeros((len(velocities), count))
    for line, velocity in enumerate(velocities):
        arrival = traces.offset / velocity
        column = np.rint((arrival - traces.delay - sampling.start) / (times[1] - times[0])).astype(int)
        # Before 0.3 s the bands cannot tell ground roll from first breaks.
        rows = np.flatnonzero((arrival > 0.3) & (column >= 0) & (column < size.shape[2]))
        # A short piece of line could lie along a reflection.
        if len(rows) >= 12 and np.subtract(*np.quantile(arrival[rows], (0.9, 0.1))) > 0.3:
            loudness[line] = np.median(contrast[rows, :, column[rows]], axis=0) ** 2
    return loudness
