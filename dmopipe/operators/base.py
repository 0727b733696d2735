"""What an engine needs to know about an operator."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from dmopipe.velocity.function import VelocityFunction


@dataclass(frozen=True)
class Operator:
    """A DMO curve that keeps its shape in the stretched time u = ∫ γ(t) dt / t.

    A sample at NMO time t moves sideways by α times the half offset and up by `shift(α, t)` in u.
    The defaults are the constant-velocity ellipse; an operator overrides what differs.
    """

    name: ClassVar[str]

    velocity: VelocityFunction

    @classmethod
    def fitted(
        cls, velocity: VelocityFunction, *, max_offset: float, duration: float, is_line: bool
    ) -> "Operator":
        """The operator for a survey of this size, with any free parameter chosen."""
        return cls(velocity)

    def gamma(self, times: np.ndarray) -> np.ndarray:
        """Hale and Artley's squeeze function. Positive and continuous."""
        return np.ones_like(times, dtype=float)

    def heterogeneity(self, times: np.ndarray) -> np.ndarray:
        """S of the NMO that goes before, in velocity/moveout.py. 1 is the plain hyperbola."""
        return np.ones_like(times, dtype=float)

    def shift(self, alpha: np.ndarray, time: float) -> np.ndarray:
        """Upward move in u, for 0 ≤ α < `widest(time)`. Convex, α²/2 near zero, slow to vary with time."""
        return -0.5 * np.log1p(-(alpha**2))

    def widest(self, time: float) -> float:
        """The α at which the curve turns vertical."""
        return 1.0

    def stretch_limits(self, times: np.ndarray, stretch_mute: float) -> np.ndarray:
        """The largest recorded time over NMO time that is live at each NMO time."""
        return np.full(len(times), stretch_mute)

    def steepest_slope(self, time: float) -> float:
        """The largest zero-offset slope, in seconds per unit of distance, that must pass at this time."""
        return self._slope_within(np.array([time]))

    def _slope_within(self, times: np.ndarray) -> float:
        """The steepest slope that the rock down to any of these times allows."""
        rms, horizontal = self.velocity.rms(times), self.velocity.horizontal(times)
        # In shale all dips past 60° crowd against that slope, where tapers would bite into them.
        return 2 / float(np.minimum(horizontal, (rms + horizontal) / 2).min())
