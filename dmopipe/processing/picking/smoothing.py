"""Smooth velocity functions through the picks of many places, with plausible interval velocities."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

# How much the logarithm of velocity over the starting one is expected to change.
_SLOPE = 0.5  # in one second
_CURVATURE = 0.12  # in its slope per second, over one second
_LATERAL = 0.02  # between neighbouring places, on average over one second
_OUTLIER = 2.5  # deviations from the fit at which a pick counts half
_STIFFNESSES = (1000, 1000, 300, 100, 30, 10, 3, 1, 1, 1)  # of the curvature, in the order tried
_FITS = 1.5  # deviations within which 19 picks in 20 lie when a fit is close enough
_INTERVAL_LIMITS = (0.7, 2.5)  # of interval velocity over rms velocity


def smooth_velocities(
    picks: list[np.ndarray], neighbours: np.ndarray, times: np.ndarray, start: np.ndarray
) -> np.ndarray:
    """Rms velocities (place, time) on evenly spaced times, by robust least squares.

    `picks` has the PICK records of each place, `neighbours` the pairs (n, 2) of places side by side, and
    `start` (place, time) the velocities whose shape is kept where there are no picks.
    """
    places, count = start.shape
    every, place = np.concatenate(picks), np.repeat(np.arange(places), list(map(len, picks)))
    position = np.interp(every["time"], times, np.arange(count))
    before = np.minimum(position.astype(int), count - 2)
    share, first = position - before, place * count + before
    reading = sparse.coo_array(
        (np.r_[1 - share, share], (np.tile(np.arange(len(every)), 2), np.r_[first, first + 1])),
        shape=(len(every), start.size),
    ).tocsr()
    wanted = np.log(every["velocity"]) - reading @ np.log(start).ravel()

    bending, rest = _roughness(places, neighbours, times)
    trust = np.ones(len(every))
    # The stiffest curve that fits is kept. A lone wild pick loses its weight before one can bend to it.
    for stiffness in _STIFFNESSES:
        weighted = reading.T @ sparse.diags_array(trust / every["error"] ** 2)
        change = spsolve((weighted @ reading + stiffness * bending + rest).tocsc(), weighted @ wanted)
        misfit = np.abs(reading @ change - wanted) / every["error"]
        if np.quantile(misfit, 0.95) < _FITS and (trust[misfit > _OUTLIER] < 0.5).all():
            break
        trust = 1 / (1 + (misfit / _OUTLIER) ** 2)
    return _plausible(times, start * np.exp(change.reshape(start.shape)))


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
    return _plausible(times, (start * np.exp(level + slope * (times - middle)))[None])[0]


def _roughness(places: int, neighbours: np.ndarray, times: np.ndarray) -> tuple[Any, Any]:
    """Sparse quadratic forms that charge for curvature, and for slope and differences between neighbours."""
    step, count = times[1] - times[0], len(times)
    slope = np.diff(np.eye(count), axis=0) / (_SLOPE * step**0.5)
    curvature = np.diff(np.eye(count), 2, axis=0) / (_CURVATURE * step**1.5)
    pairs = np.arange(len(neighbours))
    across = sparse.coo_array(
        (np.tile([1.0, -1.0], len(pairs)), (pairs.repeat(2), neighbours.ravel())), shape=(len(pairs), places)
    )
    bending, sloping = (
        sparse.kron(sparse.eye_array(places), sparse.csr_array(rows.T @ rows)) for rows in (curvature, slope)
    )
    sideways = sparse.kron(across.T @ across, sparse.eye_array(count)) * (step / _LATERAL**2)
    # The last term holds a place that has no picks, and no neighbour with any, to its start.
    return bending, sloping + sideways + 1e-4 * sparse.eye_array(places * count)


def _plausible(times: np.ndarray, velocities: np.ndarray) -> np.ndarray:
    """Each velocity moved no further than it takes to keep Dix's interval velocity within limits."""
    for index in range(1, len(times)):
        above = times[index - 1] / times[index]
        limits = np.sqrt(above + (1 - above) * np.square(_INTERVAL_LIMITS))
        velocities[:, index] = velocities[:, index].clip(*np.outer(limits, velocities[:, index - 1]))
    return velocities
