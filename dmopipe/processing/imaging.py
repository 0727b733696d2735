"""All that decides the image of a survey. The cube is the same however the job is cut."""

from dataclasses import dataclass, field

import numpy as np

from dmopipe.geometry.classes import Classes
from dmopipe.geometry.grid import Grid
from dmopipe.geometry.sampling import Sampling
from dmopipe.operators.base import Operator
from dmopipe.velocity.field import VelocityField
from dmopipe.velocity.moveout import excess, moveout


@dataclass(frozen=True)
class Imaging:
    sampling: Sampling  # of the survey and of the cube
    grid: Grid
    velocity: VelocityField
    operator: Operator
    max_offset: float
    classes: Classes = field(default_factory=Classes)
    stretch_mute: float = 1.5
    top_mute: tuple[tuple[float, float], ...] = ()  # (offset, recorded time), linear between
    nmo_applied: bool = False
    max_delay: float = 0.0  # bound on the size of Traces.delay
    fmax: float | None = None
    weight: str = "black"

    @property
    def passband(self) -> float:
        """The highest frequency that must pass."""
        return min(self.fmax or np.inf, 0.8 * self.sampling.nyquist)

    def arrivals(self, midpoints: np.ndarray, offsets: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The recorded times (midpoint, offset, time) that NMO reads for these times, none negative.

        `offsets` are the same at every midpoint (offset,), or each one's own (midpoint, offset).
        """
        heterogeneity, rms = self.operator.heterogeneity(times), self.velocity.rms(midpoints, times)
        eta = excess(self.velocity.eta(midpoints, times), heterogeneity) if self.velocity.has_eta else 0 * rms
        return moveout(times, offsets[..., None], rms[:, None], heterogeneity, eta[:, None])

    def excess_range(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and the highest eta that NMO adds to the operator's shifted hyperbola anywhere."""
        if not self.velocity.has_eta:
            return 0 * times, 0 * times
        (low, high), heterogeneity = self.velocity.eta_range(times), self.operator.heterogeneity(times)
        return excess(low, heterogeneity), excess(high, heterogeneity)

    def slowest(self, times: np.ndarray) -> np.ndarray:
        """The velocity of a plain hyperbola that arrives no earlier than any of the job's NMO curves."""
        return self.velocity.slowest(times) * np.sqrt(1 + 2 * np.minimum(self.excess_range(times)[0], 0))
