"""Planes and diffractors, with exact traveltimes, where velocity is constant or grows linearly with depth.

Positions are (n, 2) distances east and north of the survey's centre. A time is NaN where no ray exists.
`heights` (2, n) are those of the source and the receiver above depth zero.

With v = v0 + k z, measure depth Z = v / k from the level at which velocity would vanish. A ray takes
ds / (k Z), so the earth is Poincaré's half-space and traveltime is hyperbolic distance over k.

In constant velocity the rock may also have eta.
"""

from dataclasses import dataclass

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.synthetic import shale
from dmopipe.velocity.function import VelocityFunction

_BISECTIONS = 18  # time is stationary at the reflection point, so its relative error is about 4 ** -18
_LEAST_DIP = 1e-8  # radians; gives a flat plane a hinge, far away
_LEVEL = np.zeros((2, 1))  # heights on flat ground


@dataclass(frozen=True)
class Medium:
    """Velocity `velocity + gradient * depth`; the gradient is in 1/s and is not negative.

    With `eta`, which cannot go with a gradient, that is both the NMO velocity and the vertical one.
    """

    velocity: float
    gradient: float = 0.0
    eta: float = 0.0

    def __post_init__(self) -> None:
        if self.gradient and self.eta:
            raise DmopipeError("exact times are known for --gradient or for --eta; give only one of them")

    def depth(self, time: float) -> float:
        """Depth at a two-way vertical time."""
        if not self.gradient:
            return self.velocity * time / 2
        return self.velocity * float(np.expm1(self.gradient * time / 2)) / self.gradient

    def rms(self, times: np.ndarray) -> np.ndarray:
        growth = np.maximum(self.gradient * np.asarray(times, dtype=float), 1e-30)
        return self.velocity * np.sqrt(np.expm1(growth) / growth)

    def function(self, duration: float = 8.0) -> VelocityFunction:
        """The medium as a job's velocity, down to a two-way time."""
        if not self.gradient:
            return VelocityFunction.constant(self.velocity).with_eta(self.eta or None)
        times = np.linspace(0, duration, 161)
        return VelocityFunction.from_interval(times, self.velocity * np.exp(self.gradient * times / 2))

    def one_way(
        self, distance: np.ndarray, depth: np.ndarray | float, height: np.ndarray | float = 0.0
    ) -> np.ndarray:
        """Time from a station at `height` to a point at this horizontal distance and depth."""
        if self.eta:
            rays = np.stack(np.broadcast_arrays(distance, 0.0, depth + height), axis=-1)
            return shale.traveltime(rays, self.eta) / self.velocity
        mean = np.sqrt((self.velocity - self.gradient * height) * (self.velocity + self.gradient * depth))
        straight = np.hypot(distance, depth + height) / mean
        return 2 / self.gradient * np.arcsinh(self.gradient * straight / 2) if self.gradient else straight


@dataclass(frozen=True)
class Diffractor:
    """A point whose apex is at `time`, `x` east and `y` north of the centre."""

    time: float
    x: float = 0.0
    y: float = 0.0
    amplitude: float = 1.0

    def times(
        self, medium: Medium, source: np.ndarray, receiver: np.ndarray, heights: np.ndarray = _LEVEL
    ) -> np.ndarray:
        depth = medium.depth(self.time)
        down, up = (np.hypot(*(end - (self.x, self.y)).T) for end in (source, receiver))
        return medium.one_way(down, depth, heights[0]) + medium.one_way(up, depth, heights[1])


@dataclass(frozen=True)
class Plane:
    """A reflector with zero-offset `time` at the centre.

    It dips by 0 to 90 degrees toward `azimuth`, in degrees clockwise from north: by default to the east.
    """

    time: float
    dip: float = 0.0
    azimuth: float = 90.0
    amplitude: float = 1.0

    def times(
        self, medium: Medium, source: np.ndarray, receiver: np.ndarray, heights: np.ndarray = _LEVEL
    ) -> np.ndarray:
        east, north = np.sin(np.radians(self.azimuth)), np.cos(np.radians(self.azimuth))
        ends = np.stack([source, receiver])
        down_dip, along_strike = ends @ (east, north), ends @ (north, -east)
        if medium.eta:
            stations = (
                np.stack(np.broadcast_arrays(down_dip, along_strike, -heights), axis=-1) / medium.velocity
            )
            return shale.reflection(stations, np.radians(self.dip), self.time / 2, medium.eta)
        solve = self._curved_rays if medium.gradient else self._straight_rays
        return solve(medium, down_dip, along_strike, heights)

    def _straight_rays(
        self, medium: Medium, down_dip: np.ndarray, along_strike: np.ndarray, heights: np.ndarray
    ) -> np.ndarray:
        """The distance from the source's mirror image to the receiver."""
        clearance = medium.velocity * self.time / 2 + down_dip * np.sin(np.radians(self.dip))
        clearance += heights * np.cos(np.radians(self.dip))
        clearance[clearance <= 0] = np.nan
        offset = np.hypot(down_dip[1] - down_dip[0], along_strike[1] - along_strike[0])
        rise = heights[1] - heights[0]
        return np.sqrt(offset**2 + rise**2 + 4 * clearance[0] * clearance[1]) / medium.velocity

    def _curved_rays(
        self, medium: Medium, down_dip: np.ndarray, along_strike: np.ndarray, heights: np.ndarray
    ) -> np.ndarray:
        """Fermat's principle, in coordinates that leave one unknown.

        The plane meets Z = 0 along a hinge. Let ρ be the hyperbolic distance from the vertical wall through
        the hinge, so that sinh ρ = X / Z. The plane is the surface sinh ρ = cot(dip). The reflection point's
        foot on the wall lies between the feet of source and receiver, and bisection finds it.
        """
        surface = medium.velocity / medium.gradient
        mirror = np.arcsinh(1 / np.tan(max(np.radians(self.dip), _LEAST_DIP)))
        from_hinge = surface * np.sinh(mirror + medium.gradient * self.time / 2) + down_dip
        level = surface - heights
        rho, radius = np.arcsinh(from_hinge / level), np.hypot(from_hinge, level)
        # The difference of the radii, from that of their squares: no cancellation.
        squares = (down_dip[1] - down_dip[0]) * from_hinge.sum(axis=0)
        widening = (squares + (heights[0] - heights[1]) * level.sum(axis=0)) / radius.sum(axis=0)
        apart = np.hypot(widening, along_strike[1] - along_strike[0])
        between_feet = 2 * np.arcsinh(apart / (2 * np.sqrt(radius[0] * radius[1])))

        normal, scale = np.sinh((rho - mirror) / 2) ** 2, np.cosh(rho) * np.cosh(mirror)
        share = np.full(len(apart), 0.5)
        for step in range(_BISECTIONS):
            lateral = np.sinh(between_feet * np.stack([share, 1 - share]) / 2) ** 2
            leg = normal + scale * lateral  # sinh² of half the length of each leg
            pull = scale**2 * lateral * (1 + lateral) / np.maximum(leg * (1 + leg), 1e-300)  # Snell's law
            share -= np.sign(pull[0] - pull[1]) / 2 ** (step + 2)
        from_above = np.sinh(rho - mirror) > 2 * np.cosh(rho) * np.sinh(mirror) * lateral
        times = 2 * np.arcsinh(np.sqrt(leg)).sum(axis=0) / medium.gradient
        return np.where(from_above.all(axis=0), times, np.nan)


Event = Plane | Diffractor
