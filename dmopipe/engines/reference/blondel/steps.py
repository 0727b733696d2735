"""The DMO operator in unstretched time, as steps of one sample upward, and the filter that goes with it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dmopipe.geometry.sampling import Sampling
from dmopipe.kernels.jit import cached
from dmopipe.operators.base import Operator
from dmopipe.operators.weights import WEIGHTS
from dmopipe.processing.imaging import Imaging
from dmopipe.processing.nmo import longest_live_offset

WIDEST = 0.92  # of the α at which the operator turns vertical; weights grow without bound there
_MARGIN = 0.1  # seconds over which the operator fades past its dip limit: a few Fresnel zones
_PIECES = 8  # quadrature points in a step


def time_spread(times: np.ndarray, crossing: np.ndarray) -> np.ndarray:
    """How far the dip-limited ellipse rises above NMO times; `crossing` is offset over velocity.

    This is Blondel's eq. 8. It never exceeds 0.3003 `crossing`.
    """
    times = np.maximum(times, 1e-9)
    return times * (1 - times / np.sqrt(times**2 + crossing**2))


def margin_samples(sampling: Sampling) -> int:
    return max(round(_MARGIN / sampling.interval), 8)


def dip_limit(imaging: Imaging) -> np.ndarray:
    """By how many samples each NMO sample rises on a vertical reflector, at the longest live offset."""
    operator, sampling = imaging.operator, imaging.sampling
    times = np.maximum(sampling.times(), sampling.interval / 4)
    coarse = np.linspace(times[0], times[-1], 65)
    slopes = np.interp(times, coarse, [operator.steepest_slope(time) for time in coarse])
    # Where γ is over 1 the operator rises further than the ellipse.
    widening = np.sqrt(np.maximum(operator.gamma(times), 1))
    crossing = longest_live_offset(imaging, times) * slopes / 2 * widening
    return time_spread(times, crossing) / sampling.interval


@cached()
def fade(beyond: Any) -> Any:
    """The taper, at a rise past the dip limit given as a share of the margin."""
    left = np.minimum(np.maximum(1 - beyond, 0.0), 1.0)
    return left * left * (3 - 2 * left)


@dataclass(frozen=True)
class Steps:
    """For each output slice (row) and each number of samples that a slice rises to reach it (column).

    Time is interpolated linearly between slices, so a step covers a triangle of α on each side of the apex.
    """

    centre: np.ndarray  # α
    width: np.ndarray  # the triangle's half width in α
    weight: np.ndarray  # its integral of the faded weight over α
    shaping: np.ndarray  # (slice, lag): a filter over that slice and those below it

    def shaped(self, sums: np.ndarray, samples: range) -> np.ndarray:
        """The half derivative at `samples`, from (..., time) sums that go on for the filter's length."""
        shaped = np.empty((*sums.shape[:-1], len(samples)), np.float32)
        for n, taps in enumerate(self.shaping[samples.start : samples.stop]):
            below = sums[..., n : n + len(taps)]
            shaped[..., n] = below @ taps[: below.shape[-1]]
        return shaped


def tabulate(imaging: Imaging, limit: np.ndarray, count: int) -> Steps:
    """`count` steps for every sample, fading past the `dip_limit`. Nothing reaches time zero."""
    sampling, margin = imaging.sampling, margin_samples(imaging.sampling)
    table = np.zeros((3, sampling.count, count), np.float32)
    for sample, time in enumerate(sampling.times()):
        if time > sampling.interval / 4:
            table[:, sample] = _steps_to(time, imaging.operator, imaging.weight, sampling.interval, count)
    centre, width, weight = table
    sources = np.add.outer(np.arange(sampling.count), np.arange(count))
    weight *= fade((np.arange(count) - limit.take(sources, mode="clip")) / margin)
    return Steps(centre, width, weight, _invert(2 * weight, count + margin))


def _steps_to(time: float, operator: Operator, weight: str, interval: float, count: int) -> np.ndarray:
    """Centre, half width and weight of the steps that end at one time."""
    middles = (np.arange(count * _PIECES) + 0.5) / _PIECES  # of the pieces, in samples
    passed = time + interval * middles
    stretched = np.r_[0, np.cumsum(operator.gamma(passed) / passed) * interval / _PIECES]
    curve = np.linspace(0, WIDEST * operator.widest(time), 257)
    edges = np.asarray(np.interp(np.sqrt(stretched), np.sqrt(operator.shift(curve, time)), curve))
    alpha = (edges[1:] + edges[:-1]) / 2
    pieces = WEIGHTS[weight](operator, alpha, time) * np.diff(edges)

    step, share = middles.astype(int), middles % 1

    def moment(power: int) -> np.ndarray:
        values = pieces * alpha**power
        return np.bincount(step, (1 - share) * values) + np.bincount(step + 1, share * values)[:-1]

    total, first, second = map(moment, range(3))
    divisor = np.maximum(total, 1e-30)
    centre = np.r_[0, first[1:] / divisor[1:]]
    width = np.sqrt(6 * np.maximum(second / divisor - centre**2, 0))
    # Weights that fall with the rise have a stable inverse. Only in the first few samples could they grow.
    return np.stack([centre, width, np.minimum.accumulate(total)])


def _invert(flat: np.ndarray, length: int) -> np.ndarray:
    """The first `length` diagonals of the inverse of the banded triangular matrix with rows `flat`.

    `flat` is what the operator does to a flat event, so the inverse keeps flat events as they were.
    """
    count, band = flat.shape
    rows = np.pad(flat, ((0, length), (0, 0)), mode="edge")
    inverse, wanted = np.zeros((count, length)), np.zeros((count, length + band))
    wanted[:, 0] = 1
    for lag in range(length):
        below = rows[lag : lag + count]
        np.divide(wanted[:, lag], below[:, 0], out=inverse[:, lag], where=below[:, 0] > 0)
        wanted[:, lag : lag + band] -= inverse[:, lag, None] * below
    return inverse
