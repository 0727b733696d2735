"""From a band's sums back to time: the shaping filter and the unstretch, as one matrix."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from dmopipe.engines.slices.antialias import pulse_response
from dmopipe.engines.slices.curve import Curve
from dmopipe.geometry.sampling import Sampling
from dmopipe.kernels.sinc import windowed_sinc

_PANEL = 64  # output samples a matrix product
_LEAD = 12  # taps of the filter that look upward; the rest look down, as DMO does
_HALF_SINC = 10  # samples on either side, of whichever axis is coarser
# Of the filter's last taps. Undamped, they cancel the echo of the operator's end even where the mute has
# already removed it, and so make a ghost of their own. More damping would cost the lowest frequencies.
_DAMPING = 50

Mapping = Callable[[np.ndarray | float], np.ndarray]


class Shaper:
    """Undoes what spreading does to a flat event, which amounts to a half derivative, and resamples."""

    def __init__(self, curve: Curve, sampling: Sampling, index: Mapping) -> None:
        self._curve, self._sampling, self._index = curve, sampling, index

    def needs(self, samples: range) -> range:
        """The samples of the sums that these output samples need."""
        support = self._support(samples)
        return range(support.start - _LEAD, support.stop + self._curve.filter_length)

    def panels(self, held: range, samples: range) -> Iterator[tuple[slice, np.ndarray, slice]]:
        """Matrices that take the sums `held` to output `samples`, as (input slice, matrix, output slice)."""
        for start in range(0, len(samples), _PANEL):
            panel = samples[start : start + _PANEL]
            needed = self.needs(panel)
            first, stop = max(needed.start, held.start), min(needed.stop, held.stop)
            if first < stop:
                matrix = self._matrix(panel)[first - needed.start : stop - needed.start]
                yield slice(first - held.start, stop - held.start), matrix, slice(start, start + _PANEL)

    @cached_property
    def _filter(self) -> np.ndarray:
        """Least-squares inverse of the flat response. Tap k weighs the sum k − _LEAD samples further down."""
        taps = _LEAD + self._curve.filter_length + 1
        size = 1 << (2 * (taps + self._curve.height)).bit_length()
        frequencies = 2 * np.pi * np.fft.rfftfreq(size)
        response = self._curve.flat_response(size) * pulse_response(frequencies)
        # Past the passband, errors count for little and the gain is let fall.
        care = np.interp(frequencies / np.pi, [0.8, 0.9], [1, 1e-3])
        wanted = np.interp(frequencies / np.pi, [0.85, 1], [1, 0.3])
        autocorrelation = np.fft.irfft(care * np.abs(response) ** 2)
        correlation = np.fft.irfft(care * wanted * response)
        lags = np.arange(taps)
        late = _DAMPING * autocorrelation[0] * (np.maximum(lags - _LEAD, 0) / (taps - _LEAD)) ** 4
        normal = autocorrelation[np.abs(lags - lags[:, None])] + np.diag(late)
        return np.linalg.solve(normal, correlation[lags - _LEAD])

    def _support(self, samples: range) -> range:
        ends = np.array([samples.start, samples.stop - 1])
        centres, spacing = self._placed(ends)
        half = _HALF_SINC * np.maximum(spacing, 1) + 1
        return range(int(np.floor(centres[0] - half[0])), int(np.ceil(centres[1] + half[1])) + 1)

    def _placed(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where output samples fall in the band, and how far apart."""
        times, half = self._sampling.start + self._sampling.interval * samples, self._sampling.interval / 2
        return self._index(times), self._index(times + half) - self._index(times - half)

    def _matrix(self, samples: range) -> np.ndarray:
        """(`needs(samples)`, `samples`), float32."""
        support = self._support(samples)
        centres, spacing = self._placed(np.array(samples))
        width = np.maximum(spacing, 1)[:, None]
        sincs = windowed_sinc((np.array(support) - centres[:, None]) / width, _HALF_SINC) / width
        count = len(support) + len(self._filter) - 1
        size = 1 << count.bit_length()
        matrix = np.fft.irfft(np.fft.rfft(sincs, size) * np.fft.rfft(self._filter, size))
        return matrix[:, :count].T.astype(np.float32)
