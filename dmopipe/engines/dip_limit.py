"""The dip limit of a 3-D stack.

No zero-offset section holds a slope steeper than 2/v. The operator honours that along the offset, but it
is one bin thick across it, so uneven station spacing passes straight through as stripes. Much of that
footprint is steeper than any reflection can be, and a short fan filter along each map axis removes it.
"""

from functools import cache

import numpy as np

from dmopipe.engines.base import Imaging
from dmopipe.engines.jit import kernel
from dmopipe.engines.mixing import TRIANGLE, mixed
from dmopipe.engines.simd import LANES, aligned_zeros, fma, load, pointer, splat, store
from dmopipe.engines.simd import whole_vectors as whole
from dmopipe.geometry.window import Window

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
        self.half_length = int(
            min(RADIUS * np.median(self._lags[self._lags.argmax() // len(times)]) + _TAPER, _LONGEST)
        )

    def needs(self, window: Window) -> Window:
        """The part of the stack behind a window of the filtered one."""
        padded, samples = window.padded(RADIUS, RADIUS), window.samples
        # The filter runs once along each axis.
        longer = range(samples.start - 2 * self.half_length, samples.stop + 2 * self.half_length)
        return Window(padded.rows, padded.columns, longer)

    def apply(self, stack: np.ndarray, divisor: np.ndarray, window: Window) -> np.ndarray:
        """The filtered window, from a stack and divisor (row, column, class, time) on `needs(window)`."""
        half, samples = self.half_length, self.needs(window).samples
        own = slice(RADIUS, -RADIUS), slice(RADIUS, -RADIUS), slice(None)
        kept = slice(2 * half, len(samples) - 2 * half)
        fanned = self._fan(stack, samples)[(*own, kept)]
        stack, divisor = np.ascontiguousarray(stack[..., kept]), np.ascontiguousarray(divisor[..., kept])

        # The divisor's ripples belong to flat events. On dipping ones they are a footprint of their own.
        ripple = mixed(divisor, (4, 1), (0, 1))[own] / mixed(divisor, TRIANGLE, (0, 1))[own] - 1
        fanned += ripple * (fanned - mixed(stack, TRIANGLE, (0, 1))[own])
        del ripple
        fanned -= stack[own]
        return stack[own] + fanned * _trust(divisor, own)

    def _fan(self, stack: np.ndarray, samples: range) -> np.ndarray:
        _, columns, classes, count = stack.shape
        # Each trace sits between zeros, in whole vectors.
        lead = whole(self.half_length)
        image, result = (aligned_zeros(*stack.shape[:3], whole(count) + 2 * lead) for _ in range(2))
        image[..., lead : lead + count], pitch = stack, image.shape[-1]
        for axis, stride in enumerate((columns * classes, classes)):
            taps = self._taps(axis, range(samples.start, samples.start + whole(count)))
            pairs = aligned_zeros(RADIUS, pitch)
            _filter(image.reshape(-1, pitch), stride, taps, lead, pairs, result.reshape(-1, pitch))
            image, result = result, image
        return image[..., lead : lead + count]

    def _taps(self, axis: int, samples: range) -> np.ndarray:
        """(vector, bins apart − 1, samples apart, lane), following the velocity down the trace."""
        cutoffs, weights = _weights()
        wanted = np.outer(self._lags[axis], 2 * np.pi * np.fft.rfftfreq(_SIZE))
        spectra = np.stack([np.interp(wanted, cutoffs, column) for column in weights.T], axis=1)
        apart = np.arange(self.half_length + 1)
        taper = np.cos(np.pi / 2 * np.clip((apart - len(apart) + _TAPER) / _TAPER, 0, 1)) ** 2
        knots = np.fft.irfft(spectra)[..., apart] * taper * np.where(apart, 1, 0.5)
        place = np.clip(np.array(samples) / _KNOT, 0, len(knots) - 1)
        below, part = place.astype(int), (place % 1)[:, None, None]
        taps = (1 - part) * knots[below] + part * knots[np.minimum(below + 1, len(knots) - 1)]
        return np.ascontiguousarray(
            taps.reshape(-1, LANES, RADIUS, len(apart)).transpose(0, 2, 3, 1), np.float32
        )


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


def _trust(divisor: np.ndarray, own: tuple[slice, ...]) -> np.ndarray:
    """From 0 to 1 as the fold around a bin grows from 2 to 4, and its scatter falls from 22 % to 16 %."""
    box = (1,) * (RADIUS + 1)
    mean = mixed(divisor, box, (0, 1))[own]
    variance = mixed(divisor**2, box, (0, 1))[own] / mean**2 - 1
    return np.clip(mean / 2 - 1, 0, 1) * np.clip((0.22**2 - variance) / (0.22**2 - 0.16**2), 0, 1)


@kernel
def _filter(
    image: np.ndarray, stride: int, taps: np.ndarray, lead: int, pairs: np.ndarray, result: np.ndarray
) -> None:
    """Filter along the axis on which neighbouring traces are `stride` rows apart."""
    pitch, curvatures = image.shape[1], pointer(pairs)
    for trace in range(RADIUS * stride, len(image) - RADIUS * stride):
        here = pointer(image[trace])
        for at in range(lead, lead + len(taps) * LANES, LANES):
            for bins in range(RADIUS):
                far = (bins + 1) * stride * pitch
                both = load(here, at - far) + load(here, at + far)
                store(curvatures, bins * pitch + at, fma(splat(-2), load(here, at), both))
        for vector in range(len(taps)):
            at = lead + vector * LANES
            total = load(here, at)
            for apart in range(taps.shape[2]):
                part = splat(0)
                for bins in range(RADIUS):
                    middle = bins * pitch + at
                    both = load(curvatures, middle - apart) + load(curvatures, middle + apart)
                    part = fma(load(pointer(taps[vector, bins, apart]), 0), both, part)
                total = total + part
            store(pointer(result[trace]), at, total)
