"""Eta from picked events. Two things tell it from velocity (Alkhalifah and Tsvankin, 1995).

At long offsets a wrong eta leaves an event bent in a way that no velocity flattens. And after DMO with a
wrong eta, events of different dips pick velocities that no one earth explains. A gradient changes both as
well, and a steep event has been only through the rock above its reflection point. So interval velocity and
eta are fitted together, by Gauss and Newton's method with derivatives from rays.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dmopipe.operators.rays import Layers, ray_table
from dmopipe.operators.squeezed import azimuths
from dmopipe.operators.trio import trace_trios
from dmopipe.processing.picking.semblance import Gathers, Rescan
from dmopipe.velocity import ETA_LIMITS
from dmopipe.velocity.function import VelocityFunction
from dmopipe.velocity.moveout import moveout

_NUDGE = 0.005
_RAY_OFFSETS = np.sqrt(np.linspace(0, 1, 7))  # shares of the longest
_MEDIAN_SQUARE = 0.455  # of a normal deviate
_STEEPEST = np.radians(85)

# The rest are set by trial; see the package's note.
_KNOT, _MOST_KNOTS = 0.35, 14  # s apart
_LEAST_CLASSES = 8
_ROUGHNESS = 0.007  # of a picked velocity, from layers too thin for the knots
_SHARED_BEND = (
    0.0003  # s rms that flat events may share at every place: from stretch, statics and the wavelet
)
_DIPPING_BEND = 3.0  # times that, which DMO adds for a vertical plane
_LATERAL = 0.03, 0.015  # of one place's velocities: all together, and each knot's alone
_SLOPE, _CURVATURE = 0.5, 0.15  # expected of the logarithm of interval velocity, over one second
_DRIFT, _RANGE = 0.04, 0.3  # expected of eta: its change over one second, and its size
_OUTLIER = 2.5  # deviations from the fit at which a measurement counts half
_LONGEST_STEPS = 0.4, 0.2  # of the logarithm of rms velocity, and of effective eta
_BIAS = 0.005  # of eta, which no event shows


@dataclass(frozen=True, eq=False)
class Earth:
    """One smooth earth for all places."""

    knots: np.ndarray  # s
    values: np.ndarray  # the logarithm of interval velocity at each knot, and then interval eta

    @classmethod
    def like(cls, function: VelocityFunction, duration: float) -> "Earth":
        knots = np.linspace(0, duration, int(np.clip(duration / _KNOT, 2, _MOST_KNOTS - 1)) + 1)
        return cls(knots, np.r_[np.log(function.interval(knots)), function.interval_eta(knots)])

    @cached_property
    def function(self) -> VelocityFunction:
        logs, etas = self.values.reshape(2, -1)
        rows = tuple(self.knots.tolist()), tuple(np.exp(logs).tolist())
        return VelocityFunction(*rows, "depth").with_eta(etas)

    @cached_property
    def layers(self) -> Layers:
        logs, etas = self.values.reshape(2, -1)
        return Layers(self.function.depth(self.knots), np.exp(logs), (etas[1:] + etas[:-1]) / 2)

    @cached_property
    def nudged(self) -> list["Earth"]:
        return [Earth(self.knots, self.values + move) for move in _NUDGE * np.eye(len(self.values))]


def find_clues(
    earth: Earth, gathers: Gathers, picks: np.ndarray, slopes: np.ndarray, *, is_line: bool
) -> np.ndarray:
    """What the picks of gathers that were made in this earth say about it. `slopes` (time,) are the stack's.

    Each event gives two rows: the logarithm of its velocity over that applied, and its bend in seconds rms.
    A row is that measurement, its own error, the error that all places share, and then its derivatives.
    """
    rescan, times, offsets = Rescan(gathers, denoise=True), gathers.sampling.times(), gathers.offsets
    rows = [np.empty((0, 3 + len(earth.values)))]
    for pick in picks:
        time, at = pick["time"], int(np.abs(times - pick["time"]).argmin())
        velocity, shape = gathers.velocity[at], gathers.heterogeneity[at]
        eta = np.broadcast_to(gathers.eta, times.shape)[at]
        lags, weights = rescan.lags(moveout(time, offsets, pick["velocity"], shape, eta), time)
        if (count := np.count_nonzero(weights)) < _LEAST_CLASSES:
            continue
        applied = moveout(time, offsets, velocity, shape, eta)
        dip, squares = _derivatives(earth, time, slopes[at], offsets, offsets[weights > 0].max(), is_line)
        by_speed = (moveout(time, offsets, velocity * np.exp(_NUDGE), shape, eta) - applied) / _NUDGE
        by_eta = moveout(time, offsets, velocity, shape, eta + _NUDGE) - applied
        if not np.isfinite(squares).all():
            continue
        # NMO and DMO each add a constant to a time's square, so it is the change of that which they pass on.
        root = np.sqrt(weights / weights.sum())[:, None]
        curves = root * np.c_[lags, squares / (2 * applied[:, None])]
        basis, sizes = np.linalg.qr(root * np.c_[np.ones(len(lags)), by_speed, by_eta])
        parts = basis.T @ curves
        speed, bend = parts[1] / sizes[1, 1], parts[2]
        # DMO and the filter against noise mix neighbouring classes, so only half of them count.
        scatter = np.linalg.norm(curves[:, 0] - basis @ parts[:, 0]) / np.sqrt((count - 3) / 2)
        faster, error = speed[0] + np.log(pick["velocity"] / velocity), pick["error"]
        rows.append(np.r_[faster, np.hypot(error, _ROUGHNESS), 0, speed[1:]])
        rows.append(np.r_[bend[0], scatter, _SHARED_BEND * (1 + _DIPPING_BEND * np.sin(dip)), bend[1:]])
    return np.vstack(rows)


def _derivatives(
    earth: Earth, time: float, slope: float, offsets: np.ndarray, longest: float, is_line: bool
) -> tuple[float, np.ndarray]:
    """An event's dip, and how the square of its recorded time (offset, value) changes with the earth."""
    # In too fast an earth no ray has the event's slope; the steepest that there is stands in.
    trials = slope * np.linspace(1, 0, 50)
    dips = ray_table(earth.layers, trials / 2, time / 2).angle
    first, traced = int(np.argmax(dips < _STEEPEST)), longest * _RAY_OFFSETS
    base, *others = (
        trace_trios(each.layers, trials[first], time, azimuths(is_line), traced[1:])
        for each in (earth, *earth.nudged)
    )
    columns = []
    for other in others:
        # At the same midpoint, which is not quite that of the same zero-offset ray.
        later = other.recorded - base.recorded - base.recorded_slope * (other.updip - base.updip)
        change = np.r_[0, np.mean(2 * base.recorded * later / _NUDGE, axis=0)]
        # As a cubic in offset squared: the bend is small beside the corners of straight lines.
        known, powers = np.isfinite(change), np.arange(1, 4)
        fit = np.linalg.lstsq(_RAY_OFFSETS[known, None] ** (2 * powers), change[known])[0]
        columns.append(
            (offsets[:, None] / longest) ** (2 * powers) @ fit if known.sum() > 4 else np.nan * offsets
        )
    return float(dips[first]), np.transpose(columns)


def refine(earth: Earth, clues: list[np.ndarray], times: np.ndarray) -> tuple[Earth, np.ndarray]:
    """A better earth, from the clues of each place; and bounds (time,) on the error of its effective eta.

    The truth should lie within them 19 times in 20. Each place may have velocities of its own.
    """
    step, normal = _solve(earth, [rows for rows in clues if len(rows)])
    nudged = [each.function for each in earth.nudged]
    of_eta = (
        np.transpose([each.eta(times) for each in nudged]) - earth.function.eta(times)[:, None]
    ) / _NUDGE
    of_rms = np.log([each.rms(times) / earth.function.rms(times) for each in nudged]).T / _NUDGE
    variance = np.einsum("ti,it->t", of_eta, np.linalg.solve(normal, of_eta.T))
    size = np.abs(np.r_[of_rms / _LONGEST_STEPS[0], of_eta / _LONGEST_STEPS[1]] @ step).max()
    values = earth.values + step / max(size, 1)
    values[len(earth.knots) :] = values[len(earth.knots) :].clip(*ETA_LIMITS)
    return Earth(earth.knots, values.round(4)), 2 * np.sqrt(variance + _BIAS**2)


def _solve(earth: Earth, clues: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The change of the earth's values by robust least squares, and the inverse of its covariance."""
    count, prior, every = len(earth.knots), _prior(earth.knots), np.vstack(clues)
    found, slopes, is_bend = every[:, 0], every[:, 3:], every[:, 2] > 0
    place = np.repeat(np.arange(len(clues)), list(map(len, clues)))
    lateral = slopes[:, :count] @ (_LATERAL[0] ** 2 + _LATERAL[1] ** 2 * np.eye(count)) @ slopes[:, :count].T
    lateral *= place[:, None] == place
    noise = stated = every[:, 1] ** 2 + len(clues) * every[:, 2] ** 2
    for _ in range(8):
        weigher = np.linalg.inv(np.diag(noise) + lateral)
        normal = slopes.T @ weigher @ slopes + prior
        step = np.linalg.solve(normal, slopes.T @ weigher @ found - prior @ earth.values)
        misfit = (noise * (weigher @ (found - slopes @ step))) ** 2 / stated
        # If the events disagree by more than they should, all are that much less sure; a wild one, more so.
        spreads = [np.median(misfit[is_bend == kind]) / _MEDIAN_SQUARE for kind in (False, True)]
        noise = stated * (np.maximum(spreads, 1)[is_bend.astype(int)] + misfit / _OUTLIER**2)
    return step, normal


def _prior(knots: np.ndarray) -> np.ndarray:
    """The quadratic form that keeps an earth's values smooth where no event says otherwise."""
    step, (speeds, etas) = knots[1], np.eye(2 * len(knots)).reshape(2, len(knots), -1)
    rows = np.r_[
        np.diff(speeds, axis=0) / (_SLOPE * step**0.5),
        np.diff(speeds, 2, axis=0) / (_CURVATURE * step**1.5),
        np.diff(etas, axis=0) / (_DRIFT * step**0.5),
        etas.mean(axis=0, keepdims=True) / _RANGE,
    ]
    return rows.T @ rows
