"""All that decides the image of a survey. The cube is the same however the job is cut."""

from dataclasses import dataclass, field

import numpy as np

from dmopipe.geometry.classes import Classes
from dmopipe.geometry.grid import Grid
from dmopipe.geometry.sampling import Sampling
from dmopipe.operators.base import Operator
from dmopipe.velocity.field import VelocityField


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
