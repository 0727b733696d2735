"""The ray-traced operator, split into a line operator for each trace and a remainder for each offset."""

from dataclasses import dataclass

import numpy as np

from dmopipe.operators.squeezed import FITTED_LIMITS, SCALE_LIMITS, Squeezed, azimuths, scale_knots
from dmopipe.velocity.function import VelocityFunction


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

    def steepest_slope(self, time: float) -> float:
        """Rays to overhanging reflectors turn, so they stay shallower still."""
        return self._slope_within(time * np.array([0.25, 0.5, 1.0]))
