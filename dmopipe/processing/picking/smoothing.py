"""Smooth velocity functions through the picks of many places, with plausible interval velocities."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

FASTEST_ROCK = 7500.0  # m/s: tight dolomite, or the lower crust

# Expected changes in the logarithm of velocity over the starting one. These and the rest are set by trial.
_SLOPE = 0.5  # in one second
_CURVATURE = 0.12  # in its slope per second, over one second
_LATERAL = 0.02  # between neighbouring places, on average over one second
_OUTLIER = 2.5  # deviations from the fit at which a pick counts half
_STIFFNESSES = (1000, 1000, 300, 100, 30, 10, 3, 1, 1, 1)  # of the curvature, in the order tried
_FITS = 1.5  # deviations within which 19 picks in 20 lie when a fit is close enough
_INTERVAL_LIMITS = (0.7, 2.5)  # of interval velocity over rms velocity
_BIAS = 0.003  # deviation that all events share and none shows, as measured on clean synthetics
# Deviation from long statics over the jitter that short ones cause, on a line and in 3-D, where more
# stations average them. From synthetics with 4 to 7 ms of weathering.
_LONG_STATICS = {True: 4.5, False: 1.0}
_STEEPEST_START = 0.3  # growth of log velocity in a second; 1500 + 0.8 z gives 0.25
_BELOW_COSTS = 3.0  # times what an event as far above the start does
_WILD = 0.2  # an event farther off than this costs no more


def smooth_velocities(
    picks: list[np.ndarray],
    neighbours: np.ndarray,
    times: np.ndarray,
    start: np.ndarray,
    fastest: float = FASTEST_ROCK,
) -> np.ndarray:
    """Rms velocities (place, time) on evenly spaced times, by robust least squares.

    `picks` has the PICK records of each place, `neighbours` the pairs (n, 2) of places side by side, and
    `start` (place, time) the velocities whose shape is kept where there are no picks. No interval velocity
    is above `fastest`, which is in the picks' units.
    """
    every = np.concatenate(picks)
    at_picks = sparse.block_diag([_interpolator(each["time"], times) for each in picks], format="csr")
    wanted = np.log(every["velocity"]) - at_picks @ np.log(start).ravel()

    bending, rest = _roughness(len(start), neighbours, times)
    trust = np.ones(len(every))
    # The stiffest curve that fits is kept. A lone wild pick loses its weight before one can bend to it.
    for stiffness in _STIFFNESSES:
        weighted = at_picks.T @ sparse.diags_array(trust / every["error"] ** 2)
        change = spsolve((weighted @ at_picks + stiffness * bending + rest).tocsc(), weighted @ wanted)
        misfit = np.abs(at_picks @ change - wanted) / every["error"]
        if np.quantile(misfit, 0.95) < _FITS and (trust[misfit > _OUTLIER] < 0.5).all():
            break
        trust = 1 / (1 + (misfit / _OUTLIER) ** 2)
    return plausible(times, start * np.exp(change.reshape(start.shape)), fastest)


def error_bounds(
    picks: list[np.ndarray],
    neighbours: np.ndarray,
    times: np.ndarray,
    velocities: np.ndarray,
    *,
    is_line: bool,
) -> np.ndarray:
    """The share (place, time) within which the smoothed velocities should be true 19 times in 20.

    It is two deviations of the least stiff curve through each place's own events, so it grows away from
    them. An event that the velocities miss counts as that much less sure, and adds its miss. Statics
    as long as the spread bend all a place's events alike, so their part does not average out.
    """
    bending, rest = _roughness(1, np.empty((0, 2), int), times)
    prior, variance = (bending + rest).toarray(), np.empty(velocities.shape)
    for place, events in enumerate(picks):
        at_picks = _interpolator(events["time"], times).toarray()
        miss = np.log(events["velocity"]) - at_picks @ np.log(velocities[place])
        weighted = at_picks.T / (events["error"] ** 2 + miss**2)
        covariance = np.linalg.inv(weighted @ at_picks + prior)
        shared = covariance @ weighted @ np.c_[miss, _LONG_STATICS[is_line] * events["jitter"]]
        variance[place] = covariance.diagonal() + np.sum(shared**2, axis=1)
    # A place is known no worse than its neighbour is, but for the change expected between them.
    for _ in range(len(picks)):
        before = variance.copy()
        for here, there in (neighbours.T, neighbours.T[::-1]):
            np.minimum.at(variance, here, variance[there] + _LATERAL**2)
        if np.array_equal(before, variance):
            break
    return 2 * np.sqrt(variance + _BIAS**2)


def first_trend(picks: np.ndarray, times: np.ndarray) -> np.ndarray:
    """A start (time,) from events picked without DMO. Dip only raises those, so it runs under most."""
    slopes = np.linspace(0, _STEEPEST_START, 31)
    levels = np.log(picks["velocity"]) - slopes[:, None] * picks["time"]  # of a line through each event
    above = levels[:, None, :] - levels[:, :, None]
    misses = np.minimum(np.where(above > 0, above, -_BELOW_COSTS * above), _WILD) @ picks["semblance"]
    slope, through = np.unravel_index(misses.argmin(), misses.shape)
    return np.exp(levels[slope, through] + slopes[slope] * np.minimum(times, picks["time"].max() + 1))


def straight_trend(
    picks: np.ndarray, times: np.ndarray, velocities: np.ndarray, start: np.ndarray
) -> np.ndarray:
    """The starting function (time,) times the exp(a + b t) that best fits `velocities` where there are picks.

    This shapes the DMO operator while picking. The operator follows the slope of velocity, and the picks of
    steep events follow the operator, so any ripple passed on to it would grow from pass to pass.
    """
    change, weight = np.interp(picks["time"], times, np.log(velocities / start)), picks["error"] ** -2
    middle, level = (np.average(values, weights=weight) for values in (picks["time"], change))
    lag = picks["time"] - middle
    slope = (weight * lag) @ (change - level) / (weight @ lag**2 + _SLOPE**-2)
    return plausible(times, (start * np.exp(level + slope * (times - middle)))[None])[0]


def _interpolator(at: np.ndarray, times: np.ndarray) -> Any:
    """The sparse matrix that interpolates a function on `times` at other times."""
    position, rows = np.interp(at, times, np.arange(len(times))), np.arange(len(at))
    before = np.minimum(position.astype(int), len(times) - 2)
    share = position - before
    cells = np.r_[rows, rows], np.r_[before, before + 1]
    return sparse.coo_array((np.r_[1 - share, share], cells), shape=(len(at), len(times)))


def _roughness(places: int, neighbours: np.ndarray, times: np.ndarray) -> tuple[Any, Any]:
    """Sparse quadratic forms that penalise curvature, and for slope and differences between neighbours."""
    step, count = times[1] - times[0], len(times)
    slope = np.diff(np.eye(count), axis=0) / (_SLOPE * step**0.5)
    curvature = np.diff(np.eye(count), 2, axis=0) / (_CURVATURE * step**1.5)
    pairs = np.arange(len(neighbours))
    entries = np.tile([1.0, -1.0], len(pairs)), (pairs.repeat(2), neighbours.ravel())
    across = sparse.coo_array(entries, shape=(len(pairs), places))
    bending, sloping = (
        sparse.kron(sparse.eye_array(places), sparse.csr_array(rows.T @ rows)) for rows in (curvature, slope)
    )
    sideways = sparse.kron(across.T @ across, sparse.eye_array(count)) * (step / _LATERAL**2)
    # The last term holds a place that has no picks, and no neighbour with any, to its start.
    return bending, sloping + sideways + 1e-4 * sparse.eye_array(places * count)


def plausible(times: np.ndarray, velocities: np.ndarray, fastest: float = np.inf) -> np.ndarray:
    """Each velocity moved no further than it takes to keep Dix's interval velocity within limits."""
    velocities[:, 0] = np.minimum(velocities[:, 0], fastest)
    for index in range(1, len(times)):
        above, rms = times[index - 1] / times[index], velocities[:, index - 1]
        interval = np.minimum(np.outer(_INTERVAL_LIMITS, rms), fastest)
        velocities[:, index] = velocities[:, index].clip(*np.sqrt(above * rms**2 + (1 - above) * interval**2))
    return velocities
