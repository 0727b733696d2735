"""Trace-parallel DMO: Biondi's spiral, as Blondel (1993) describes it, for t0 = tn √(1 − α²).

Traces are sorted into classes of offset. Each travels a spiral round its midpoint's bin, as wide as its
class needs. A bin is busy if its centre lies within half a bin of the source-receiver segment: it stretches
the trace onto the ellipse, each sample as a triangle in time that is as wide as the operator's rise across
the bin and is divided by that width. The other bins stay idle.
"""

from functools import lru_cache

import numpy as np

from dmopipe.engines.reference.blondel.integral import IntegralEngine, Segments
from dmopipe.engines.reference.blondel.steps import WIDEST, fade
from dmopipe.engines.reference.blondel.triangles import SPIKE_CELLS, integrate, place_spikes
from dmopipe.errors import DmopipeError
from dmopipe.geometry.traces import offset_of
from dmopipe.geometry.window import Window
from dmopipe.kernels.jit import cached
from dmopipe.operators.weights import WEIGHTS
from dmopipe.processing.imaging import Imaging

OFFSET_CLASSES = 8
MAX_TURNS = 1000
_TABLE = 1024  # values of the weight
_NOTED_TRACES = 5000
_SECONDS_PER_TRIANGLE = 1.2e-8
_SECONDS_PER_MOVE = 2e-9


class SpiralEngine(IntegralEngine):
    def __init__(self, imaging: Imaging) -> None:
        super().__init__(imaging)
        if not imaging.grid.is_line and self._longest > MAX_TURNS:
            raise DmopipeError(
                f"--engine spiral would need {self._longest:,.0f} turns, and takes at most {MAX_TURNS:,}; "
                "use --engine slice, a larger --bin or a shorter --offset-range"
            )

    def notes(self, source: np.ndarray, receiver: np.ndarray) -> list[str]:
        used = np.flatnonzero(offset_of(receiver - source) <= self.imaging.max_offset)
        some = used[:: len(used) // _NOTED_TRACES + 1]
        share = self.busy_share(source[some], receiver[some])
        return [f"Spiral: {share:.1%} of the bins visited are busy ({OFFSET_CLASSES} offset classes)."]

    def busy_share(self, source: np.ndarray, receiver: np.ndarray) -> float:
        """Of all the bins that these traces visit, the share that their segments cross: Blondel's load."""
        midpoints, half_offsets = self.in_bins(source, receiver)
        busy = visited = 0
        for midpoint, half_offset, turns in zip(
            midpoints, half_offsets, self._turns(half_offsets), strict=True
        ):
            path = spiral_path(turns, self.imaging.grid.is_line)
            busy += len(busy_bins(path, midpoint, half_offset)[1])
            visited += len(path)
        return busy / max(visited, 1)

    def trace_cost(self, samples: range, offsets: np.ndarray) -> np.ndarray:
        bins = np.asarray(offsets) / min(self.imaging.grid.bin)
        triangles = len(self.slices(samples)) * self.aperture(samples) * np.maximum(bins, 3 / self._finest)
        moves = bins if self.imaging.grid.is_line else bins**2
        return triangles * _SECONDS_PER_TRIANGLE + moves * _SECONDS_PER_MOVE

    def memory(self, window: Window) -> int:
        paths = 100 * (2 * int(self._longest) + 5) ** (1 if self.imaging.grid.is_line else 2)
        return super().memory(window) + paths

    def spike_shape(self, window: Window) -> tuple[int, ...]:
        rows, columns, slices = window.shape
        return rows, columns, self.imaging.classes.count, slices + 2

    def spread(self, spikes: np.ndarray, window: Window, segments: Segments) -> None:
        sampling, turns = self.imaging.sampling, self._turns(segments.half_offset)
        weights = WEIGHTS[self.imaging.weight](self.imaging.operator, np.linspace(0, WIDEST, _TABLE), 1.0)
        for count in np.unique(turns):
            _travel(
                spikes,
                np.array([window.rows.start, window.columns.start]),
                spiral_path(count, self.imaging.grid.is_line),
                np.flatnonzero(turns == count),
                segments,
                self.limit[segments.first_sample :],
                sampling.time(segments.first_sample) / sampling.interval,
                sampling.time(window.samples.start) / sampling.interval,
                weights,
                self._finest,
                self.margin,
            )

    def integrated(self, spikes: np.ndarray) -> np.ndarray:
        return integrate(spikes, axis=3)

    @property
    def _finest(self) -> float:
        """The longest piece of the operator: the α at which the last sample has risen by a quarter."""
        sampling = self.imaging.sampling
        return float(np.sqrt(0.5 / max(sampling.end / sampling.interval, 200)))

    @property
    def _longest(self) -> float:
        """The longest half offset, in bins."""
        grid = self.imaging.grid
        return self.imaging.max_offset / 2 / (grid.bin[0] if grid.is_line else min(grid.bin))

    def _turns(self, half_offsets: np.ndarray) -> np.ndarray:
        """Turns of each trace's spiral: enough for the longest offset of its class."""
        step = max(self._longest / OFFSET_CLASSES, 1e-9)
        return np.ceil(np.ceil(np.hypot(*half_offsets.T) / step - 1e-9) * step).astype(int) + 1


@lru_cache(maxsize=2 * OFFSET_CLASSES)
def spiral_path(turns: int, is_line: bool) -> np.ndarray:
    """(row, column) of the bins round the origin, each next to the last. On a line, to and fro."""
    if is_line:
        return np.array([(0, (-1) ** n * ((n + 1) // 2)) for n in range(2 * turns + 1)])
    legs = np.arange(4 * turns + 1)
    moves = np.repeat(np.array([(0, 1), (1, 0), (0, -1), (-1, 0)])[legs % 4], legs // 2 + 1, axis=0)
    return np.vstack([(0, 0), np.cumsum(moves[:-1], axis=0)])


@cached()
def busy_bins(
    path: np.ndarray, midpoint: np.ndarray, half_offset: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The busy bins in order along the segment, and the α at which each one's part of the segment ends.

    The parts meet halfway between bins, so that they cover the segment once at any azimuth.
    """
    length = np.hypot(half_offset[0], half_offset[1])
    across, along = (half_offset[0] / length, half_offset[1] / length) if length > 1e-6 else (0.0, 1.0)
    home_row, home_column = int(np.floor(midpoint[0] + 0.5)), int(np.floor(midpoint[1] + 0.5))
    bins, distances, busy = np.empty((len(path), 2), np.int64), np.empty(len(path)), 0
    for move in range(len(path)):
        row, column = home_row + path[move, 0], home_column + path[move, 1]
        down, right = row - midpoint[0], column - midpoint[1]
        distance = down * across + right * along
        if -0.5 < down * along - right * across <= 0.5 and abs(distance) <= length + 0.5:
            bins[busy, 0], bins[busy, 1], distances[busy] = row, column, distance
            busy += 1
    if not busy:  # a short segment in the corner of a bin
        bins[0, 0], bins[0, 1], distances[0], busy = home_row, home_column, 0.0, 1
    order = np.argsort(distances[:busy])
    ends = np.ones(busy)
    for n in range(busy - 1):
        ends[n] = (distances[order[n]] + distances[order[n + 1]]) / 2 / max(length, 1e-6)
    return bins[order], np.minimum(ends, 1.0)


@cached(error_model="numpy")
def _travel(
    spikes: np.ndarray,
    corner: np.ndarray,
    path: np.ndarray,
    members: np.ndarray,
    segments: Segments,
    limit: np.ndarray,
    first_input: float,
    first_output: float,
    weights: np.ndarray,
    finest: float,
    margin: int,
) -> None:
    """Takes the traces of one offset class round their spiral. Times are in samples."""
    amplitude, _, midpoint, half_offset, gather = segments
    cells, values = np.empty(SPIKE_CELLS, np.int64), np.empty(SPIKE_CELLS)
    count, per_margin = spikes.shape[3] - 2, 1 / margin
    for trace in members:
        bins, ends = busy_bins(path, midpoint[trace], half_offset[trace])
        end = -WIDEST
        for busy in range(len(bins)):
            start, end = end, min(max(ends[busy], -WIDEST), WIDEST)
            row, column = bins[busy, 0] - corner[0], bins[busy, 1] - corner[1]
            if end <= start or not (0 <= row < spikes.shape[0] and 0 <= column < spikes.shape[1]):
                continue
            output = spikes[row, column, gather[trace]]
            # At short offsets one bin holds a curved stretch of the operator, and takes it in pieces.
            pieces = int(np.ceil((end - start) / finest))
            span = (end - start) / pieces
            for piece in range(pieces):
                alpha = abs(start + (piece + 0.5) * span)
                squeeze = np.sqrt(1 - alpha**2)
                weight = weights[int(alpha / WIDEST * (_TABLE - 1) + 0.5)] * span * squeeze
                for sample in range(amplitude.shape[1]):
                    time = first_input + sample
                    beyond = (time * (1 - squeeze) - limit[sample]) * per_margin
                    if beyond >= 1 or time <= 0 or amplitude[trace, sample] == 0:
                        continue
                    centre = time * squeeze - first_output
                    width = min(max(time * alpha / squeeze * span, 1.0), margin)
                    if -width < centre < count + width:
                        place_spikes(centre, width, count, cells, values)
                        value = amplitude[trace, sample] * weight * fade(beyond)
                        for entry in range(SPIKE_CELLS):
                            output[cells[entry]] += value * values[entry]
