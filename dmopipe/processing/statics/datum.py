"""The floating datum: a smooth surface through the stations' statics, from which NMO and DMO work.

A whole static applied before NMO would move a reflection to a time at which its hyperbola no longer fits.
So a trace takes only its two statics less twice the surface at its midpoint, which is small, and the
image is then moved by twice the surface at each bin.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from dmopipe.geometry.grid import Grid
from dmopipe.geometry.traces import Traces
from dmopipe.processing.statics.stations import StaticsTable, Stations

# The deviation of the Gaussian weights over the longest offset. The surface then keeps 96 % of a hill
# twice as long as that offset, and under 1 % of one a third as long.
_SMOOTHING = 0.25
_NODES_PER_DEVIATION = 4
_MAX_NODES = 250_000
_POWERS = ((0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2))  # of the two coordinates in a quadratic
# Added to the normal equations, as shares of the weight in the middle of the survey. Curvature is damped
# most, so that a fit to the stations on one side does not swing away at an edge or in a gap.
_DAMPING = (1e-4, 2e-3, 2e-3, 2e-2, 2e-2, 2e-2)


@dataclass(frozen=True, eq=False)
class FloatingDatum:
    """The one-way time from the floating datum up to the flat one, at nodes over a cube's grid."""

    grid: Grid
    corner: np.ndarray  # distance of the first node from the first bin: across the inlines, and along them
    step: float
    seconds: np.ndarray  # (node across, node along)

    @classmethod
    def fit(cls, table: StaticsTable, grid: Grid, longest_offset: float) -> "FloatingDatum":
        """Fit a quadratic round each node. Unlike a running mean it keeps the tops of hills, and slopes."""
        size = np.subtract(grid.shape, 1) * grid.spacing
        deviation = max(_SMOOTHING * longest_offset, 2 * grid.bin[0])
        border = 8 * deviation * np.array([not grid.is_line, True])
        step = max(deviation / _NODES_PER_DEVIATION, np.sqrt(np.prod(size + 2 * border) / _MAX_NODES))
        shape = ((size + 2 * border) // step).astype(int) + 2
        surface = cls(grid, -border, float(step), np.zeros(shape))

        kinds = [stations for stations in (table.sources, table.receivers) if len(stations)]
        xy = np.concatenate([stations.xy for stations in kinds])
        static = np.concatenate([stations.static for stations in kinds])
        # Shots count as much as receivers however few they are, as in a trace.
        weight = np.concatenate([(stations.gain != 0) / len(stations) for stations in kinds])
        places = surface._places(xy)
        weight *= ((places >= 0) & (places <= shape - 1)).all(axis=1)
        if not weight.any():
            return replace(surface, seconds=np.full(shape, static.mean()))
        nodes, shares = surface._corners(xy)

        def at_nodes(values: np.ndarray) -> np.ndarray:
            return np.bincount(nodes.ravel(), (shares * values).ravel(), shape.prod()).reshape(shape)

        seconds = np.full(shape, np.average(static, weights=weight))
        for width in (4 * _NODES_PER_DEVIATION, _NODES_PER_DEVIATION):  # the wide fit bridges gaps
            left = static - (seconds.ravel()[nodes] * shares).sum(axis=0)
            seconds += _local_quadratic(at_nodes(weight), at_nodes(weight * left), width)
        used = static[weight > 0]
        return replace(surface, seconds=seconds.clip(used.min(), used.max()))

    def at(self, xy: np.ndarray) -> np.ndarray:
        """The surface at map positions (n, 2). On a line it is level across the line."""
        nodes, shares = self._corners(xy)
        return (self.seconds.ravel()[nodes] * shares).sum(axis=0)

    def shift(self, rows: range, columns: range) -> np.ndarray:
        """Two-way seconds (row, column) that take these bins from the floating datum to the flat one."""
        bins = np.stack(np.meshgrid(rows, columns, indexing="ij"), axis=-1)
        return 2 * self.at(self.grid.to_map(bins.reshape(-1, 2))).reshape(bins.shape[:2])

    def mean_shift(self) -> float:
        return float(self.shift(*(range(0, count, count // 100 + 1) for count in self.grid.shape)).mean())

    def shift_range(self) -> tuple[float, float]:
        first, last = self._places(self.grid.to_map(self.grid.corners[[0, -1]])).clip(0).astype(int)
        under = self.seconds[max(first[0] - 1, 0) : last[0] + 2, max(first[1] - 1, 0) : last[1] + 2]
        return 2 * float(under.min()), 2 * float(under.max())

    def _places(self, xy: np.ndarray) -> np.ndarray:
        distances = self.grid.to_bins(xy) * self.grid.spacing * (not self.grid.is_line, True)
        return (distances - self.corner) / self.step

    def _corners(self, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The four nodes round each position, as flat indices (4, n), and their bilinear shares."""
        places = self._places(xy).clip(0, np.subtract(self.seconds.shape, 1 + 1e-9))
        (row, column), (down, right), width = places.astype(int).T, (places % 1).T, self.seconds.shape[1]
        shares = [(1 - down) * (1 - right), (1 - down) * right, down * (1 - right), down * right]
        return row * width + column + np.array([[0], [1], [width], [width + 1]]), np.array(shares)


def _local_quadratic(weights: np.ndarray, sums: np.ndarray, width: int) -> np.ndarray:
    """At each node, the value of a quadratic fitted under Gaussian weights of deviation `width` nodes."""
    from scipy.ndimage import correlate1d

    lag = np.arange(-4 * width, 4 * width + 1) / width

    def moment(values: np.ndarray, powers: tuple[int, int]) -> np.ndarray:
        for axis, power in enumerate(powers):
            values = correlate1d(values, lag**power * np.exp(-(lag**2) / 2), axis, mode="constant")
        return values

    moments = {(a, b): moment(weights, (a, b)) for a in range(5) for b in range(5 - a)}
    known = np.stack([moment(sums, powers) for powers in _POWERS], axis=-1)
    damping = np.diag(_DAMPING) * np.average(moments[0, 0], weights=weights)
    fitted = np.empty(weights.shape)
    for row in range(len(fitted)):
        normal = np.array([[moments[a + c, b + d][row] for a, b in _POWERS] for c, d in _POWERS])
        fitted[row] = np.linalg.solve(normal.T + damping, known[row, :, :, None])[:, 0, 0]
    return fitted


@dataclass(frozen=True, eq=False)
class Statics:
    """A table and its floating datum. A station that the table lacks is taken to stand on that datum."""

    table: StaticsTable
    floating: FloatingDatum
    max_delay: float  # bound on the size of the delay of any trace

    @classmethod
    def of(cls, table: StaticsTable, grid: Grid, usual_offset: float, max_offset: float) -> "Statics":
        """`usual_offset` is the length of the spread, and no trace is longer than `max_offset`."""
        floating = FloatingDatum.fit(table, grid, usual_offset)
        rough = sum(
            np.abs(stations.static - floating.at(stations.xy))[stations.gain != 0].max(initial=0)
            for stations in (table.sources, table.receivers)
        )
        return cls(table, floating, float(rough + _greatest_sag(floating, max_offset / 2)))

    @property
    def memory(self) -> int:
        """Bytes in a worker: the arrays, their pickled copies and the search trees."""
        return 200 * (len(self.table.sources) + len(self.table.receivers)) + 4 * self.floating.seconds.nbytes

    def of_traces(self, source: np.ndarray, receiver: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each trace's delay to the floating datum, in seconds, and its gain."""
        delay, gain = -2 * self.floating.at((source + receiver) / 2), np.ones(len(source))
        for stations, xy in ((self.table.sources, source), (self.table.receivers, receiver)):
            static, factor = self._of_stations(stations, xy)
            delay += static
            gain *= factor
        return delay.clip(-self.max_delay, self.max_delay), gain

    def apply(self, batches: Iterable[Traces]) -> Iterator[Traces]:
        """The traces on the floating datum, scaled in place, and without those of killed stations."""
        for batch in batches:
            delay, gain = self.of_traces(batch.source, batch.receiver)
            if (gain != 1).any():
                np.multiply(batch.amplitude, gain[:, None].astype(np.float32), out=batch.amplitude)
            moved = replace(batch, delay=batch.delay + delay)
            if gain.any():
                yield moved if gain.all() else moved.take(np.flatnonzero(gain))

    def _of_stations(self, stations: Stations, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows = stations.find(xy)
        listed = rows >= 0
        if listed.all():
            return stations.static[rows], stations.gain[rows]
        static, gain = self.floating.at(xy), np.ones(len(xy))
        static[listed], gain[listed] = stations.static[rows[listed]], stations.gain[rows[listed]]
        return static, gain


def _greatest_sag(floating: FloatingDatum, half_offset: float) -> float:
    """A bound on the surface at a source, plus that at its receiver, less twice that at their midpoint."""
    from scipy.ndimage import maximum_filter, minimum_filter

    seconds = floating.seconds
    size = np.minimum(2 * int(half_offset / floating.step) + 5, 2 * np.array(seconds.shape)).tolist()
    above = maximum_filter(seconds, size, mode="nearest") - seconds
    below = seconds - minimum_filter(seconds, size, mode="nearest")
    return 2 * float(max(above.max(), below.max()))
