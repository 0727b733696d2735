"""A shorter record. It comes last, so that filters and gains see the data beyond the cut."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from dmopipe.geometry.sampling import Sampling
from dmopipe.geometry.traces import Traces
from dmopipe.processing.conditioning.step import Step, require, setting


@dataclass(frozen=True)
class Cut(Step):
    title = "Cut"

    start: float = setting("s", "the first time to keep")
    end: float = setting("s", "the last")

    def __post_init__(self) -> None:
        require(self.start < self.end, "give a start and a later end in seconds, such as 0,3")

    def describe(self, units: str) -> str:
        return f"the record is kept from {self.start:g} to {self.end:g} s"

    def _kept(self, sampling: Sampling) -> range:
        first, last = ((time - sampling.start) / sampling.interval for time in (self.start, self.end))
        return range(
            math.ceil(np.clip(first, 0, sampling.count) - 1e-6),
            int(np.clip(last + 1e-6, -1, sampling.count - 1)) + 1,
        )

    def sampling_after(self, sampling: Sampling) -> Sampling:
        kept = self._kept(sampling)
        require(
            len(kept) > 1 and self.end < 10 * max(sampling.end, 1),  # more is surely in milliseconds
            f"give times in seconds within the record, {sampling.start:g} to {sampling.end:g}",
        )
        return Sampling(round(sampling.time(kept.start), 9), sampling.interval, len(kept))

    def apply(self, traces: Traces, sampling: Sampling, counts: Counter[str]) -> np.ndarray:
        kept = self._kept(sampling)
        return traces.amplitude[:, kept.start : kept.stop]
