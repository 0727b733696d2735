"""Spiking and predictive deconvolution, trace by trace (Peacock and Treitel, 1969)."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.linalg import solve_toeplitz

from dmopipe.geometry.sampling import Sampling
from dmopipe.geometry.traces import Traces
from dmopipe.processing.conditioning.filtering import muted_samples, padded_length, restore_mute
from dmopipe.processing.conditioning.step import Step, require, require_within_record, setting


@dataclass(frozen=True)
class Decon(Step):
    """Subtracts what a Wiener filter predicts of each sample from those at least `gap` earlier.

    With a gap of one sample that spikes a minimum-phase wavelet. A longer gap keeps the start of the wavelet
    and takes out its reverberations. The filter is designed on the whole trace, after any mute and gain.
    """

    title = "Deconvolution"

    length: float = setting("s", "the operator's length", 0.12)
    gap: float = setting("s", "the prediction gap, 0 for spiking", 0.0)
    prewhitening: float = setting("%", "the prewhitening", 0.1)

    def __post_init__(self) -> None:
        require(
            self.length > 0 and self.gap >= 0 and 0 < self.prewhitening <= 100,
            "give a positive length, a gap of 0 or more and a prewhitening above 0 and up to 100 %",
        )

    def sampling_after(self, sampling: Sampling) -> Sampling:
        require_within_record(self.length, sampling, "the length")
        require_within_record(self.length + self.gap, sampling, "the length plus the gap")
        return sampling

    def describe(self, units: str) -> str:
        kind = f"predictive with a gap of {self.gap:g} s" if self.gap else "spiking"
        return f"{kind}, {self.length:g} s long, with {self.prewhitening:g} % of prewhitening"

    def apply(self, traces: Traces, sampling: Sampling, counts: Counter[str]) -> np.ndarray:
        taps, gap = round(self.length / sampling.interval), max(round(self.gap / sampling.interval), 1)
        length = padded_length(sampling.count, gap + taps)
        # In double precision: the normal equations of a band-limited trace are close to singular.
        spectra = fft.rfft(traces.amplitude.astype(float), length)
        correlations = fft.irfft(spectra.real**2 + spectra.imag**2, length)[:, : gap + taps]
        correlations[:, 0] *= 1 + self.prewhitening / 100
        filters = np.zeros_like(correlations)
        filters[:, 0] = 1
        for row in np.flatnonzero(correlations[:, 0] > 0):
            lags = correlations[row] / correlations[row, 0]
            filters[row, gap:] = -solve_toeplitz(lags[:taps], lags[gap:], check_finite=False)
        result = fft.irfft(spectra * fft.rfft(filters, length), length)[:, : sampling.count]
        return restore_mute(result, muted_samples(traces.amplitude))
