"""Automatic gain control. It does not keep relative amplitude."""

from collections import Counter
from dataclasses import dataclass
from typing import Self

import numpy as np

from dmopipe.geometry.sampling import Sampling
from dmopipe.geometry.traces import Traces
from dmopipe.processing.conditioning.levels import local_rms
from dmopipe.processing.conditioning.step import (
    Sample,
    Step,
    require,
    require_within_record,
    rounded,
    setting,
)


@dataclass(frozen=True)
class Agc(Step):
    """Divides each sample by the rms of the live samples in a window centred on it."""

    title = "AGC"

    window: float = setting("s", "the window's length", 0.5)

    def __post_init__(self) -> None:
        require(self.window > 0, "give a positive window in seconds, such as 0.5")

    def sampling_after(self, sampling: Sampling) -> Sampling:
        require_within_record(self.window, sampling, "the window")
        return sampling

    def describe(self, units: str) -> str:
        return f"a window of {self.window:g} s, which does not keep relative amplitude"

    def apply(self, traces: Traces, sampling: Sampling, counts: Counter[str]) -> np.ndarray:
        rms = local_rms(traces.amplitude, int(self.window / 2 / sampling.interval + 1e-6))
        rms += np.finfo(np.float32).tiny  # for a window that is all muted
        return np.divide(traces.amplitude, rms, out=rms)

    @classmethod
    def measure(cls, sample: Sample) -> tuple[Self | None, str]:
        return cls(min(cls.window, rounded(sample.sampling.count * sample.sampling.interval / 2))), ""
