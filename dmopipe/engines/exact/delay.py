"""Removes the remainder's delay by exp(iω delay(t, |k| / ω)): a time-varying filter for each wavenumber."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dmopipe.engines.exact.rings import Rings
from dmopipe.geometry.sampling import Sampling
from dmopipe.kernels.jit import kernel
from dmopipe.kernels.simd import LANES, fma, load, pointer, splat, store
from dmopipe.operators.remainder import Remainder

KNOT = LANES // 4  # samples between filters: a vector holds the complex samples on both sides of one
_MARGIN = 12  # tapered taps at each end, which let 80 % of Nyquist be shifted by part of a sample
WAVENUMBERS_AT_ONCE = 256


@dataclass(frozen=True)
class DelayFilter:
    """The filter of one offset class.

    It is designed at every `KNOT`th sample of the survey and blended between them. Since it is a function
    of output time, it leaves the peak of a plane as it was.
    """

    remainder: Remainder
    offset_class: int
    rings: Rings
    sampling: Sampling

    @cached_property
    def lags(self) -> range:
        """The input samples that an output sample draws on, relative to itself. Their count divides by 4."""
        delays, slopes = self.remainder.delays[self.offset_class], self.remainder.slopes
        group = (delays - slopes * np.gradient(delays, slopes, axis=1)) / self.sampling.interval
        earliest, latest = np.quantile(group, [0.002, 0.998])
        margin = _MARGIN + int(
            np.sqrt((latest - earliest) * self.remainder.period / self.sampling.interval) / 2
        )
        first, last = min(int(earliest), 0) - margin, max(int(latest), 0) + margin
        return range(first, first + 4 * ((last - first) // 4 + 1))

    def inputs(self, samples: range) -> range:
        """The samples that `apply` reads in order to make these."""
        made = outputs(samples)
        return range(made.start + self.lags.start, made.stop + self.lags.stop)

    def apply(self, spectrum: np.ndarray, weights: np.ndarray, samples: range, total: np.ndarray) -> None:
        """Filter `spectrum` (wavenumber, `inputs`) and add it to `total` (wavenumber, `outputs`).

        Both are complex64. `weights` are the rings' spectra.
        """
        knots = self.sampling.times(outputs(samples))[KNOT::KNOT]
        times, designs = np.unique(self.remainder.held(self.offset_class, knots), return_inverse=True)
        taps = self._design(times)
        rise = np.repeat(np.arange(KNOT) / KNOT, 2)
        blend = np.r_[rise, 1 - rise].astype(np.float32)
        for start in range(0, len(spectrum), WAVENUMBERS_AT_ONCE):
            part = slice(start, start + WAVENUMBERS_AT_ONCE)
            mixed = (weights[part] @ taps).reshape(len(weights[part]), -1, len(self.lags))
            _filter(spectrum[part].view(np.float32), mixed, designs, blend, total[part].view(np.float32))

    def _design(self, times: np.ndarray) -> np.ndarray:
        """Taps (ring, time × lag)."""
        lags, slopes = np.array(self.lags), self.remainder.slopes
        size = 2 * len(lags)
        omega = 2 * np.pi * np.fft.rfftfreq(size, self.sampling.interval)
        place = self.rings.wavenumbers[:, None] / np.maximum(omega, 1e-9) / slopes[1]
        place = np.minimum(place, len(slopes) - 1.001)
        below, share = place.astype(int), (place % 1).astype(np.float32)
        edge = np.minimum(lags - lags[0], lags[-1] - lags) + 1
        taper = np.sin(np.pi / 2 * np.minimum(edge / _MARGIN, 1)) ** 2
        taps = np.empty((len(place), len(times), len(lags)), np.float32)
        for knot, delay in enumerate(self.remainder.at(self.offset_class, times).astype(np.float32)):
            phase = omega.astype(np.float32) * (delay[below] * (1 - share) + delay[below + 1] * share)
            taps[:, knot] = np.fft.irfft(np.cos(phase) - 1j * np.sin(phase), size)[:, lags] * taper
        return taps.reshape(len(taps), -1)


def outputs(samples: range) -> range:
    """The samples that the filters around these samples add to. Only the samples asked for come out whole."""
    return range((samples.start // KNOT - 1) * KNOT, (-(-samples.stop // KNOT) + 1) * KNOT)


@kernel
def _filter(
    spectrum: np.ndarray, taps: np.ndarray, designs: np.ndarray, blend: np.ndarray, total: np.ndarray
) -> None:
    """Real and imaginary parts alternate along a row, and the taps are real. `designs` picks each knot's."""
    source, result, weights = pointer(spectrum), pointer(total), pointer(taps)
    rows, count, lags = taps.shape
    for row in range(rows):
        for knot in range(len(designs)):
            at, tap = row * spectrum.shape[1] + 2 * KNOT * knot, (row * count + designs[knot]) * lags
            # Four sums, so that no multiply-add waits for the one before.
            a = b = c = d = splat(0)
            for lag in range(0, lags, 4):
                a = fma(splat(weights[tap + lag]), load(source, at + 2 * lag), a)
                b = fma(splat(weights[tap + lag + 1]), load(source, at + 2 * lag + 2), b)
                c = fma(splat(weights[tap + lag + 2]), load(source, at + 2 * lag + 4), c)
                d = fma(splat(weights[tap + lag + 3]), load(source, at + 2 * lag + 6), d)
            to = row * total.shape[1] + 2 * KNOT * knot
            store(result, to, fma((a + b) + (c + d), load(pointer(blend), 0), load(result, to)))
