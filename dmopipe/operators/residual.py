"""What is left between a line operator and the ray-traced one, and the fit that makes it small."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from dmopipe.operators.base import Operator
from dmopipe.operators.rays import Layers, ray_table
from dmopipe.operators.trio import Trios, trace_trios
from dmopipe.velocity.function import VelocityFunction
from dmopipe.velocity.moveout import moveout

Fitted = TypeVar("Fitted", bound=Operator)

_ALONG_CURVE = np.sin(np.linspace(0, 1.5, 200))
_FIT_MUTE = 1.5
_FIT_DIPS = np.radians([15, 30, 45, 60, 75, 88])
_FIT_SCALE = 0.003  # s; an error much larger spoils the stack anyway, so it counts for little more
_ETA_FIT_SCALE = 0.008  # s; eta leaves errors that no curve removes, and they all count


@dataclass(frozen=True)
class Corrected:
    """Trios (time, ..., offset) after NMO. NaN where the sample is muted or was never recorded."""

    trios: Trios
    time: np.ndarray
    slope: np.ndarray


@dataclass(frozen=True)
class Residual:
    """Where a line operator leaves each trio's element of reflection, against where it belongs."""

    slope: np.ndarray  # that the element has after the line operator
    delay: np.ndarray  # how late it is then, if followed along that slope to the right place
    distance: np.ndarray  # how far up-dip that place is

    def delay_at(self, slope: np.ndarray) -> np.ndarray:
        """The delay of an element of slightly different slope."""
        return self.delay - self.distance * (slope - self.slope)


def correct_moveout(
    velocity: VelocityFunction, trios: Trios, *, shifted: bool, stretch_mute: float, duration: float
) -> Corrected:
    """Hyperbolic or shifted NMO with the rms velocity and eta of the medium that the rays went through."""
    times = np.linspace(0, duration, 1025)[1:]
    rms, shape = velocity.v2(times), velocity.heterogeneity(times) if shifted else 1.0
    eta = velocity.excess_eta(times, shape)
    expected = trios.time + trios.slope * trios.updip / 2
    time, rate = np.empty(expected.shape), np.empty(expected.shape)
    for step, offset in enumerate(trios.offset.reshape(-1, time.shape[-1])[0]):
        moved = moveout(times, offset, rms, shape, eta)
        time[..., step] = _nearest_root(times, moved, trios.recorded[..., step], expected[..., step])
        rate[..., step] = np.interp(time[..., step], times, np.gradient(moved, times))
    slope = trios.recorded_slope / np.maximum(rate, 0.2)
    # A muted shallow reflection may come through at a deeper NMO time. It is noise there.
    live = trios.recorded <= np.minimum(stretch_mute * np.minimum(time, expected), duration)
    return Corrected(trios, np.where(live, time, np.nan), np.where(live, slope, np.nan))


def _nearest_root(
    times: np.ndarray, moved: np.ndarray, recorded: np.ndarray, expected: np.ndarray
) -> np.ndarray:
    """Where NMO curves cross, a recorded time has several NMO times. Take the nearest to that expected."""
    best = np.full(recorded.shape, np.nan)
    for rising in np.split(np.arange(len(times)), np.flatnonzero(np.diff(moved) <= 0) + 1):
        if len(rising) > 1:
            root = np.interp(recorded, moved[rising], times[rising], np.nan, np.nan)
            best = np.where(np.isnan(best) | (np.abs(root - expected) < np.abs(best - expected)), root, best)
    return best


def residual(operator: Operator, corrected: Corrected) -> Residual:
    """Apply the operator by stationary phase: an element moves to where the curve has its slope."""
    trios, latest = corrected.trios, float(corrected.trios.time.max())
    logs = np.linspace(-7, 0.5, 1500) + np.log(latest)
    gamma = operator.gamma(np.exp(logs))
    stretched = np.r_[0, np.cumsum((gamma[1:] + gamma[:-1]) / 2 * np.diff(logs))]

    half_offset = trios.offset / 2 * np.abs(np.cos(trios.azimuth))
    before = np.log(corrected.time)
    stretched_slope = corrected.slope * np.interp(before, logs, gamma) / corrected.time
    rows = zip(trios.time, stretched_slope * half_offset, strict=True)
    tangents = [_tangent(operator, float(times.max()), slopes) for times, slopes in rows]
    alpha, shift = np.stack(tangents, axis=1)
    after = np.interp(np.interp(before, logs, stretched) - shift, stretched, logs)
    slope = stretched_slope * np.exp(after) / np.interp(after, logs, gamma)
    distance = trios.updip - alpha * half_offset
    return Residual(slope, np.exp(after) - slope * distance - trios.time, distance)


def _tangent(operator: Operator, time: float, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The α and the shift at which the curve has these slopes."""
    alphas = operator.widest(time) * _ALONG_CURVE
    shifts = operator.shift(alphas, time)
    middles = (alphas[1:] + alphas[:-1]) / 2
    alpha = np.interp(slopes, np.r_[0, np.diff(shifts) / np.diff(alphas)], np.r_[0, middles])
    return alpha, operator.shift(alpha, time)


def sample_reflections(
    velocity: VelocityFunction, max_offset: float, duration: float, azimuths: np.ndarray, *, shifted: bool
) -> Corrected:
    """Reflections (time, dip, azimuth, offset) spread evenly over what a survey records."""
    layers = Layers.of(velocity, duration)
    times = duration * np.linspace(0.15, 0.95, 12)
    parameters = np.linspace(0, 1, 96, endpoint=False) / layers.surface_speed
    dips = ray_table(layers, parameters, times[:, None] / 2).angle
    steepest = np.fmax.accumulate(dips, axis=1)
    slopes = 2 * np.array([np.interp(_FIT_DIPS, row, parameters) for row in steepest])
    offsets = max_offset * np.linspace(0.2, 1, 5)
    trios = trace_trios(layers, slopes[..., None], times[:, None, None], azimuths, offsets)
    return correct_moveout(velocity, trios, shifted=shifted, stretch_mute=_FIT_MUTE, duration=duration)


def fit(
    build: Callable[[np.ndarray], Fitted],
    limits: np.ndarray,
    starts: np.ndarray,
    reflections: Corrected,
    *,
    alone: bool,
) -> Fitted:
    """The operator that leaves the least delay, searched within `limits` (2, n) from the best start.

    Unless it works `alone`, only the differences between azimuths count: the rest is removed afterwards.
    """
    live = np.isfinite(reflections.time).all(axis=2, keepdims=True)
    has_eta = bool(build(starts[0]).velocity.etas)
    scale = np.full(len(_FIT_DIPS), _ETA_FIT_SCALE if has_eta else _FIT_SCALE)[:, None, None]
    if has_eta and (alone or reflections.time.shape[2] > 1):
        # These errors stay in the stack. So that steep dips are not bought with gentle ones, a dip counts as
        # the range of slopes that it stands for.
        scale /= np.sqrt(np.cos(_FIT_DIPS))[:, None, None]

    def errors(parameters: np.ndarray) -> np.ndarray:
        delay = residual(build(parameters), reflections).delay_at(reflections.trios.slope)
        if delay.shape[2] > 1 and not alone:
            delay = delay - delay.mean(axis=2, keepdims=True)
        return (np.where(live, delay, 0) / scale).ravel()

    def loss(parameters: np.ndarray) -> float:
        return float(np.log1p(errors(parameters) ** 2).sum())

    start = min(starts, key=loss)
    parameters, nudge = start, 1e-3
    for _ in range(10):
        error = errors(parameters)
        jacobian = np.array([errors(parameters - move) for move in nudge * np.eye(len(start))])
        jacobian = (error - jacobian) / nudge
        weighted = jacobian / (1 + error**2)
        gradient = weighted @ error + parameters - start
        free = np.where(gradient > 0, parameters > limits[0], parameters < limits[1])
        # A weak pull toward the start settles parameters that no live reflection feels.
        normal = weighted @ jacobian.T * np.outer(free, free) + np.eye(len(start))
        step = np.linalg.solve(normal, gradient * free)
        parameters = np.clip(parameters - np.clip(step, -0.2, 0.2), *limits)
    # Rounded, so that machines whose arithmetic differs in the last bit agree on the job.
    return build(min(start, parameters, key=loss).round(3))
