"""Velocity as a function of two-way vertical time."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class VelocityFunction:
    """Rms velocity, linear between picks and constant beyond them."""

    times: tuple[float, ...]
    velocities: tuple[float, ...]

    @classmethod
    def constant(cls, velocity: float) -> "VelocityFunction":
        return cls((0.0,), (float(velocity),))

    @classmethod
    def from_rms(cls, times: np.ndarray, velocities: np.ndarray) -> "VelocityFunction":
        return cls(tuple(map(float, times)), tuple(map(float, velocities)))

    @property
    def is_constant(self) -> bool:
        return min(self.velocities) == max(self.velocities)

    def rms(self, times: np.ndarray) -> np.ndarray:
        return np.interp(times, self.times, self.velocities)
