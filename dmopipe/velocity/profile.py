"""A finely sampled interval velocity, and its averages over time."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

_STEP = 0.004  # s
_LATEST = 32.0  # s; smoothed tables hold their last value from here on


@dataclass(frozen=True, eq=False)
class Profile:
    """Interval velocity and eta: linear between close times that start at zero, constant after the last."""

    times: np.ndarray
    velocities: np.ndarray
    etas: np.ndarray

    @classmethod
    def through(cls, times: np.ndarray, velocities: np.ndarray, *, exponential: bool = False) -> "Profile":
        """Sample between the rows. Velocity that is linear in depth is exponential in time."""
        rows = apart(times)
        fine = np.union1d(np.arange(0, min(rows[-1], _LATEST) + _STEP, _STEP), rows)
        if exponential:
            return cls(fine, np.exp(np.interp(fine, rows, np.log(velocities))), 0 * fine)
        return cls(fine, np.interp(fine, rows, velocities), 0 * fine)

    def velocity(self, times: ArrayLike) -> np.ndarray:
        return np.interp(np.asarray(times, dtype=float), self.times, self.velocities)

    def eta(self, times: ArrayLike) -> np.ndarray:
        return np.interp(np.asarray(times, dtype=float), self.times, self.etas)

    def mean(self, power: int, times: ArrayLike, *, eta: int = 0) -> np.ndarray:
        """The mean of vⁿ (1 + `eta` times the interval eta), from the surface down to each time."""
        times = np.maximum(np.asarray(times, dtype=float), 1e-12)
        values, last = self.velocities**power, self.velocity(times) ** power
        if eta:
            values, last = values * (1 + eta * self.etas), last * (1 + eta * self.eta(times))
        integral = np.r_[0.0, np.cumsum(np.diff(self.times) * (values[1:] + values[:-1]) / 2)]
        above = np.searchsorted(self.times, times, side="right") - 1
        rest = (times - self.times[above]) * (values[above] + last) / 2
        return (integral[above] + rest) / times


def apart(times: np.ndarray) -> np.ndarray:
    """A nanosecond between equal times turns a step into a ramp that interpolation can follow."""
    return times + 1e-9 * np.cumsum(np.diff(times, prepend=-1.0) == 0)


def smoothing_times() -> np.ndarray:
    """The times at which `smooth` expects its values."""
    return np.arange(0, _LATEST, 2 * _STEP)


def smooth(values: np.ndarray, width: float) -> np.ndarray:
    """Gaussian smoothing with a deviation of `width` seconds. A straight line is kept, ends included."""
    half = int(np.ceil(2 * width / _STEP))
    bell = np.exp(-0.5 * (2 * _STEP * np.arange(-half, half + 1) / width) ** 2)
    return np.convolve(np.pad(values, half, "reflect", reflect_type="odd"), bell / bell.sum(), "valid")
