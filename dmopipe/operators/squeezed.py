"""Hale and Artley's (1991) squeezed DMO: the ellipse, narrowed for velocity that changes with depth."""

from dataclasses import dataclass

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.operators.base import Operator
from dmopipe.velocity.function import VelocityFunction

SQUEEZE_LIMITS = (0.1, 1.0)
FITTED_LIMITS = (0.2, 1.0)
SCALE_LIMITS = (0.5, 3.0)
AZIMUTHS = np.radians([15.0, 45.0, 75.0])  # between dip and offset: the middles of three equal sectors
_KNOTS = 5
_FLANK, _TOP = 0.8, 1.2  # with eta: the share of √S at which the curve becomes a parabola, and its last shift


@dataclass(frozen=True)
class Squeezed(Operator):
    """t0 = tn (1 − S + S √(1 − α² / S)) in a time stretched by γ(t).

    γ gives the apex its true curvature, and S, the `squeeze`, bends the steep flanks. The NMO before
    it is the shifted hyperbola: the plain one misses flat events near the mute by half a cycle.
    """

    name = "squeezed"

    squeeze: float = 1.0  # S at the time `pivot`
    decay: float = 0.0  # S falls as this power of time; the paper's S is constant
    pivot: float = 1.0
    knots: tuple[float, ...] = (0.0,)
    scales: tuple[float, ...] = (1.0,)  # of γ at the knots

    def __post_init__(self) -> None:
        low, high = SQUEEZE_LIMITS
        if not low <= self.squeeze <= high:
            raise DmopipeError(
                f"--squeeze is {self.squeeze:g}; give {low:g} to {high:g}, or leave it out to have it fitted"
            )

    @classmethod
    def fitted(
        cls, velocity: VelocityFunction, *, max_offset: float, duration: float, is_line: bool
    ) -> "Squeezed":
        """With the S(t) that best matches the ray-traced operator along the offset.

        With eta no one γ serves all dips, so that is rescaled too. And since dip across the offset then
        needs a move the same way as dip along it, the fit in 3-D is to all azimuths.
        """
        if velocity.is_constant or min(max_offset, duration) <= 0:
            return cls(velocity)
        from dmopipe.operators.residual import fit, sample_reflections  # loads numba

        angles = azimuths(is_line or not velocity.etas)
        reflections = sample_reflections(velocity, max_offset, duration, angles, shifted=True)

        knots = scale_knots(duration) if velocity.etas else ()

        def build(values: np.ndarray) -> "Squeezed":
            rescaled = (knots, tuple(values[2:].tolist())) if knots else ((0.0,), (1.0,))
            return cls(velocity, float(values[0]), float(values[1]), duration / 2, *rescaled)

        shapes = [(1.0, 0.0), (0.7, 0.0), (0.4, 0.0), (0.5, 0.5), (0.3, 0.5)]
        starts = np.array([(*shape, *[1.0] * len(knots)) for shape in shapes])
        limits = np.array([FITTED_LIMITS, (0.0, 1.0), *[SCALE_LIMITS] * len(knots)]).T
        return fit(build, limits, starts, reflections, alone=True)

    def factor(self, times: np.ndarray | float) -> np.ndarray:
        """S. Late reflections have crossed more of the gradient, and need a smaller one."""
        return np.clip(self.squeeze * (self.pivot / np.maximum(times, 1e-3)) ** self.decay, *SQUEEZE_LIMITS)

    def gamma(self, times: np.ndarray) -> np.ndarray:
        return self.velocity.gamma(times) * np.interp(times, self.knots, self.scales)

    def heterogeneity(self, times: np.ndarray) -> np.ndarray:
        return self.velocity.heterogeneity(times)

    def shift(self, alpha: np.ndarray, time: float) -> np.ndarray:
        factor = self.factor(time)
        inner = np.minimum(alpha, _FLANK * np.sqrt(factor)) if self.velocity.etas else alpha
        shift = -np.log1p(-(inner**2) / (1 + np.sqrt(1 - inner**2 / factor)))
        if not self.velocity.etas:
            return shift
        _, slope, curvature = _flank(float(factor))
        return shift + (alpha - inner) * (slope + (alpha - inner) * curvature / 2)

    def widest(self, time: float) -> float:
        factor = float(self.factor(time))
        if not self.velocity.etas:
            return float(np.sqrt(factor))
        shift, slope, curvature = _flank(factor)
        beyond = (np.sqrt(slope**2 + 2 * curvature * (_TOP - shift)) - slope) / curvature
        return min(_FLANK * np.sqrt(factor) + beyond, 1.0)

    def steepest_slope(self, time: float) -> float:
        """A ray that reaches a vertical reflector has stayed in the shallower, slower part of the medium."""
        return self._slope_within(time * np.array([0.5, 1.0]))


def _flank(factor: float) -> tuple[float, float, float]:
    """Shift, slope and curvature where the parabola takes over.

    Eta asks for a small S and a large γ. That curve would turn vertical too low for an engine to taper it,
    and the abrupt end would leave a ghost above every shallow event.
    """
    root = np.sqrt(1 - _FLANK**2)
    height = 1 - factor + factor * root
    slope = _FLANK * np.sqrt(factor) / (root * height)
    return -np.log(height), slope, 1 / (root**3 * height) + slope**2


def azimuths(is_line: bool) -> np.ndarray:
    """The angles between dip and offset that stand for a survey."""
    return np.zeros(1) if is_line else AZIMUTHS


def scale_knots(duration: float) -> tuple[float, ...]:
    """The times at which γ is rescaled."""
    return tuple((duration * np.linspace(0.1, 1, _KNOTS)).tolist())
