"""A new sample interval."""

from collections import Counter
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np
from scipy.signal import firwin, resample_poly

from dmopipe.geometry.sampling import Sampling
from dmopipe.geometry.traces import Traces
from dmopipe.processing.conditioning.filtering import muted_samples, restore_mute
from dmopipe.processing.conditioning.step import Step, require, setting


@dataclass(frozen=True)
class Resample(Step):
    """A zero-phase filter keeps 80 % of the lower Nyquist frequency, and is 60 dB down at that Nyquist."""

    title = "Resampling"

    interval: float = setting("s", "the new sample interval")

    def __post_init__(self) -> None:
        require(1e-6 <= self.interval <= 0.1, "give the interval in seconds, such as 0.004")

    def describe(self, units: str) -> str:
        return f"to {1000 * self.interval:g} ms"

    def _factors(self, sampling: Sampling) -> tuple[int, int]:
        ratio = Fraction(sampling.interval / self.interval).limit_denominator(100)
        require(
            ratio <= 16 and abs(ratio * self.interval / sampling.interval - 1) < 1e-6,
            f"give a simple multiple of the survey's {sampling.interval:g} s, from 1/16 to 100 times it",
        )
        return ratio.numerator, ratio.denominator

    def sampling_after(self, sampling: Sampling) -> Sampling:
        up, down = self._factors(sampling)
        count = (sampling.count - 1) * up // down + 1
        require(count > 1, "give an interval shorter than the record")
        return Sampling(sampling.start, self.interval, count)

    def apply(self, traces: Traces, sampling: Sampling, counts: Counter[str]) -> np.ndarray:
        up, down = self._factors(sampling)
        if up == down:
            return traces.amplitude
        result = resample_poly(traces.amplitude, up, down, axis=1, window=_low_pass(max(up, down)))
        muted = muted_samples(traces.amplitude) * up // down
        return restore_mute(result[:, : self.sampling_after(sampling).count], muted)


@lru_cache(4)
def _low_pass(factor: int) -> np.ndarray:
    """scipy's own choice is only 6 dB down at Nyquist, and would alias. The sizes are Kaiser's, for 63 dB."""
    return firwin(40 * factor + 1, 0.9 / factor, window=("kaiser", 6.0)).astype(np.float32)
