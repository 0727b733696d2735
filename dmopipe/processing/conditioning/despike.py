"""Spike editing. It comes first, since any filter would smear a spike along its trace."""

from collections import Counter
from dataclasses import dataclass
from typing import Self

import numpy as np

from dmopipe.geometry.sampling import Sampling
from dmopipe.geometry.traces import Traces
from dmopipe.kernels.jit import kernel
from dmopipe.processing.conditioning.step import Sample, Step, require, setting

_REACH = 12  # samples either side: enough to hold a wavelet's side lobes, or a fair maximum of the noise


@dataclass(frozen=True)
class Despike(Step):
    """A spike is one or two samples far above all those around them. A line is drawn across it."""

    title = "Spikes"
    removes_noise = True

    # A wavelet's peak is under three times its side lobes, and noise under five times its neighbours.
    ratio: float = setting("", "how many times a spike exceeds the samples around it", 6.0)

    def __post_init__(self) -> None:
        require(self.ratio >= 2, "give a ratio of 2 or more, such as 6")

    def describe(self, units: str) -> str:
        return f"samples over {self.ratio:g} times their neighbours are replaced"

    def apply(self, traces: Traces, sampling: Sampling, counts: Counter[str]) -> np.ndarray:
        spikes = self._find(traces.amplitude)
        for row in np.flatnonzero(spikes.any(axis=1)):
            trace, bad, good = (
                traces.amplitude[row],
                np.flatnonzero(spikes[row]),
                np.flatnonzero(~spikes[row]),
            )
            trace[bad] = np.interp(bad, good, trace[good])
            counts["despiked"] += 1
        return traces.amplitude

    def _find(self, amplitude: np.ndarray) -> np.ndarray:
        size, spikes = np.abs(amplitude), np.zeros(amplitude.shape, bool)
        _mark_spikes(size, self.ratio * size.mean(axis=1), self.ratio, spikes)
        return spikes

    @classmethod
    def measure(cls, sample: Sample) -> tuple[Self | None, str]:
        found = cls()._find(sample.traces.amplitude).any(axis=1)
        if not found.any():
            return None, "none found"
        if found.mean() > 0.5:
            return None, "on most traces, so they are taken for signal"
        return cls(), f"on {sample.share(found.sum())} of the traces"


@kernel
def _mark_spikes(size: np.ndarray, least: np.ndarray, ratio: float, spikes: np.ndarray) -> None:
    """At the record's ends a spike must be one sample: two could be the flank of a wavelet."""
    count = size.shape[1]
    for row in range(len(size)):
        trace, floor = size[row], least[row]
        for i in range(count):
            if trace[i] > floor:
                around, width = 0.0, 1 if 1 < i < count - 2 else 0
                for j in range(max(i - _REACH, 0), min(i + _REACH + 1, count)):
                    if abs(j - i) > width:
                        around = max(around, trace[j])
                spikes[row, i] = trace[i] > ratio * around
