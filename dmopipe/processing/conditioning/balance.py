"""Trace balance. It keeps relative amplitude along a trace, but not between traces."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from dmopipe.geometry.sampling import Sampling
from dmopipe.geometry.traces import Traces
from dmopipe.processing.conditioning.step import Step, require, setting


@dataclass(frozen=True)
class Balance(Step):
    title = "Balance"

    rms: float = setting("", "the rms that the live samples of every trace get", 1.0)

    def __post_init__(self) -> None:
        require(1e-20 <= self.rms <= 1e20, "give a positive rms, such as 1")

    def describe(self, units: str) -> str:
        return f"every trace is scaled to an rms of {self.rms:g}, which does not keep relative amplitude"

    def apply(self, traces: Traces, sampling: Sampling, counts: Counter[str]) -> np.ndarray:
        amplitude = traces.amplitude
        energy = np.square(amplitude, dtype=float).sum(axis=1)
        scale = self.rms * np.sqrt(np.count_nonzero(amplitude, axis=1) / np.where(energy > 0, energy, 1))
        return np.multiply(amplitude, scale[:, None], out=amplitude)
