"""Amplitude along the operator, in stretched time and relative to the apex."""

from collections.abc import Callable

import numpy as np

from dmopipe.operators.base import Operator

Weight = Callable[[Operator, np.ndarray, float], np.ndarray]


def black(operator: Operator, alpha: np.ndarray, time: float) -> np.ndarray:
    """The weight that gives every plane unit peak (Black, Schleicher and Zhang, 1993).

    By stationary phase it is s″ / √(s″ − c s′²), where c u′² is the curvature that the stretch gives a
    plane. For the ellipse c = 1 and the weight is (1 + α²) / (1 − α²).
    """
    step = 1e-4
    below, here, above = (operator.shift(np.abs(alpha + move), time) for move in (-step, 0, step))
    slope, curvature = (above - below) / (2 * step), (above - 2 * here + below) / step**2
    early, middle, late = operator.gamma(time * np.array([0.9, 1.0, 1.1]))
    bend = (1 - (late - early) / (0.2 * middle)) / middle
    # The floor keeps the weight finite where an approximate curve would focus a plane.
    return curvature / np.sqrt(np.maximum(curvature - bend * slope**2, 0.25 * curvature))


WEIGHTS: dict[str, Weight] = {"black": black}
