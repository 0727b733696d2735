"""Velocity as a function of two-way vertical time."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from dmopipe.errors import DmopipeError
from dmopipe.velocity.dix import check_picks, dix_velocities
from dmopipe.velocity.profile import Profile, smooth, smoothing_times

# Below a sharp rise in velocity γ can pass through zero, and time could not be stretched by it.
GAMMA_LIMITS = (0.25, 4.0)
_GAMMA_SMOOTHING = 0.05  # s


@dataclass(frozen=True)
class VelocityFunction:
    """Velocities at `times`, constant before the first and after the last.

    Between rows an "rms" or "interval" function is linear in time, and a "depth" function is an interval
    velocity linear in depth. Two interval rows at one time make a step.
    """

    times: tuple[float, ...]
    velocities: tuple[float, ...]
    form: Literal["rms", "interval", "depth"] = "rms"

    @classmethod
    def constant(cls, velocity: float) -> "VelocityFunction":
        return cls.from_rms([0.0], [velocity])

    @classmethod
    def from_rms(cls, times: ArrayLike, velocities: ArrayLike) -> "VelocityFunction":
        times, velocities = _checked_rows("time", times, velocities)
        check_picks(times, velocities)
        return cls(tuple(times.tolist()), tuple(velocities.tolist()))

    @classmethod
    def from_interval(cls, times: ArrayLike, velocities: ArrayLike) -> "VelocityFunction":
        times, velocities = _checked_rows("time", times, velocities)
        return cls(tuple(times.tolist()), tuple(velocities.tolist()), "interval")

    @classmethod
    def from_depth(cls, depths: ArrayLike, velocities: ArrayLike) -> "VelocityFunction":
        depths, velocities = _checked_rows("depth", depths, velocities)
        tops = np.r_[velocities[0], velocities[:-1]]
        growth = velocities / tops - 1
        slowing = np.divide(np.log1p(growth), growth, out=np.ones_like(growth), where=growth != 0)
        times = np.cumsum(2 * np.diff(depths, prepend=0.0) / tops * slowing)
        return cls(tuple(times.tolist()), tuple(velocities.tolist()), "depth")

    @property
    def is_constant(self) -> bool:
        return min(self.velocities) == max(self.velocities)

    def rms(self, times: ArrayLike) -> np.ndarray:
        """The velocity for NMO. Picks are honoured exactly."""
        if self.form == "rms" or self.is_constant:
            return np.interp(np.asarray(times, dtype=float), self.times, self.velocities)
        return self.v2(times)

    def interval(self, times: ArrayLike) -> np.ndarray:
        """Interval velocity: as given, or by smoothed Dix conversion of rms picks."""
        return self.profile.velocity(times)

    def v2(self, times: ArrayLike) -> np.ndarray:
        """Rms of the interval velocity. Down to the last pick, only smoothing sets it apart from `rms`."""
        return np.sqrt(self.profile.mean(2, times))

    def depth(self, times: ArrayLike) -> np.ndarray:
        return self.profile.mean(1, times) * np.asarray(times) / 2

    def heterogeneity(self, times: ArrayLike) -> np.ndarray:
        """V4⁴ / V2⁴, where Vnⁿ is the mean of vⁿ down to each time. It is 1 in constant velocity."""
        return self.profile.mean(4, times) / self.profile.mean(2, times) ** 2

    def gamma(self, times: ArrayLike) -> np.ndarray:
        """Hale and Artley's (1991) squeeze function, 3 V4⁴ / (2 V2⁴) − 1/2 − (t / V2) dV2/dt."""
        if self.is_constant:
            return np.ones_like(times, dtype=float)
        return np.interp(np.asarray(times, dtype=float), *self._gamma_table)

    @cached_property
    def profile(self) -> Profile:
        times, velocities = np.array(self.times), np.array(self.velocities)
        if self.form == "rms" and not self.is_constant:
            return Profile.through(*dix_velocities(times, velocities))
        return Profile.through(times, velocities, exponential=self.form == "depth")

    @cached_property
    def _gamma_table(self) -> tuple[np.ndarray, np.ndarray]:
        times = smoothing_times()
        gamma = 1.5 * self.heterogeneity(times) - 0.5 * (self.interval(times) / self.v2(times)) ** 2
        return times, np.clip(smooth(np.clip(gamma, *GAMMA_LIMITS), _GAMMA_SMOOTHING), *GAMMA_LIMITS)

    def __getstate__(self) -> dict[str, object]:
        """Drop the cached tables, so that tasks stay small."""
        return {"times": self.times, "velocities": self.velocities, "form": self.form}


def _checked_rows(axis: str, positions: ArrayLike, velocities: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    positions, velocities = np.asarray(positions, dtype=float), np.asarray(velocities, dtype=float)
    if positions.ndim != 1 or positions.shape != velocities.shape or not positions.size:
        raise DmopipeError(
            f"a velocity function has {positions.size} {axis}s and {velocities.size} velocities; "
            "give one or more rows, each with both"
        )
    for position, before, velocity in zip(positions, np.r_[0.0, positions], velocities, strict=False):
        if not before <= position < np.inf:
            raise DmopipeError(
                f"velocity {axis} {position:g} comes after {before:g}; give {axis}s that rise from 0 or later"
            )
        if not 0 < velocity < np.inf:
            raise DmopipeError(f"the velocity at {axis} {position:g} is {velocity:g}; give a positive number")
    return positions, velocities
