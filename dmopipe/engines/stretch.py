"""The time axis on which DMO is the same shift for every sample."""

import numpy as np

from dmopipe.geometry.sampling import Sampling
from dmopipe.operators.base import Operator

_LINEAR_SAMPLES = 16


class Stretch:
    """u(t) = ∫ γ(t) dt / t (Hale and Artley, 1991, eq. 11): the logarithm in constant velocity.

    Time zero has no logarithm, so below `knee`, a few samples down, u goes on as a straight line.
    """

    def __init__(self, operator: Operator, sampling: Sampling) -> None:
        self.knee = _LINEAR_SAMPLES * sampling.interval
        self._operator = operator
        # Far beyond the record, because filters and padding reach past its end.
        self._logs = np.arange(0, np.log(4 * max(sampling.end / self.knee, _LINEAR_SAMPLES)), 1e-3)
        gamma = operator.gamma(self.knee * np.exp(self._logs))
        self._u = np.r_[0, np.cumsum(np.diff(self._logs) * (gamma[1:] + gamma[:-1]) / 2)]
        self._first_rate = gamma[0] / self.knee

    def u(self, times: np.ndarray | float) -> np.ndarray:
        curved = np.interp(np.log(np.maximum(times, self.knee) / self.knee), self._logs, self._u)
        return curved + np.minimum(times - self.knee, 0) * self._first_rate

    def time(self, u: np.ndarray | float) -> np.ndarray:
        return self.knee * np.exp(np.interp(u, self._u, self._logs)) + np.minimum(u, 0) / self._first_rate

    def rate(self, times: np.ndarray | float) -> np.ndarray:
        """du/dt."""
        floored = np.maximum(times, self.knee)
        return self._operator.gamma(floored) / floored
