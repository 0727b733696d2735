"""Steps applied one after another."""

from collections import Counter
from dataclasses import dataclass, replace
from importlib import import_module

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.geometry.sampling import Sampling
from dmopipe.geometry.traces import Traces
from dmopipe.processing.conditioning.step import Step

_BATCH_SAMPLES = 150_000  # at most: smaller batches cost more in calls, and larger ones leave the cache


def step_class(name: str) -> type[Step]:
    """The class of a keyword: `ground_roll` is GroundRoll, in ground_roll.py."""
    return getattr(import_module(f"{__package__}.{name}"), name.title().replace("_", ""))


@dataclass(frozen=True)
class Chain:
    steps: tuple[Step, ...]
    sampling: Sampling  # of the input

    def __call__(self, traces: Traces) -> tuple[np.ndarray, dict[str, int]]:
        """The new amplitudes, and counts of the traces edited. The input is overwritten."""
        counts: Counter[str] = Counter()
        samplings = [self.sampling]
        for step in self.steps:
            samplings.append(step.sampling_after(samplings[-1]))
        result = traces.amplitude
        if samplings[-1].count != self.sampling.count:
            result = np.empty((len(traces), samplings[-1].count), np.float32)
        height = max(2 ** int(np.log2(_BATCH_SAMPLES / self.sampling.count)), 16)  # divides a caller's 256
        for first in range(0, len(traces), height):
            rows = slice(first, first + height)
            batch = traces.take(rows)  # type: ignore[arg-type]
            for step, sampling in zip(self.steps, samplings, strict=False):
                amplitude = step.apply(batch, sampling, counts)
                batch = replace(batch, amplitude=np.ascontiguousarray(amplitude, np.float32))
            result[rows] = batch.amplitude
        if not np.isfinite(result).all():
            raise DmopipeError("conditioning made samples too large for 32-bit floats; give a weaker gain")
        return result, {name: int(count) for name, count in counts.items()}
