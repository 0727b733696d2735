"""The dip limit of a 3-D stack.

No zero-offset section holds a slope steeper than 2/v. The operator honours that along the offset, but it
is one bin thick across it, so uneven station spacing passes straight through as stripes. Much of that
footprint is steeper than any reflection can be, and a short fan filter along each map axis removes it.
It passes |k| ≤ 2ω/v. Its lengths and thresholds are set by hand.
"""

from collections.abc import Iterable, Iterator
from functools import cache

import numpy as np

from dmopipe.geometry.window import Window
from dmopipe.kernels.jit import kernel
from dmopipe.kernels.mixing import TRIANGLE, Rows, inner, starts_along
from dmopipe.kernels.simd import LANES, advanced, aligned_zeros, fma, load, pointer, splat, store
from dmopipe.kernels.simd import whole_vectors as whole
from dmopipe.processing.imaging import Imaging

RADIUS = 4  # bins
_STOP = 1.05  # the slope at which rejection is wanted, relative to the steepest that must pass
_TAPER = 6  # samples
_LONGEST = 40  # samples on either side
_SIZE = 256  # of the transform that designs the taps
_KNOT = 16  # samples between designs


class DipLimit:
    """Filters a stack where the fold is several traces and even. Edges and lone traces are left alone."""

    def __init__(self, imaging: Imaging) -> None:
        times = np.maximum(imaging.sampling.times(range(imaging.sampling.count + _KNOT))[::_KNOT], 0)
        # The operator's velocity is an average; the slowest part of the survey has steeper slopes.
        margin = imaging.operator.velocity.rms(times) / imaging.velocity.slowest(times)
        slopes = np.array([imaging.operator.steepest_slope(time) for time in times]) * np.maximum(margin, 1)
        self._lags = np.outer(imaging.grid.spacing, slopes) / imaging.sampling.interval  # samples a bin
        self._classes = imaging.classes.count
        lag = np.median(self._lags[self._lags.argmax() // len(times)])
        self.half_length = int(min(RADIUS * lag + _TAPER, _LONGEST))

    def needs(self, window: Window) -> Window:
        """The window of the stack that the filter reads to make this one."""
        padded, samples = window.padded(RADIUS, RADIUS), window.samples
        # The filter runs once along each axis.
        longer = range(samples.start - 2 * self.half_length, samples.stop + 2 * self.half_length)
        return Window(padded.rows, padded.columns, longer)

    def apply(self, rows: Iterable[tuple[np.ndarray, np.ndarray]], window: Window) -> Iterator[np.ndarray]:
        """The filtered window's rows, from the sums and divisor (column, class, time) of `needs(window)`."""
        half, needed, count = self.half_length, self.needs(window), len(window.samples)
        cells = len(needed.columns), self._classes
        # Room for the last vector of each pass to run over.
        traces, kept = (*cells, whole(len(needed.samples)) + 2 * LANES), slice(2 * half, 2 * half + count)
        stacks = Rows(RADIUS, traces)
        divisors, squares = (Rows(RADIUS, (*cells, count)) for _ in range(2))
        taps = self._taps(0, needed.samples[half:-half]), self._taps(1, window.samples)
        for sums, divisor in rows:
            np.divide(sums, divisor, out=stacks.add()[..., : sums.shape[-1]])
            divisors.add()[:] = divisor[..., kept]
            np.square(divisor[..., kept], out=squares.add())
            if stacks.is_full:
                stack, fanned = inner(stacks.middle, RADIUS)[..., kept], _fan(stacks, *taps)[..., :count]
                # The divisor's ripples belong to flat events. On dipping ones they are a footprint.
                ripple = inner(divisors.mixed((4, 1)), RADIUS - 1) / divisors.mixed(TRIANGLE) - 1
                fanned += ripple * (fanned - stacks.mixed(TRIANGLE)[..., kept])
                yield stack + (fanned - stack) * _strength(divisors, squares)

    def _taps(self, axis: int, samples: range) -> np.ndarray:
        """(vector, bins apart − 1, samples apart, lane), following the velocity down the trace."""
        cutoffs, weights = _weights()
        wanted = np.outer(self._lags[axis], 2 * np.pi * np.fft.rfftfreq(_SIZE))
        spectra = np.stack([np.interp(wanted, cutoffs, column) for column in weights.T], axis=1)
        apart = np.arange(self.half_length + 1)
        taper = np.cos(np.pi / 2 * np.clip((apart - len(apart) + _TAPER) / _TAPER, 0, 1)) ** 2
        knots = np.fft.irfft(spectra)[..., apart] * taper * np.where(apart, 1, 0.5)
        place = np.clip((samples.start + np.arange(whole(len(samples)))) / _KNOT, 0, len(knots) - 1)
        below, part = place.astype(int), (place % 1)[:, None, None]
        taps = (1 - part) * knots[below] + part * knots[np.minimum(below + 1, len(knots) - 1)]
        return taps.reshape(-1, LANES, RADIUS, len(apart)).transpose(0, 2, 3, 1).astype(np.float32, "C")


@cache
def _weights() -> tuple[np.ndarray, np.ndarray]:
    """For each highest wavenumber to pass, the c of the low-pass 1 + Σ c[n] (2 cos nk − 2)."""
    cutoffs, wavenumbers = np.linspace(0, np.pi, 49), np.linspace(0, np.pi, 129)
    basis = 2 * np.cos(np.outer(wavenumbers, 1 + np.arange(RADIUS))) - 2
    weights = []
    for cutoff in cutoffs:
        rejected = wavenumbers > _STOP * cutoff
        care = np.where(wavenumbers <= cutoff, 15.0, np.where(rejected, 1.0, 0.01))
        weights.append(np.linalg.solve(basis.T * care @ basis, basis.T @ (care * -1.0 * rejected)))
    return cutoffs, np.array(weights)


def _strength(divisors: Rows, squares: Rows) -> np.ndarray:
    """From 0 to 1 as the fold around a bin grows from 2 to 4, and its scatter falls from 22 % to 16 %."""
    box = (1,) * (RADIUS + 1)
    mean = divisors.mixed(box)
    variance = squares.mixed(box) / mean**2 - 1
    return np.clip(mean / 2 - 1, 0, 1) * np.clip((0.22**2 - variance) / (0.22**2 - 0.16**2), 0, 1)


def _fan(stacks: Rows, row_taps: np.ndarray, column_taps: np.ndarray) -> np.ndarray:
    """The middle row, filtered along both map axes. Each pass takes half its length off a trace's top."""
    columns, classes, pitch = stacks.middle.shape
    once, twice = aligned_zeros(columns, classes, pitch), aligned_zeros(columns - 2 * RADIUS, classes, pitch)
    curvatures = aligned_zeros(RADIUS, pitch)
    _filter(stacks.held.reshape(-1), stacks.starts(RADIUS), row_taps, curvatures, once.reshape(-1, pitch))
    _filter(once.reshape(-1), starts_along(once, RADIUS), column_taps, curvatures, twice.reshape(-1, pitch))
    return twice


@kernel
def _filter(
    values: np.ndarray, starts: np.ndarray, taps: np.ndarray, room: np.ndarray, result: np.ndarray
) -> None:
    """Filter each trace with the traces that begin at `starts`, as mixing.Rows describes them."""
    pitch, half, curvatures = result.shape[1], taps.shape[2] - 1, pointer(room)
    for trace in range(len(result)):
        source, own = advanced(pointer(values), trace * pitch), starts[0, 0]
        for at in range(0, len(taps) * LANES + 2 * half, LANES):
            for bins in range(RADIUS):
                both = load(source, starts[bins + 1, 0] + at) + load(source, starts[bins + 1, 1] + at)
                store(curvatures, bins * pitch + at, fma(splat(-2), load(source, own + at), both))
        for vector in range(len(taps)):
            at = half + vector * LANES
            total = load(source, own + at)
            for apart in range(half + 1):
                part = splat(0)
                for bins in range(RADIUS):
                    middle = bins * pitch + at
                    both = load(curvatures, middle - apart) + load(curvatures, middle + apart)
                    part = fma(load(pointer(taps[vector, bins, apart]), 0), both, part)
                total = total + part
            store(pointer(result[trace]), vector * LANES, total)
