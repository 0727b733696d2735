"""Traces as narrow bands of frequency, each a short complex trace: a Gabor transform.

Band k is centred on k × spacing. The bands overlap by half under sine windows, whose squares add up to
one, so joining them gives back the trace.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from dmopipe.geometry.sampling import Sampling
from dmopipe.processing.conditioning.filtering import padded_length, ramp


@dataclass(frozen=True)
class Subbands:
    sampling: Sampling
    wanted_spacing: float  # Hz

    @cached_property
    def length(self) -> int:
        return padded_length(self.sampling.count, 1 / (self.wanted_spacing * self.sampling.interval))

    @cached_property
    def hop(self) -> int:
        """Frequencies of the FFT from one band to the next."""
        return max(round(self.wanted_spacing * self.length * self.sampling.interval), 1)

    @property
    def spacing(self) -> float:
        return self.hop / (self.length * self.sampling.interval)

    @cached_property
    def times(self) -> np.ndarray:
        """Of a band's samples: twice as dense as they need be, so that a gain on them does not alias."""
        count, period = fft.next_fast_len(4 * self.hop), self.length * self.sampling.interval
        times = np.arange(count) * period / count
        wrapped = times > (period + self.sampling.count * self.sampling.interval) / 2
        return self.sampling.start + times - period * wrapped

    @cached_property
    def _window(self) -> np.ndarray:
        return np.sin(np.pi * np.arange(2 * self.hop) / (2 * self.hop)).astype(np.float32)

    def split(self, amplitude: np.ndarray, bands: int) -> np.ndarray:
        """The lowest bands: (trace, band, time). Those beyond Nyquist are zero."""
        spectra = fft.rfft(self._extended(amplitude))[:, : bands * self.hop]
        padded = np.zeros((len(amplitude), (bands + 1) * self.hop), np.complex64)
        padded[:, self.hop : self.hop + spectra.shape[1]] = spectra
        pieces = sliding_window_view(padded, 2 * self.hop, axis=1)[:, :: self.hop]
        return fft.ifft(pieces * self._window, len(self.times))

    def _extended(self, amplitude: np.ndarray) -> np.ndarray:
        """Both ends continued into the padding, and faded out. A sudden end is loud in every band."""
        count = self.sampling.count
        room = min((self.length - count) // 2, count - 1)
        fade = ramp(1 - np.arange(room, dtype=np.float32) / max(room, 1))
        # x(τ) = 2 x(0) cos(ωτ) − x(−τ) keeps any trace's slope, and is exact for a wave in the fourth band.
        omega = 2 * np.pi * 4 * self.spacing * self.sampling.interval
        swing = 2 * np.cos(omega * np.arange(1, room + 1, dtype=np.float32))
        extended = np.zeros((len(amplitude), self.length), np.float32)
        extended[:, :count] = amplitude
        extended[:, count : count + room] = (
            swing * amplitude[:, -1:] - amplitude[:, -2::-1][:, :room]
        ) * fade
        extended[:, ::-1][:, :room] = (swing * amplitude[:, :1] - amplitude[:, 1 : room + 1]) * fade
        return extended

    def join(self, bands: np.ndarray) -> np.ndarray:
        """The traces that hold only these, the lowest bands."""
        pieces = fft.fft(bands)[:, :, : 2 * self.hop] * self._window
        spectra = pieces[:, :, self.hop :].copy()
        spectra[:, :-1] += pieces[:, 1:, : self.hop]
        return fft.irfft(spectra.reshape(len(bands), -1), self.length)[:, : self.sampling.count]
