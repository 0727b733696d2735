"""Velocity as a function of two-way vertical time."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from dmopipe.errors import DmopipeError
from dmopipe.velocity.dix import check_picks, dix_velocities
from dmopipe.velocity.eta import effective_etas, interval_etas
from dmopipe.velocity.moveout import excess
from dmopipe.velocity.profile import Profile, apart, smooth, smoothing_times

# Below a sharp rise in velocity γ can pass through zero, and time could not be stretched by it.
GAMMA_LIMITS = (0.25, 4.0)
_GAMMA_SMOOTHING = 0.05  # s

EtaForm = Literal["effective", "interval"]


@dataclass(frozen=True, repr=False)
class VelocityFunction:
    """Velocities at `times`, constant before the first and after the last.

    Between rows an "rms" or "interval" function is linear in time, and a "depth" function is an interval
    velocity linear in depth. Two interval rows at one time make a step.

    With `etas`, one for each row and linear in time between them, the velocities are NMO velocities.
    """

    times: tuple[float, ...]
    velocities: tuple[float, ...]
    form: Literal["rms", "interval", "depth"] = "rms"
    etas: tuple[float, ...] = ()  # none in isotropic rock
    eta_form: EtaForm = "interval"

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

    def with_eta(self, etas: ArrayLike | None, form: EtaForm | None = None) -> "VelocityFunction":
        """With one eta, or one for each row: by default effective with rms velocities. None is isotropic."""
        if etas is None:
            return VelocityFunction(self.times, self.velocities, self.form)
        rows = np.broadcast_to(np.asarray(etas, dtype=float), len(self.times))
        usual: EtaForm = "effective" if self.form == "rms" else "interval"
        return replace(self, etas=tuple(rows.tolist()), eta_form=form or usual)

    @property
    def is_constant(self) -> bool:
        """The same at every depth and in every direction."""
        return self._is_level and not self.etas

    @property
    def _is_level(self) -> bool:
        return min(self.velocities) == max(self.velocities)

    def rms(self, times: ArrayLike) -> np.ndarray:
        """The velocity for NMO. Picks are honoured exactly."""
        if self.form == "rms" or self._is_level:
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

    def eta(self, times: ArrayLike) -> np.ndarray:
        """The effective eta for NMO. Picks are honoured exactly. Layers alone give (S − 1) / 8."""
        if self.etas and self.eta_form == "effective":
            return np.interp(np.asarray(times, dtype=float), self.times, self.etas)
        return effective_etas(self.profile, times)

    def interval_eta(self, times: ArrayLike) -> np.ndarray:
        """As given, or by smoothed conversion of effective eta."""
        return self.profile.eta(times)

    def excess_eta(self, times: ArrayLike, heterogeneity: np.ndarray | float) -> np.ndarray:
        """What the interval etas add to a shifted hyperbola with this S. It goes with `v2`."""
        if not self.etas:
            return np.zeros(np.shape(times))
        return excess(effective_etas(self.profile, times), heterogeneity)

    def horizontal(self, times: ArrayLike) -> np.ndarray:
        """`rms` for waves that travel sideways, which sets the steepest slope of a section."""
        if not self.etas:
            return self.rms(times)
        return self.rms(times) * np.sqrt(self.profile.mean(2, times, eta=2) / self.profile.mean(2, times))

    def widening(self, times: ArrayLike) -> np.ndarray:
        """What eta adds to γ: 12 eta at the apex and 2 eta for a vertical plane, but 4 eta near 45°."""
        return 4 * self.excess_eta(times, self.heterogeneity(times))

    def gamma(self, times: ArrayLike) -> np.ndarray:
        """Hale and Artley's (1991) squeeze, 3 V4⁴ / (2 V2⁴) − 1/2 − (t / V2) dV2/dt, plus the `widening`."""
        if self.is_constant:
            return np.ones_like(times, dtype=float)
        return np.interp(np.asarray(times, dtype=float), *self._gamma_table)

    @cached_property
    def profile(self) -> Profile:
        times, velocities = np.array(self.times), np.array(self.velocities)
        if self.form == "rms" and not self._is_level:
            profile = Profile.through(*dix_velocities(times, velocities))
        else:
            profile = Profile.through(times, velocities, exponential=self.form == "depth")
        if not self.etas:
            return profile
        if self.eta_form == "effective":
            return replace(profile, etas=interval_etas(profile, apart(times), np.array(self.etas)))
        return replace(profile, etas=np.interp(profile.times, apart(times), self.etas))

    @cached_property
    def _gamma_table(self) -> tuple[np.ndarray, np.ndarray]:
        times = smoothing_times()
        gamma = 1.5 * self.heterogeneity(times) - 0.5 * (self.interval(times) / self.v2(times)) ** 2
        gamma += self.widening(times)
        return times, np.clip(smooth(np.clip(gamma, *GAMMA_LIMITS), _GAMMA_SMOOTHING), *GAMMA_LIMITS)

    def __getstate__(self) -> dict[str, object]:
        """Drop the cached tables, so that tasks stay small."""
        names = ("times", "velocities", "form", *(("etas", "eta_form") if self.etas else ()))
        return {name: getattr(self, name) for name in names}

    def __repr__(self) -> str:
        """Stores record a hash of this, so that of an isotropic function says nothing of eta."""
        fields = ", ".join(f"{name}={value!r}" for name, value in self.__getstate__().items())
        return f"VelocityFunction({fields})"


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
