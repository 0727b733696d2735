"""Noisy-trace editing."""

from collections import Counter
from dataclasses import dataclass
from typing import Self

import numpy as np

from dmopipe.geometry.sampling import Sampling
from dmopipe.geometry.traces import Traces
from dmopipe.processing.conditioning.step import Sample, Step, require, rounded, setting


@dataclass(frozen=True)
class KillNoisy(Step):
    """Kills traces that stay loud through the later half of the record, when the shot has died away.

    A trace's level is the median size of its samples there, which a few loud events do not raise.
    """

    title = "Noisy traces"
    removes_noise = True

    level: float = setting("the survey's amplitude", "the highest level that a good trace has")

    def __post_init__(self) -> None:
        require(self.level > 0, "give a positive amplitude, or auto to have it measured")

    def describe(self, units: str) -> str:
        return f"those with a late level above {self.level:g} are killed"

    def apply(self, traces: Traces, sampling: Sampling, counts: Counter[str]) -> np.ndarray:
        noisy = self._find(traces.amplitude)
        traces.amplitude[noisy] = 0
        counts["killed as noisy"] += noisy.sum()
        return traces.amplitude

    def _find(self, amplitude: np.ndarray) -> np.ndarray:
        late = _late(amplitude)
        return 2 * np.count_nonzero(late > np.float64(self.level), axis=1) > late.shape[1]

    @classmethod
    def measure(cls, sample: Sample) -> tuple[Self | None, str]:
        amplitude = sample.traces.amplitude
        late = _late(amplitude).astype(float)
        level = max(
            4 * np.median(np.sqrt(np.mean(late**2, axis=1))),  # coupling alone seldom makes 12 dB
            2 * np.quantile(np.median(late, axis=1), 0.8),  # nor are a fifth of the traces bad
            1e-3 * np.median(np.abs(amplitude).max(axis=1)),  # for synthetics whose later half is empty
        )
        if level > 0 and (noisy := (step := cls(rounded(level)))._find(amplitude).sum()):
            return step, f"{sample.share(noisy)} of the traces"
        return None, "none found"


def _late(amplitude: np.ndarray) -> np.ndarray:
    return np.abs(amplitude[:, amplitude.shape[1] // 2 :])
