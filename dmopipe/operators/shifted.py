"""Castle's (1993) shifted-hyperbola NMO, with constant-velocity DMO in the shifted time."""

import numpy as np

from dmopipe.operators.base import Operator
from dmopipe.velocity.function import GAMMA_LIMITS

_SPAN = 0.1  # s on either side of a derivative: it smooths the kinks that layers leave in S


class Shifted(Operator):
    """The ellipse in the time t / S(t), where S = V4⁴ / V2⁴. So u = ln(t / S) and γ = 1 − t S′ / S.

    Eta widens it as it does the squeezed operator.
    """

    name = "shifted"

    def heterogeneity(self, times: np.ndarray) -> np.ndarray:
        return self.velocity.heterogeneity(times)

    def gamma(self, times: np.ndarray) -> np.ndarray:
        growth = np.log(self.heterogeneity(times + _SPAN) / self.heterogeneity(times - _SPAN)) / (2 * _SPAN)
        return np.clip(1 - times * growth + self.velocity.widening(times), *GAMMA_LIMITS)
