"""Gain for spherical spreading: the same as `dmo --divergence` applies."""

import hashlib
from collections import Counter
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from dmopipe.geometry.sampling import Sampling
from dmopipe.geometry.traces import Traces
from dmopipe.processing.conditioning.step import BadSetting, ReadVelocity, Step, recorded_times, setting
from dmopipe.velocity.function import VelocityFunction


@dataclass(frozen=True)
class Spreading(Step):
    """Multiplies by t vrms(t)² / v(0), the radius of the wavefront (Newman, 1973)."""

    title = "Spreading"

    velocity: VelocityFunction = setting("length/s", "a velocity, or a table as for dmo")  # noqa: RUF009

    @classmethod
    def parse(cls, value: Any, read_velocity: ReadVelocity | None = None) -> Self:
        if read_velocity is None:
            raise BadSetting(f"give {cls.form()}")
        return cls(read_velocity(value))

    def plain(self) -> Any:
        """A table stands for its contents, wherever it is kept."""
        if self.velocity.is_constant:
            return self.velocity.velocities[0]
        return "table " + hashlib.sha256(repr(self.velocity).encode()).hexdigest()[:16]

    def describe(self, units: str) -> str:
        low, high = min(self.velocity.velocities), max(self.velocity.velocities)
        return f"undone for {low:.0f}{f' to {high:.0f}' if high > low else ''} {units}/s"

    def apply(self, traces: Traces, sampling: Sampling, counts: Counter[str]) -> np.ndarray:
        times = np.maximum(recorded_times(traces, sampling), 0)
        radius = times * self.velocity.rms(times) ** 2 / self.velocity.rms(np.zeros(1))
        return np.multiply(traces.amplitude, radius.astype(np.float32), out=traces.amplitude)
