"""The first-break mute."""

from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np

from dmopipe.geometry.sampling import Sampling
from dmopipe.geometry.traces import Traces
from dmopipe.processing.conditioning.filtering import ramp
from dmopipe.processing.conditioning.levels import local_rms
from dmopipe.processing.conditioning.spectrum import signal_band
from dmopipe.processing.conditioning.step import (
    ReadVelocity,
    Sample,
    Step,
    median_slope,
    numbers_in,
    recorded_times,
    require,
    rounded,
    setting,
)

_TAPER = 0.03  # s, after the mute
_GROUPS = 40  # of offset, each with one pick
_LATEST_INTERCEPT = 0.1  # s; an event that is later than this at the shot is a reflection
_PERIODS = 2.0  # the length of a first arrival, in periods of the dominant frequency
_LONGEST = 0.11  # s: two periods at 18 Hz. A lower dominant frequency is that of ground roll


@dataclass(frozen=True)
class Mute(Step):
    """Zero before a line through (offset, time) pairs. The last segment goes on to longer offsets."""

    title = "First breaks"
    removes_noise = True

    pairs: tuple[tuple[float, float], ...] = setting("length:s", "pairs of offset and time")

    @classmethod
    def parse(cls, value: Any, read_velocity: ReadVelocity | None = None) -> Self:
        given = numbers_in(value) or ()
        pairs = tuple(sorted(zip(given[::2], given[1::2], strict=False)))
        require(
            pairs
            and len(given) % 2 == 0
            and pairs[0][0] >= 0
            and all(a[0] < b[0] for a, b in pairwise(pairs)),
            "give OFFSET:SECONDS pairs at different offsets, none negative, such as 0:0.1,3000:1.4",
        )
        return cls(pairs)

    def plain(self) -> str:
        return ",".join(":".join(repr(number).removesuffix(".0") for number in pair) for pair in self.pairs)

    def sampling_after(self, sampling: Sampling) -> Sampling:
        times = [time for _, time in self.pairs]
        require(
            min(times) < sampling.end and max(times) < 10 * sampling.end,
            f"give times in seconds; the record ends at {sampling.end:g}",
        )
        return sampling

    def describe(self, units: str) -> str:
        ends = dict.fromkeys((self.pairs[0], self.pairs[-1]))
        return "muted to " + " and ".join(f"{time:g} s at {offset:g} {units}" for offset, time in ends)

    def times(self, offset: np.ndarray) -> np.ndarray:
        offsets, times = np.array(self.pairs).T
        slope = (times[-1] - times[-2]) / (offsets[-1] - offsets[-2]) if len(times) > 1 else 0
        return np.interp(offset, offsets, times) + slope * np.maximum(offset - offsets[-1], 0)

    def apply(self, traces: Traces, sampling: Sampling, counts: Counter[str]) -> np.ndarray:
        ends = self.times(traces.offset)
        reach = sampling.covering(sampling.start, (ends - traces.delay).max() + _TAPER).stop
        after = recorded_times(traces, sampling)[:, :reach] - ends.astype(np.float32)[:, None]
        traces.amplitude[:, :reach] *= ramp(after / _TAPER)
        return traces.amplitude

    @classmethod
    def measure(cls, sample: Sample) -> tuple[Self | None, str]:
        """The earliest energy is a first break if it runs on a nearly straight line from the shot."""
        offsets, onsets = _onsets(sample)
        if len(offsets) < 5 or np.ptp(offsets) == 0:
            return None, "none found"
        slowness = median_slope(offsets, onsets)
        reduced = onsets - slowness * offsets
        intercept = np.median(reduced[:3])
        # Refractions bend the line down, as faster layers take over. A reflection bends it up.
        bends_up = intercept > np.median(reduced) + 0.03
        if intercept > _LATEST_INTERCEPT or bends_up or slowness * np.ptp(offsets) < max(intercept, 0.05):
            return None, "none found"
        length = min(_PERIODS / signal_band(sample).peak, _LONGEST)
        knots = np.linspace(0, offsets[-1], 4)
        delays = [np.median(reduced[np.argsort(np.abs(offsets - knot))[:5]]) for knot in knots]
        pairs = [
            (rounded(x, 3), round(x * slowness + t + length, 3)) for x, t in zip(knots, delays, strict=True)
        ]
        return cls.parse(pairs), f"at {rounded(1 / slowness, 3):g} {sample.units}/s"


def _onsets(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """Offsets of groups of traces, and the times at which their median level first rises above the noise."""
    traces, sampling = sample.traces, sample.sampling
    level = local_rms(traces.amplitude, max(round(0.008 / sampling.interval), 1))
    picks = []
    groups = np.rint(_GROUPS * traces.offset / max(np.quantile(traces.offset, 0.99), 1))
    for rows in (groups == group for group in np.unique(groups)):
        profile = np.median(level[rows], axis=0)
        loud = profile > max(2 * np.quantile(profile, 0.1), 0.1 * profile.max())
        if loud.any() and rows.sum() >= min(3, len(traces) / 100):
            onset = sampling.time(int(loud.argmax())) + np.median(traces.delay[rows])
            picks.append((np.median(traces.offset[rows]), onset))
    offsets, onsets = np.reshape(picks, (-1, 2)).T
    return offsets, onsets
