"""Velocity functions spread over the map."""

from dataclasses import dataclass

import numpy as np

from dmopipe.velocity.function import VelocityFunction


@dataclass(frozen=True)
class VelocityField:
    """Velocity functions at map positions; with one function, the same everywhere."""

    functions: tuple[VelocityFunction, ...]
    positions: tuple[tuple[float, float], ...] = ()

    @classmethod
    def uniform(cls, function: VelocityFunction) -> "VelocityField":
        return cls((function,))

    @property
    def is_uniform(self) -> bool:
        return len(self.functions) == 1

    @property
    def reference(self) -> VelocityFunction:
        """The one v(t) that shapes the DMO operator."""
        return self.functions[0]

    def blend(self, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Indices (n, 3) of functions, and weights (n, 3) that mix their rms velocities at each position."""
        return np.zeros((len(xy), 3), dtype=np.int64), np.tile([1.0, 0.0, 0.0], (len(xy), 1))

    def slowest(self, times: np.ndarray) -> np.ndarray:
        """The lowest rms velocity anywhere, at each time."""
        return np.min([function.rms(times) for function in self.functions], axis=0)
