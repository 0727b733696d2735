"""What Blondel's two algorithms share: all but the way in which a trace is spread.

Both work in unstretched time. They keep the operator up to the dip limit of the longest live offset and
fade it over a margin. Every offset then has a few Fresnel zones and the same response to a flat event,
whose inverse is the half derivative.
"""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from dmopipe.engines.base import Engine
from dmopipe.engines.reference.blondel.steps import Steps, dip_limit, margin_samples, tabulate
from dmopipe.engines.slices import illumination
from dmopipe.geometry.traces import Traces
from dmopipe.geometry.window import Window
from dmopipe.processing.nmo import Moveout

_GROUP = 512  # traces spread at a time
_KNOTS = np.linspace(-1, 1, 15)
_BELL = np.hanning(len(_KNOTS) + 2)[1:-1] / (len(_KNOTS) + 1) * 2  # sums to 1
_NEAR, _FAR = 0.15, 0.5  # α over which a flat event is mixed, and over which most dips are moved
_ROUNDING = 0.1  # of an offset
_SECONDS_PER_SAMPLE = 1e-7


class Segments(NamedTuple):
    """NMO-corrected traces, with their source-receiver segments in fractional (row, column)."""

    amplitude: np.ndarray  # (n, samples) float32
    first_sample: int
    midpoint: np.ndarray
    half_offset: np.ndarray
    gather: np.ndarray


class IntegralEngine(Engine):
    """Spreads traces as spikes, integrates once, takes the half derivative and divides by the live fold."""

    @abstractmethod
    def spike_shape(self, window: Window) -> tuple[int, ...]:
        """The shape of the float64 array that gathers a window's spikes."""

    @abstractmethod
    def spread(self, spikes: np.ndarray, window: Window, segments: Segments) -> None:
        """Adds some traces to the spikes."""

    @abstractmethod
    def integrated(self, spikes: np.ndarray) -> np.ndarray:
        """The sums (row, column, class, time) that the spikes stand for. May overwrite them."""

    @property
    def margin(self) -> int:
        return margin_samples(self.imaging.sampling)

    @cached_property
    def limit(self) -> np.ndarray:
        return dip_limit(self.imaging)

    @cached_property
    def steps(self) -> Steps:
        return tabulate(self.imaging, self.limit, self._most_steps)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.imaging,)

    def slices(self, samples: range) -> range:
        """The slices that the half derivative of these samples reads."""
        stop = samples.stop + self._most_steps + self.margin
        return range(samples.start, min(stop, self.imaging.sampling.count))

    def aperture(self, samples: range) -> float:
        """A bound on the α from which anything reaches these samples."""
        sampling = self.imaging.sampling
        # The spiral's triangles rise by up to one more margin than their centres.
        rise = (self._most_steps + self.margin) * sampling.interval
        stretched = self._largest_gamma * np.log1p(rise / max(sampling.time(samples.start), 1e-9))
        return min(float(np.sqrt(2 * stretched)), 1.0)  # every operator rises by α²/2 at least

    def in_bins(self, source: np.ndarray, receiver: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Midpoints and half offsets in (row, column). On a line both are laid along it."""
        grid = self.imaging.grid
        start, end = grid.to_bins(source), grid.to_bins(receiver)
        midpoint, half_offset = (start + end) / 2, (end - start) / 2
        if grid.is_line:
            midpoint[:, 0], half_offset[:, 0] = np.floor(midpoint[:, 0] + 0.5), 0
            half_offset[:, 1] = np.hypot(*(receiver - source).T) / 2 / grid.bin[0]
        return midpoint, half_offset

    def recorded(self, samples: range) -> range:
        times = self.imaging.sampling.times(self._inputs(samples))
        return Moveout(self.imaging).recorded(times[0], times[-1])

    def reach(self, samples: range, offsets: np.ndarray) -> np.ndarray:
        alpha = max(self.aperture(samples) + 0.1, _FAR)  # a pyramid stands out by under a tenth of h
        return alpha * np.asarray(offsets) / 2 + 1.5 * np.hypot(*self.imaging.grid.bin)

    def window_cost(self, window: Window) -> float:
        traces = window.bins * self.imaging.classes.count
        return traces * len(self.slices(window.samples)) * _SECONDS_PER_SAMPLE

    def memory(self, window: Window) -> int:
        spikes = 8 * int(np.prod(self.spike_shape(replace(window, samples=self.slices(window.samples)))))
        images = 4 * 4 * window.bins * self.imaging.classes.count * len(window.samples)
        tables = 80 * self.imaging.sampling.count * (self._most_steps + self.margin)
        return spikes + images + tables + _GROUP * (32 * len(self._inputs(window.samples)) + 8000)

    def run(self, window: Window, batches: Iterable[Traces]) -> np.ndarray:
        sums, divisor = self.accumulate(window, batches)
        return np.divide(sums, divisor, out=sums)

    def accumulate(self, window: Window, batches: Iterable[Traces]) -> tuple[np.ndarray, np.ndarray]:
        """The sum of all traces after DMO, and the fold to divide it by; both (row, column, class, time)."""
        imaging, moveout = self.imaging, Moveout(self.imaging)
        deep, inputs = replace(window, samples=self.slices(window.samples)), self._inputs(window.samples)
        spikes, times = np.zeros(self.spike_shape(deep)), imaging.sampling.times(inputs)
        near, far = np.zeros((2, window.bins * imaging.classes.count, len(window.samples) + 1), np.float32)
        for traces in self._groups(window, batches):
            segments = Segments(
                np.ascontiguousarray(moveout.correct(traces, times)),
                inputs.start,
                *self.in_bins(traces.source, traces.receiver),
                imaging.classes.index(traces.separation),
            )
            self.spread(spikes, deep, segments)
            live = moveout.live(traces, imaging.sampling.times(window.samples))
            live = np.pad(live, ((0, 0), (0, 1)), constant_values=1)  # a last column counts muted traces too
            self._add_fold(near, window, segments, live, _NEAR)
            self._add_fold(far, window, segments, live, _FAR)
        sums = self.steps.shaped(self.integrated(spikes), window.samples)
        least = illumination.least_divisor(near[:, -1:])
        return sums, illumination.divisor(near, far, least)[:, :-1].reshape(sums.shape)

    def _groups(self, window: Window, batches: Iterable[Traces]) -> Iterator[Traces]:
        """The traces that belong to a class and can reach the window."""
        grid = self.imaging.grid
        first, last = np.array([(window.rows[end], window.columns[end]) for end in (0, -1)])
        for batch in batches:
            bins = grid.to_bins(batch.midpoint)
            gap = np.hypot(*((bins - np.clip(bins, first, last)) * grid.spacing).T)
            wanted = gap <= self.reach(window.samples, batch.offset)
            wanted &= self.imaging.classes.index(batch.separation) >= 0
            wanted &= batch.offset <= self.imaging.max_offset + _ROUNDING
            if grid.is_line:
                wanted &= grid.nearest(batch.midpoint)[:, 0] == 0
            rows = np.flatnonzero(wanted)
            for start in range(0, len(rows), _GROUP):
                yield batch.take(rows[start : start + _GROUP])

    def _add_fold(
        self, fold: np.ndarray, window: Window, segments: Segments, live: np.ndarray, alpha: float
    ) -> None:
        """Spreads each trace's mute weights along its segment, out to ±α, into `fold` (cell, time)."""
        places = segments.midpoint[:, None] + alpha * _KNOTS[:, None] * segments.half_offset[:, None]
        places -= (window.rows.start, window.columns.start)
        corners = np.floor(places)[:, :, None] + [(0, 0), (0, 1), (1, 0), (1, 1)]
        shares = (1 - np.abs(corners - places[:, :, None])).prod(axis=-1) * _BELL[:, None]
        inside = ((corners >= 0) & (corners < window.shape[:2])).all(axis=-1) & (shares > 0)
        traces, bins = np.nonzero(inside)[0], (corners[inside] @ (len(window.columns), 1)).astype(int)
        cells = bins * self.imaging.classes.count + segments.gather[traces]
        cells, rows = np.unique(cells, return_inverse=True)
        entries = shares[inside].astype(np.float32), (rows, traces)
        fold[cells] += sparse.csr_array(entries, (len(cells), len(live))) @ live

    def _inputs(self, samples: range) -> range:
        """The NMO samples that can reach these. A triangle in time is at most one margin wide."""
        stop = self.slices(samples).stop + self._most_steps + self.margin
        return range(max(samples.start - self.margin, 0), min(stop, self.imaging.sampling.count))

    @cached_property
    def _largest_gamma(self) -> float:
        return float(self.imaging.operator.gamma(np.maximum(self.imaging.sampling.times(), 0)).max())

    @property
    def _most_steps(self) -> int:
        return int(self.limit.max()) + self.margin + 2
