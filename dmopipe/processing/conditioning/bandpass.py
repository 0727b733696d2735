"""The zero-phase band-pass filter."""

from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from scipy import fft

from dmopipe.geometry.sampling import Sampling
from dmopipe.geometry.traces import Traces
from dmopipe.processing.conditioning.filtering import muted_samples, padded_length, ramp, restore_mute
from dmopipe.processing.conditioning.spectrum import ROLL_OFF, Band, signal_band
from dmopipe.processing.conditioning.step import Sample, Step, require, rounded, setting

_WORTH_FILTERING = 0.01  # share of the power outside the band


@dataclass(frozen=True)
class Bandpass(Step):
    """Four corners, with squared-sine ramps between them. 0,0 at the low end passes all low frequencies."""

    title = "Band"

    low_cut: float = setting("Hz", "the low cut")
    low_pass: float = setting("Hz", "the low pass")
    high_pass: float = setting("Hz", "the high pass")
    high_cut: float = setting("Hz", "the high cut")

    def __post_init__(self) -> None:
        require(
            0 <= self.low_cut <= self.low_pass <= self.high_pass <= self.high_cut > self.low_cut,
            "give four rising frequencies, none negative, such as 6,10,60,80",
        )

    def sampling_after(self, sampling: Sampling) -> Sampling:
        nyquist = sampling.nyquist
        require(self.high_cut <= nyquist * (1 + 1e-9), f"give frequencies up to Nyquist, {nyquist:g} Hz")
        require(_response(self, sampling)[1].any(), "give a wider band; this one passes nothing")
        return sampling

    def describe(self, units: str) -> str:
        return f"band-pass {self.plain().replace(',', '-')} Hz"

    def apply(self, traces: Traces, sampling: Sampling, counts: Counter[str]) -> np.ndarray:
        length, response = _response(self, sampling)
        spectra = fft.rfft(traces.amplitude, length)
        parts = spectra.view(np.float32)
        parts *= response
        filtered = fft.irfft(spectra, length, overwrite_x=True)[:, : sampling.count]
        return restore_mute(filtered, muted_samples(traces.amplitude))

    @classmethod
    def around(cls, band: Band, sampling: Sampling) -> Self:
        """The low corner stays two octaves under the peak: a wavelet needs its low frequencies."""
        low, high = rounded(min(band.low, band.peak / 4)), rounded(band.high)
        return cls(low / 2, low, high, min(rounded(ROLL_OFF * high), sampling.nyquist))

    @classmethod
    def measure(cls, sample: Sample) -> tuple[Self | None, str]:
        band = signal_band(sample)
        found = f"signal from {band.low:.0f} to {band.high:.0f} Hz"
        if band.outside < _WORTH_FILTERING:
            return None, f"{found}, and too little outside it to need a filter"
        return cls.around(band, sample.sampling), found


@lru_cache(8)
def _response(step: Bandpass, sampling: Sampling) -> tuple[int, np.ndarray]:
    """The FFT's length, and the gain of each real and imaginary part. A ramp of w Hz rings for 1/w s."""
    rise, fall = max(step.low_pass - step.low_cut, 1e-6), max(step.high_cut - step.high_pass, 1e-6)
    narrowest = min(rise, fall) if step.low_pass else fall
    length = padded_length(sampling.count, 1 / (narrowest * sampling.interval))
    frequencies = fft.rfftfreq(length, sampling.interval)
    gain = ramp(1 + (frequencies - step.low_pass) / rise) * ramp(1 + (step.high_pass - frequencies) / fall)
    return length, np.repeat(gain, 2).astype(np.float32)
