"""Velocity functions spread over the map."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from dmopipe.velocity.function import VelocityFunction
from dmopipe.velocity.lateral import Chain, Mesh, connect

_REFERENCE_TIMES = 100  # at most
_ENVELOPE_TIMES = 1000


@dataclass(frozen=True)
class VelocityField:
    """Velocity functions at distinct map positions; with one function, the same everywhere.

    Rms velocity and effective eta are linear between the positions, and outside them they are those of the
    nearest point of their outline. Either all the functions have eta, or none has.
    """

    functions: tuple[VelocityFunction, ...]
    positions: tuple[tuple[float, float], ...] = ()
    trend: VelocityFunction | None = None  # the reference, if it is not to come from the functions

    @classmethod
    def uniform(cls, function: VelocityFunction) -> "VelocityField":
        return cls((function,))

    @classmethod
    def at(cls, positions: np.ndarray, functions: list[VelocityFunction]) -> "VelocityField":
        """The field through functions at positions (n, 2). It is uniform if they are all the same."""
        if len(set(functions)) == 1:
            return cls.uniform(functions[0])
        return cls(tuple(functions), tuple((float(x), float(y)) for x, y in positions))

    @property
    def is_uniform(self) -> bool:
        return len(self.functions) == 1

    @property
    def has_eta(self) -> bool:
        return bool(self.functions[0].etas)

    def with_eta(self, eta: float) -> "VelocityField":
        """With one eta in place of any that it has. Zero is isotropic."""
        functions = tuple(function.with_eta(eta or None) for function in self.functions)
        if len(set(functions)) == 1:
            return replace(self, functions=functions[:1], positions=())
        return replace(self, functions=functions)

    @cached_property
    def reference(self) -> VelocityFunction:
        """The one v(t) that shapes the DMO operator: the root mean square of the functions.

        That averages the squares of their interval velocities, so it is as plausible as they are.
        """
        if self.trend or self.is_uniform:
            return self.trend or self.functions[0]
        picked = np.concatenate([function.times for function in self.functions])
        if self.functions[0].form == "rms":
            # As many picks as a typical function has, so that Dix conversion smooths them as much.
            count = int(np.clip(len(picked) / len(self.functions), 2, _REFERENCE_TIMES))
            times = np.unique(np.quantile(picked, np.linspace(0, 1, count)).round(6))
        else:  # the rms of an interval function goes on changing below its last row
            times = np.linspace(0, min(picked.max(), 12.0) + 4.0, _REFERENCE_TIMES)
        mean = np.sqrt(sum(function.rms(times) ** 2 for function in self.functions) / len(self.functions))
        reference = VelocityFunction(tuple(times.tolist()), tuple(mean.tolist()))
        if not self.has_eta:
            return reference
        return reference.with_eta(sum(each.eta(times) for each in self.functions) / len(self.functions))

    def blend(self, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Indices (n, 3) of functions, and weights (n, 3) that mix their rms velocities at each position."""
        if self.is_uniform:
            return np.zeros((len(xy), 3), dtype=np.int64), np.tile([1.0, 0.0, 0.0], (len(xy), 1))
        return self._neighbours.blend(np.asarray(xy, dtype=float))

    def rms(self, xy: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Rms velocity (n, times) at positions (n, 2)."""
        return self._blended(VelocityFunction.rms, xy, times)

    def eta(self, xy: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Effective eta (n, times) at positions (n, 2)."""
        return self._blended(VelocityFunction.eta, xy, times)

    def _blended(self, quantity: Callable[..., np.ndarray], xy: np.ndarray, times: np.ndarray) -> np.ndarray:
        indices, weights = self.blend(xy)
        used, rows = np.unique(indices, return_inverse=True)
        table = np.array([quantity(self.functions[index], times) for index in used])
        return np.einsum("nk,nkt->nt", weights, table[rows.reshape(indices.shape)])

    def slowest(self, times: ArrayLike) -> np.ndarray:
        """The lowest rms velocity anywhere, at each time."""
        return self._envelope[0].rms(times)

    def fastest(self, times: ArrayLike) -> np.ndarray:
        """The highest rms velocity anywhere, at each time."""
        return self._envelope[1].rms(times)

    def eta_range(self, times: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and the highest effective eta anywhere, at each time."""
        (knots, low, high), times = self._eta_envelope, np.asarray(times, dtype=float)
        return np.interp(times, knots, low), np.interp(times, knots, high)

    @cached_property
    def _envelope(self) -> tuple[VelocityFunction, VelocityFunction]:
        if self.is_uniform:
            return self.functions[0], self.functions[0]
        knots, low, high = (tuple(row.tolist()) for row in self._extremes(VelocityFunction.rms))
        return VelocityFunction(knots, low), VelocityFunction(knots, high)

    @cached_property
    def _eta_envelope(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self._extremes(VelocityFunction.eta)

    def _extremes(self, quantity: Callable[..., np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Straight lines between the extremes at every pick's time stay outside all the functions."""
        times = np.geomspace(1, 101, _ENVELOPE_TIMES) - 1  # 5 ms apart at first, 30 ms at 5 s
        picked = np.unique(np.concatenate([function.times for function in self.functions]))
        if len(picked) <= 4 * _ENVELOPE_TIMES:
            times = np.union1d(times, picked)
        low, high = np.full(len(times), np.inf), np.full(len(times), -np.inf)
        for function in self.functions:
            values = quantity(function, times)
            low, high = np.minimum(low, values), np.maximum(high, values)
        return times, low, high

    @cached_property
    def _neighbours(self) -> Chain | Mesh:
        return connect(np.array(self.positions))

    def __getstate__(self) -> dict[str, object]:
        """Drop the triangulation, so that tasks stay small."""
        return {"functions": self.functions, "positions": self.positions, "trend": self.trend}
