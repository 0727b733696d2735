"""Surface-consistent residual statics, gains and polarities, from correlations summed by station.

Shifting one station's traces to the peak of their summed correlation with the pilots raises the power of
the stack (Ronen and Claerbout, 1985). All stations move at once here, so that the sums can be made in parts.
The height of the peak gives the station's gain, and its sign the polarity.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d
from scipy.sparse.linalg import spsolve
from scipy.spatial import KDTree

from dmopipe.processing.statics.residual_pilots import CORRELATION, EXPECTED, LEVEL, TRACES, VARIANCE, WEIGHT
from dmopipe.processing.statics.stations import StaticsTable, Stations

# Set by hand, for the reasons given.
_LEAST_TRACES = 3  # with fewer, a station's static cannot be told from those at the traces' other ends
_CLEAR = 4.0  # deviations of noise; chance gives such a peak to about one station in 2,000
_REVERSAL = 1.1  # by which a trough must beat the best peak, since reversed stations are rare
_LARGEST_GAIN = 8.0  # a station that needs more is faulty, and would bring only noise
_TREND = 4.0  # longest offsets between the knots of the trend: two spreads
_BLUR = 3.0  # smoothing of the correlations over the rms of the picks; by trial on 15 to 50 Hz wavelets
_LEAP = 2.0  # a pick beyond this many times the rms of all is taken to mend a cycle skip
_NEIGHBOURS = 7  # stations, itself included, whose median is the smooth part of a station's value
_SMOOTH = 3.0  # that part over the upper quartile of departures from it; random values reach 1.5
_FINE = 16  # steps of the search in one sample
_STATIONS_AT_ONCE = 10_000


@dataclass(frozen=True)
class Residuals:
    """What is to be added to a table's statics, and to multiply its gains. Shots first, then receivers."""

    shift: np.ndarray  # s
    gain: np.ndarray  # negative where the polarity is to be reversed
    traces: np.ndarray  # how many the station's latest pick rests on; 0 if it has had none

    @classmethod
    def none(cls, stations: int) -> "Residuals":
        return cls(np.zeros(stations), np.ones(stations), np.zeros(stations))

    def distance(self, other: "Residuals") -> float:
        """The rms difference of the statics in seconds, with each station weighted by its traces."""
        return float(np.sqrt(self.traces @ (self.shift - other.shift) ** 2 / max(self.traces.sum(), 1)))

    def added_to(self, table: StaticsTable) -> StaticsTable:
        def moved(stations: Stations, rows: slice) -> Stations:
            static, gain = stations.static + self.shift[rows], stations.gain * self.gain[rows]
            return replace(stations, static=static, gain=gain)

        shots = len(table.sources.xy)
        sources, receivers = moved(table.sources, slice(shots)), moved(table.receivers, slice(shots, None))
        return replace(table, sources=sources, receivers=receivers)


def improve(
    old: Residuals,
    sums: np.ndarray,
    interval: float,
    max_shift: float,
    places: np.ndarray,
    shots: int,
    step: float = 1.0,
) -> Residuals:
    """The residuals after a pass, given the sums (station, column) that were made with the old ones.

    Lags are `interval` apart. `places` (station, 2) are in units of the longest offset, and the first
    `shots` stations are shots. A station with too few traces or no clear peak stays as it was, and the
    others go the share `step` of the way to their picks.
    """
    # Noise is taken to have the signal's spectrum, in which this many samples in a row count as one.
    correlation, wavelet = sums[:, CORRELATION:], sums[:, CORRELATION:].sum(axis=0)
    alike = np.sum(wavelet**2) / max(np.max(wavelet**2), 1e-30)
    noise = np.sqrt(alike * sums[:, VARIANCE])
    lag, peak = _pick(correlation, interval, old.gain, noise)
    clear = (sums[:, TRACES] >= _LEAST_TRACES) & (np.abs(peak) > _CLEAR * noise)
    if clear.any():
        # While the stations still move far, only low frequencies can be trusted not to skip a cycle.
        spread = np.sqrt(np.average(lag[clear] ** 2, weights=sums[clear, TRACES]))
        if (width := min(_BLUR * spread, max_shift / 3) / interval) > 0.5:
            blurred = gaussian_filter1d(correlation, width, mode="constant")
            lag, low = _pick(blurred, interval, old.gain, 0 * noise)
            clear &= low != 0
            peak = np.copysign(peak, low)
    # A station whose best match is out of range is left alone, since the next best is a skipped cycle.
    clear &= np.abs(old.shift - lag) <= max_shift
    if not clear.any():
        return old

    # Only ordinary picks are damped: mending part of a cycle skip would be worse than none.
    usual = _LEAP * np.sqrt(np.average(lag[clear] ** 2, weights=sums[clear, TRACES]))
    lag -= (1 - step) * lag.clip(-usual, usual)
    shift, level, traces = old.shift - clear * lag, -np.log(np.abs(old.gain)), old.traces.copy()
    traces[clear] = sums[clear, TRACES]
    level[clear] += step * _log_amplitude(sums[clear], np.abs(peak[clear]), noise[clear])
    sign = np.sign(old.gain) * np.where(clear, np.sign(peak), 1)
    for kind in np.split(np.arange(len(sums)), [shots]):
        if len(rows := kind[traces[kind] > 0]):
            both = np.column_stack([shift[rows], level[rows]])
            shift[rows], level[rows] = (both - smooth_trend(places[rows] / _TREND, both, traces[rows])).T
            level[rows] = level[rows].clip(-np.log(_LARGEST_GAIN), np.log(_LARGEST_GAIN))
            # Every station is brought to the mean amplitude, which is the one that the stack had.
            level[rows] -= np.log(np.average(np.exp(level[rows]), weights=traces[rows]))
    return Residuals(shift.clip(-max_shift, max_shift), sign * np.exp(-level), traces)


def limit_smooth_part(residuals: Residuals, xy: np.ndarray, shots: int) -> Residuals:
    """The residuals with their smooth part held to a few times their roughness from station to station.

    Moveout that NMO leaves, and amplitude that changes with offset, pass for smooth statics and gains, above
    all at a survey's edges. The ground's own come with roughness. A lone faulty station keeps its correction.
    """
    values = np.column_stack([residuals.shift, np.log(np.abs(residuals.gain))])
    for kind in np.split(np.arange(len(xy)), [shots]):
        if len(rows := kind[residuals.traces[kind] > 0]) > _NEIGHBOURS:
            smooth = np.median(values[rows][KDTree(xy[rows]).query(xy[rows], _NEIGHBOURS)[1]], axis=1)
            limit = _SMOOTH * np.quantile(np.abs(values[rows] - smooth), 0.75, axis=0)
            values[rows] -= smooth - smooth.clip(-limit, limit)
    return replace(residuals, shift=values[:, 0], gain=np.copysign(np.exp(values[:, 1]), residuals.gain))


def stack_power(sums: np.ndarray) -> float:
    """The correlation of all traces with their pilots at lag 0, which good statics raise."""
    return float(sums[:, (CORRELATION + sums.shape[1]) // 2].sum())


def smooth_trend(places: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted least-squares fit to values (n, ...) of a quadratic spline with knots one unit apart.

    Statics that are linear on the map look just like structure, and quadratic ones like an error of velocity
    or the moveout of a dip. With knots farther apart than a spread is long, traces cannot tell this part.
    """
    position = places - places.min(axis=0)
    position += (np.ceil(position.max(axis=0)) - position.max(axis=0)) / 2  # centred among the knots
    cell, within = np.divmod(position, 1)
    basis = np.stack([(1 - within) ** 2 / 2, 0.75 - (within - 0.5) ** 2, within**2 / 2], axis=-1)
    knots = cell.astype(np.int64)[..., None] + np.arange(3)
    numbers = knots[:, 0, :, None] * (knots.max() + 1) + knots[:, 1, None, :]
    used, columns = np.unique(numbers.ravel(), return_inverse=True)
    entries = (basis[:, 0, :, None] * basis[:, 1, None, :]).ravel()
    design = sparse.csr_array((entries, (np.arange(len(places)).repeat(9), columns)))
    weighted = design.T @ sparse.diags_array(weights / weights.mean())
    # A little damping, or the few metres by which stations stray from a line would be fitted too.
    normal = weighted @ design + 1e-3 * sparse.eye_array(len(used))
    mean = np.average(values, axis=0, weights=weights)
    return mean + design @ spsolve(normal.tocsc(), weighted @ (values - mean))


def _pick(
    correlation: np.ndarray, interval: float, gain: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """How late each station is, and its correlation there: negative for a trough, 0 if there is no peak.

    The whole range is searched in every pass, so a cycle skipped against a blurred pilot is put right later.
    """
    if len(correlation) > _STATIONS_AT_ONCE:  # the fine curves are large
        halves = zip(*(np.array_split(values, 2) for values in (correlation, gain, noise)), strict=True)
        lag, peak = np.hstack([_pick(half, interval, *others) for half, *others in halves])
        return lag, peak
    lags = interval * (np.arange(correlation.shape[1]) - correlation.shape[1] // 2)
    fine = np.linspace(lags[0], lags[-1], _FINE * (len(lags) - 1) + 1)
    curve = correlation @ CubicSpline(lags, np.eye(len(lags)))(fine).T
    size = np.abs(curve)
    score = np.where(curve * gain[:, None] < 0, size / _REVERSAL - noise[:, None] / 2, size)
    rows, best = np.arange(len(curve)), score.argmax(axis=1)
    before, peak, after = (curve[rows, (best + step).clip(0, len(fine) - 1)] for step in (-1, 0, 1))
    bend = before - 2 * peak + after
    lag = fine[best] + interval / _FINE * (before - after) / np.where(bend, 2 * bend, np.inf)
    inside = (best > 0) & (best < len(fine) - 1)
    return lag * inside, peak * inside


def _log_amplitude(sums: np.ndarray, peak: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The logarithm of how much louder each station is than its neighbours.

    Its rms and its signal agree on that unless noise enters after the coupling. Then evening out the rms
    would leave the signal uneven, and evening out the signal would raise the noise of weak stations, so
    the measure lies halfway between.
    """
    share = (peak + noise) / (np.maximum(sums[:, EXPECTED], 0) + noise)  # near 1 where it is poorly known
    return sums[:, LEVEL] / sums[:, WEIGHT] + np.log(share) / 2
