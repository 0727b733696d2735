"""The ray-traced operator, split into a line operator for each trace and a remainder for each offset."""

from dataclasses import dataclass

import numpy as np

from dmopipe.operators.squeezed import FITTED_LIMITS, SCALE_LIMITS, Squeezed, azimuths, scale_knots
from dmopipe.velocity.function import VelocityFunction

_TRUE_STRETCH = 4 / 3  # the power of --stretch-mute by which a wavelet may be stretched: 1.72 for 1.5


@dataclass(frozen=True)
class Exact(Squeezed):
    """The line part: a squeezed operator whose γ is rescaled and whose S is constant.

    On a 2-D line it is fitted to leave the least remainder. In 3-D it is fitted so that the remainder is
    the same at every azimuth. `operators.remainder` tabulates that remainder, and the engine applies it.
    """

    name = "exact"

    @classmethod
    def fitted(
        cls, velocity: VelocityFunction, *, max_offset: float, duration: float, is_line: bool
    ) -> "Exact":
        if velocity.is_constant or min(max_offset, duration) <= 0:
            return cls(velocity)
        from dmopipe.operators.residual import fit, sample_reflections  # loads numba

        knots = scale_knots(duration)

        def build(values: np.ndarray) -> "Exact":
            return cls(velocity, float(values[0]), knots=knots, scales=tuple(values[1:].tolist()))

        reflections = sample_reflections(velocity, max_offset, duration, azimuths(is_line), shifted=True)
        limits = np.array([FITTED_LIMITS] + [SCALE_LIMITS] * len(knots)).T
        starts = np.array([[squeeze] + [1.0] * len(knots) for squeeze in (1.0, 0.7, 0.5)])
        return fit(build, limits, starts, reflections, alone=False)

    def stretch_limits(self, times: np.ndarray, stretch_mute: float) -> np.ndarray:
        """Where velocity grows, a wavelet is stretched by more than r = t / tn, and that is limited too.

        On a hyperbola it is stretched by r / (1 − g (r² − 1)), with g = d ln v / d ln tn.
        """
        early, late = (self.velocity.v2(np.maximum(times, 0.01) * factor) for factor in (0.9, 1.1))
        growth, most = np.maximum(np.log(late / early) / np.log(1.1 / 0.9), 1e-9), stretch_mute**_TRUE_STRETCH
        ratios = 2 * most * (1 + growth) / (1 + np.sqrt(1 + 4 * most**2 * growth * (1 + growth)))
        # A sharp rise in velocity must not mute all that lies above it.
        return np.clip(ratios, np.sqrt(stretch_mute), stretch_mute)

    def steepest_slope(self, time: float) -> float:
        """Rays to overhanging reflectors turn, so they stay shallower still."""
        return self._slope_within(time * np.array([0.25, 0.5, 1.0]))
