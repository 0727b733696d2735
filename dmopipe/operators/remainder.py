"""The part of the exact operator that no line operator can apply, as a delay by offset, time and slope.

A delay that depends on slope is single-valued, however many branches the impulse response has.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from dmopipe.operators.base import Operator
from dmopipe.operators.rays import Layers
from dmopipe.operators.residual import Residual, correct_moveout, residual, sample_reflections
from dmopipe.operators.squeezed import azimuths
from dmopipe.operators.trio import trace_trios

# The table's sizes and limits, set by hand; workflows/benchmarks/operators.py measures the result.
_TIME_STEP = 0.032  # s
_MOST_TIMES = 160
_RAYS = 40
_SLOPES = 96
_MOST_CLASSES = 24, 12, 8  # on a line; there with eta, whose filters are long; and in 3-D, as whole cubes
_STEEPEST = np.radians(95)  # overhangs would double the halo of every tile in 3-D, and the filters with eta
_LOOSER_MUTE = 1.25  # a class's nearest offsets are live before its middle one is
_PERIOD = 0.05  # s, of a land wavelet


@dataclass(frozen=True)
class Remainder:
    """After the line operator, a plane of zero-offset time t and slope p is late by `delays[class, t, p]`."""

    edges: tuple[float, ...]  # of the offset classes
    times: np.ndarray
    slopes: np.ndarray  # evenly spaced from zero; steeper planes keep the last delay
    delays: np.ndarray
    radius: float  # the farthest that removing the delay moves anything
    class_error: float  # s rms, from treating each class as one offset
    azimuth_error: float  # s rms, from treating all azimuths as one
    period: float = 0.0  # s; a filter must outlast its group delays by a Fresnel zone of this period
    drift: np.ndarray | None = None  # (class, time) change of the delay so far, in steps too small to matter

    def held(self, offset_class: int, times: np.ndarray) -> np.ndarray:
        """For each time, one whose delays will do for it. Neighbours share theirs, and so share a filter."""
        if self.drift is None:
            return times
        drift = self.drift[offset_class]
        return np.interp(np.rint(np.interp(times, self.times, drift)), drift, self.times)

    def at(self, offset_class: int, times: np.ndarray) -> np.ndarray:
        """Delays (time, slope) at any times."""
        columns = self.delays[offset_class].T
        return np.transpose([np.interp(times, self.times, column) for column in columns])


@lru_cache(maxsize=4)
def tabulate_remainder(
    operator: Operator,
    *,
    max_offset: float,
    duration: float,
    is_line: bool,
    shifted: bool,
    stretch_mute: float,
    tolerance: float,
) -> Remainder:
    """The remainder in as many classes as keep the rms timing error within `tolerance`, up to a limit."""
    velocity = operator.velocity
    sample = sample_reflections(velocity, max_offset, duration, azimuths(is_line), shifted=shifted)
    delay = residual(operator, sample).delay_at(sample.trios.slope)
    isotropic = delay.mean(axis=2, keepdims=True)
    most = _MOST_CLASSES[bool(velocity.etas) if is_line else 2]
    edges, class_error = _cut_offsets(isotropic, sample.trios.offset[0, 0, 0], tolerance, most)

    # Rays go on past the end of the record, where a class's nearest offsets still have data.
    latest = 1.2 * duration
    layers = Layers.of(velocity, latest)
    times = np.linspace(0, duration, min(int(duration / _TIME_STEP) + 3, _MOST_TIMES))[1:]
    steepest = np.minimum([operator.steepest_slope(time) for time in times], 2 / layers.surface_speed)
    rays = steepest[:, None] * np.sin(np.linspace(0, 1.5, _RAYS))
    middles = np.sqrt((edges[1:] ** 2 + edges[:-1] ** 2) / 2)
    trios = trace_trios(layers, rays[:, None], times[:, None, None], azimuths(is_line)[:, None], middles)
    mute = _LOOSER_MUTE * stretch_mute
    moved = correct_moveout(velocity, trios, shifted=shifted, stretch_mute=mute, duration=latest)
    left = residual(operator, moved)

    wanted = np.isfinite(left.delay) & ((is_line and not velocity.etas) | (trios.dip < _STEEPEST))
    recorded = wanted & (trios.recorded < np.minimum(stretch_mute * trios.time, duration))
    radius = float(np.quantile(np.abs(left.distance[recorded]), 0.995)) if recorded.any() else 0.0
    slopes = np.linspace(0, 1.25 * steepest.max(), _SLOPES)
    delays = _resample(left, wanted, slopes, radius)
    found = Remainder(
        tuple(edges.tolist()), times, slopes, delays, radius, class_error, _rms(delay - isotropic)
    )
    return _for_eta(found, steepest, tolerance, is_line) if velocity.etas else found


def _for_eta(remainder: Remainder, steepest: np.ndarray, tolerance: float, is_line: bool) -> Remainder:
    """Eta curves the delay so sharply that a filter needs a Fresnel zone beyond where the rays land.

    In 3-D the zone in time gains nothing beside the error from azimuths. Longer filters and more classes are
    paid for by designing a filter only where the delay has changed.
    """
    real = remainder.slopes <= steepest[:, None]
    changes = np.diff(remainder.delays, axis=1, prepend=remainder.delays[:, :1])
    drift = np.cumsum(np.sqrt(np.mean(changes**2, axis=2, where=real)) / (2 * tolerance) + 1e-6, axis=1)
    radius = remainder.radius + float(np.sqrt(remainder.radius * _PERIOD / np.median(steepest)))
    return replace(remainder, radius=radius, period=_PERIOD if is_line else 0.0, drift=drift)


def _cut_offsets(
    delay: np.ndarray, offsets: np.ndarray, tolerance: float, most: int
) -> tuple[np.ndarray, float]:
    """Edges between which the delay (..., offset) changes equally, and the rms error that they leave."""
    changes = np.diff(delay, prepend=0, axis=-1)
    growth = np.cumsum([0, *(_rms(change) + 1e-9 for change in np.moveaxis(changes, -1, 0))])
    spread = growth[-1] / np.sqrt(12)
    count = min(int(spread / tolerance) + 1, most)
    squares = np.interp(np.linspace(0, growth[-1], count + 1), growth, np.r_[0, offsets] ** 2)
    return np.sqrt(squares), float(spread / count)


def _resample(left: Residual, wanted: np.ndarray, slopes: np.ndarray, radius: float) -> np.ndarray:
    """Delays (class, time, slope), from pieces (time, azimuth, ray, class), with the gaps filled."""
    times, directions, _, classes = wanted.shape
    curves = np.full((classes, times, directions, len(slopes)), np.nan)
    for offset_class, time, direction in np.ndindex(classes, times, directions):
        kept = (time, direction, wanted[time, direction, :, offset_class], offset_class)
        if kept[2].sum() > 1:
            pieces = (left.slope[kept], left.delay[kept], left.distance[kept])
            curves[offset_class, time, direction] = _along_slope(*pieces, slopes, radius)
    return np.array([_along_time(delays) for delays in curves.mean(axis=2)])


def _along_slope(
    slope: np.ndarray, delay: np.ndarray, distance: np.ndarray, slopes: np.ndarray, radius: float
) -> np.ndarray:
    """Interpolate the delay. Past the last ray it levels off smoothly, or that edge would diffract."""
    rising = slope >= np.maximum.accumulate(slope)
    slope, delay, distance = slope[rising], delay[rising], distance[rising]
    run_out = 0.05 * slope[-1] + slopes[1]
    beyond = -distance[-1] * run_out * np.tanh(np.maximum(slopes - slope[-1], 0) / run_out)
    curve = np.interp(slopes, slope, delay) + beyond
    most = radius * slopes[1]
    return curve[0] + np.cumsum(np.diff(curve, prepend=curve[0]).clip(-most, most))


def _along_time(delays: np.ndarray) -> np.ndarray:
    """Fill times that no ray reached from their neighbours, and remove lone outliers at sharp interfaces."""
    known = np.flatnonzero(np.isfinite(delays[:, 0]))
    if not known.size:
        return np.zeros_like(delays)
    filled = np.transpose([np.interp(np.arange(len(delays)), known, column[known]) for column in delays.T])
    padded = np.pad(filled, ((1, 1), (0, 0)), mode="edge")
    return np.median([padded[:-2], filled, padded[2:]], axis=0)


def _rms(values: np.ndarray) -> float:
    finite = values[np.isfinite(values)]
    return float(np.sqrt(np.mean(finite**2))) if finite.size else 0.0
