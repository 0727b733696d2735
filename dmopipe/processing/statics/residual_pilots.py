"""Correlations c(τ) = Σ pilot(t) trace(t + τ) after NMO, summed by station (Ronen and Claerbout, 1985).

A trace's pilot is the sum of the other traces that lie within two bins of its midpoint and have a like
offset and azimuth. NMO with the velocity of flat events leaves a dipping event curved along offset, by an
amount that depends on azimuth; among like traces that error is shared, and so is not taken for a static.
The bins are weighted by a triangle centred on the midpoint itself, which blurs a dipping event without
moving it. Every trace is first scaled to an rms of 1, so that a loud one counts for no more than another.
"""

from typing import NamedTuple

import numpy as np

from dmopipe.geometry.classes import Classes
from dmopipe.geometry.window import Window
from dmopipe.kernels.jit import cached

BORDER = 2  # bins around a tile whose traces enter its pilots

# Columns of a station's sums. The correlation follows them, from the earliest lag to the latest.
TRACES, WEIGHT, LEVEL, EXPECTED, VARIANCE, CORRELATION = range(6)

_PILOT_TRACES = 60  # by trial: thinner pilots settle slowly in noise, and thicker ones gain nothing
_BINS_MIXED = 8 / 3  # how many bins the triangle is worth, along one direction
_SECTORS, _MOST_RINGS = 3, 6
_THIN = 1.0  # the fold at which a pilot has half its full weight
_LOUDEST = 1.5  # logarithm of the most by which one trace's rms counts as differing from its neighbours'


class Corrected(NamedTuple):
    """A batch of traces after statics and NMO."""

    samples: np.ndarray  # (n, time) float32, of rms 1 where live
    spans: np.ndarray  # (n, 2) first and last-plus-one live sample
    levels: np.ndarray  # (n,) logarithm of the rms that was divided out
    places: np.ndarray  # (n, 2) midpoint, as a fractional row and column of the grid
    classes: np.ndarray  # (n,) class of offset and azimuth
    stations: np.ndarray  # (n, 2) numbers of the shot and of the receiver


def pilot_classes(offsets: np.ndarray, fold: float, is_line: bool) -> Classes:
    """As many classes as the fold can fill, about equally, given a sample of the survey's offsets."""
    count = fold * _BINS_MIXED ** (1 if is_line else 2) / _PILOT_TRACES
    sectors = _SECTORS if not is_line and count >= 2 * _SECTORS else 1
    rings = int(np.clip(count / sectors, 1, _MOST_RINGS))
    edges = np.unique(np.quantile(offsets, np.arange(1, rings) / rings).round(2))
    return Classes((0.0, *edges.tolist(), np.inf), sectors)


class Pilots:
    """The pilots of a tile of bins. `add` all the traces of the tile and its border, then `correlate`."""

    def __init__(self, tile: Window, is_line: bool, classes: int, samples: int) -> None:
        self.tile, self.area = tile, tile.padded(0 if is_line else BORDER, BORDER)
        shape = (len(self.area.rows), len(self.area.columns), classes)
        self._stacks = np.zeros((*shape, samples), np.float32)
        self._folds, self._levels = np.zeros(shape), np.zeros(shape)

    def add(self, traces: Corrected) -> None:
        _stack(traces, self._local(traces), self._stacks, self._folds, self._levels)

    def correlate(self, traces: Corrected, sums: np.ndarray) -> None:
        """Add the traces that belong to the tile to the sums (station, column) of their two stations."""
        own = np.flatnonzero(self.tile.holds(np.floor(traces.places + 0.5)))
        _correlate(traces, own, self._local(traces), self._stacks, self._folds, self._levels, sums)

    def _local(self, traces: Corrected) -> np.ndarray:
        return traces.places - (self.area.rows.start, self.area.columns.start)


@cached(fastmath=True)
def normalise(samples: np.ndarray, spans: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The first `count` columns, scaled to rms 1 inside their spans and zero outside; and each rms."""
    scaled, rms = np.zeros((len(spans), count), np.float32), np.zeros(len(spans))
    for trace in range(len(spans)):
        first, stop = spans[trace]
        live, result, energy = samples[trace, first:stop], scaled[trace, first:stop], 0.0
        for at in range(len(live)):
            energy += np.float64(live[at]) ** 2
        if energy > 1e-60:
            rms[trace] = np.sqrt(energy / len(live))
            scale = np.float32(1 / rms[trace])
            for at in range(len(live)):
                result[at] = scale * live[at]
    return scaled, rms


@cached(fastmath=True)
def _add_scaled(total: np.ndarray, part: np.ndarray, scale: float) -> None:
    factor = np.float32(scale)
    for at in range(len(part)):
        total[at] += factor * part[at]


@cached(fastmath=True)
def _dot(one: np.ndarray, other: np.ndarray) -> float:
    total = np.float32(0)
    for at in range(len(one)):
        total += one[at] * other[at]
    return float(total)


@cached()
def _stack(
    traces: Corrected, places: np.ndarray, stacks: np.ndarray, folds: np.ndarray, levels: np.ndarray
) -> None:
    for trace in range(len(places)):
        cell = int(places[trace, 0] + 0.5), int(places[trace, 1] + 0.5), traces.classes[trace]
        _add_scaled(stacks[cell], traces.samples[trace], 1.0)
        folds[cell] += 1
        levels[cell] += traces.levels[trace]


@cached()
def _correlate(
    traces: Corrected,
    own: np.ndarray,
    places: np.ndarray,
    stacks: np.ndarray,
    folds: np.ndarray,
    levels: np.ndarray,
    sums: np.ndarray,
) -> None:
    lags, count = (sums.shape[1] - CORRELATION) // 2, stacks.shape[3]
    pilot, padded = np.zeros(count, np.float32), np.zeros(count + 2 * lags, np.float32)
    found = np.zeros(sums.shape[1])
    for trace in own:
        (y, x), kind, (first, stop) = places[trace], traces.classes[trace], traces.spans[trace]
        samples, live = traces.samples[trace], pilot[first:stop]
        live[:] = 0
        fold, squares, level = 0.0, 0.0, 0.0  # sums over the pilot's traces, by their weights
        for row in range(max(int(y) - 1, 0), min(int(y) + 3, stacks.shape[0])):
            for column in range(int(x) - 1, int(x) + 3):
                weight = (1 - abs(row - y) / BORDER) * (1 - abs(column - x) / BORDER)
                others = folds[row, column, kind]
                if not others:
                    continue
                _add_scaled(live, stacks[row, column, kind, first:stop], weight)
                level += weight * levels[row, column, kind]
                if row == int(y + 0.5) and column == int(x + 0.5):  # a trace would match itself at lag 0
                    _add_scaled(live, samples[first:stop], -weight)
                    level -= weight * traces.levels[trace]
                    others -= 1
                fold += weight * others
                squares += weight**2 * others
        if fold < 0.1:
            continue

        scale, energy = 1 / (fold + _THIN), _dot(live, live)
        found[TRACES], found[WEIGHT] = 1, fold * scale
        found[LEVEL] = fold * scale * min(max(traces.levels[trace] - level / fold, -_LOUDEST), _LOUDEST)
        # The pilot's energy, less that of each trace with itself, tells how alike two ordinary traces are.
        pairs = max(fold**2 - squares, squares)
        found[EXPECTED] = fold * scale * (energy - len(live) * squares) / pairs
        found[VARIANCE] = scale**2 * energy
        padded[lags : lags + count] = samples
        for lag in range(2 * lags + 1):
            found[CORRELATION + lag] = scale * _dot(live, padded[first + lag : stop + lag])
        for station in traces.stations[trace]:
            for column in range(len(found)):
                sums[station, column] += found[column]
