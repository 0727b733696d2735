"""Power-line hum, estimated and subtracted (Butler and Russell, 1993).

A notch takes a band out of every reflection. A fitted sinusoid takes next to nothing, and it is fitted only
where a trace's spectrum has a line. Samples are weighted by the inverse of the local power, so that the fit
rests on the quiet parts of the trace and not on first breaks or ground roll.
"""

from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import fft

from dmopipe.geometry.sampling import Sampling
from dmopipe.geometry.traces import Traces
from dmopipe.processing.conditioning.filtering import padded_length
from dmopipe.processing.conditioning.levels import local_rms
from dmopipe.processing.conditioning.step import ReadVelocity, Sample, Step, numbers_in, require, setting

_LOWEST = 10.0  # Hz; railways, at 16.7 Hz, have the lowest mains
_LEVEL_WINDOW = 0.2  # s: two periods of that
# A line's amplitude over the largest nearby. White noise passes the first on under 1 % of the traces, where
# the fit does no harm, and the second almost never.
_TO_SUBTRACT, _TO_DISCOVER = 1.5, 2.5


@dataclass(frozen=True)
class Hum(Step):
    title = "Hum"
    removes_noise = True

    frequencies: tuple[float, ...] = setting("Hz", "the frequency of the mains, or several")

    @classmethod
    def parse(cls, value: Any, read_velocity: ReadVelocity | None = None) -> Self:
        given = numbers_in(value) or ()
        require(given and min(given) >= _LOWEST, f"give {cls.form()}, from {_LOWEST:g} up, such as 50")
        return cls(tuple(sorted(set(given))))

    def sampling_after(self, sampling: Sampling) -> Sampling:
        nyquist = sampling.nyquist
        require(max(self.frequencies) < nyquist, f"give a frequency below Nyquist, {nyquist:g} Hz")
        require(_is_long_enough(sampling), "the record is too short to tell hum from signal; leave it out")
        return sampling

    def describe(self, units: str) -> str:
        listed = " and ".join(f"{frequency:g}" for frequency in self.frequencies)
        return f"{listed} Hz and harmonics are subtracted from the traces that hum"

    def apply(self, traces: Traces, sampling: Sampling, counts: Counter[str]) -> np.ndarray:
        amplitude, edited = traces.amplitude, np.zeros(len(traces), bool)
        spectra, spacing = _weighted_spectra(amplitude, sampling)
        lines = []
        for mains in self.frequencies:
            for frequency in np.arange(mains, sampling.nyquist, mains):
                humming = _stands_out(spectra, round(frequency / spacing), spacing, sampling, _TO_SUBTRACT)
                if humming.any():
                    lines.append((frequency, humming, amplitude[humming] != 0))
                    edited |= humming
        # Twice: only when all its lines are out does it show where a trace is quiet.
        fitted: list[Any] = [0] * len(lines)
        for place, (frequency, rows, live) in 2 * list(enumerate(lines)):
            weights, with_line = _weights(amplitude[rows], sampling) * live, amplitude[rows] + fitted[place]
            fitted[place] = _fit(with_line, weights, frequency, sampling) * live
            amplitude[rows] = with_line - fitted[place]
        counts["cleared of hum"] += edited.sum()
        return amplitude

    @classmethod
    def measure(cls, sample: Sample) -> tuple[Self | None, str]:
        sampling = sample.sampling
        if not _is_long_enough(sampling):
            return None, "not sought in so short a record"
        spectra, spacing = _weighted_spectra(sample.traces.amplitude, sampling)
        spectra = np.asfortranarray(spectra)
        lines = np.zeros(spectra.shape, bool, order="F")
        for column in range(int(_LOWEST / spacing) + 2, int(0.98 * spectra.shape[1]) - 1):
            is_peak = spectra[:, column] >= np.maximum(spectra[:, column - 1], spectra[:, column + 1])
            lines[:, column] = is_peak & _stands_out(spectra, column, spacing, sampling, _TO_DISCOVER)
        votes, found, humming = lines.sum(axis=0), [], np.zeros(len(spectra), bool)
        while votes.max() >= max(3, 0.002 * len(spectra)):
            column = int(votes.argmax())
            rows = lines[:, column - 1 : column + 2].any(axis=1)
            found.append(_refine(sample.traces.amplitude[rows][:200], column * spacing, spacing, sampling))
            humming |= rows
            votes[max(column - 3, 0) : column + 4] = 0
        mains: list[float] = []
        for frequency in sorted(found):
            if all(abs(frequency - round(frequency / lower) * lower) > spacing for lower in mains):
                mains.append(max(frequency, _LOWEST))
        if not mains:
            return None, "none found"
        return cls(tuple(mains)), f"on {sample.share(humming.sum())} of the traces"


def _is_long_enough(sampling: Sampling) -> bool:
    return sampling.count * sampling.interval >= 2 * _LEVEL_WINDOW


def _weights(amplitude: np.ndarray, sampling: Sampling) -> np.ndarray:
    """Inverse local power, 1 at the most. Levels 40 dB under the trace's mean count as equally quiet."""
    level = local_rms(amplitude, max(round(_LEVEL_WINDOW / 2 / sampling.interval), 1))
    floor = 0.01 * level.mean(axis=1, keepdims=True) + np.float32(1e-30)
    level += floor
    return np.square(np.divide(floor, level, out=level), out=level)


def _weighted_spectra(amplitude: np.ndarray, sampling: Sampling) -> tuple[np.ndarray, float]:
    """Amplitude spectra, and the spacing of their frequencies."""
    length = padded_length(sampling.count, sampling.count / 4)
    return np.abs(fft.rfft(amplitude * _weights(amplitude, sampling), length)), 1 / (
        length * sampling.interval
    )


def _stands_out(
    spectra: np.ndarray, column: int, spacing: float, sampling: Sampling, ratio: float
) -> np.ndarray:
    """Which spectra have a line here. It is held against the largest of its neighbours and not their mean,
    since evenly spaced reflections make a comb of lines."""
    skirt = max(2.5, 2.5 / (sampling.count * sampling.interval))  # Hz: the line's own width
    near, far = round(skirt / spacing), round(3 * skirt / spacing)
    below = spectra[:, max(column - far, 0) : max(column - near + 1, 0)].max(axis=1, initial=0)
    above = spectra[:, column + near : column + far + 1].max(axis=1, initial=0)
    return spectra[:, column - 1 : column + 2].max(axis=1) > ratio * np.maximum(below, above)


@lru_cache(64)
def _sinusoids(frequency: float, sampling: Sampling) -> tuple[np.ndarray, np.ndarray]:
    """A cosine and a sine whose sizes may change as cubics, and their products with one another.

    That follows mains which are off their frequency by a quarter of a cycle over the record.
    """
    phase, along = 2 * np.pi * frequency * sampling.times(), np.linspace(-1, 1, sampling.count)
    basis = np.array(
        [wave(phase) * size for size in legvander(along, 3).T for wave in (np.cos, np.sin)], "f4"
    )
    return basis, (basis[:, None] * basis).reshape(-1, sampling.count)


def _fit(amplitude: np.ndarray, weights: np.ndarray, frequency: float, sampling: Sampling) -> np.ndarray:
    """Each trace's hum, by weighted least squares."""
    basis, products = _sinusoids(frequency, sampling)
    # A product for each trace, since one for the whole batch would round differently with its size.
    columns = weights[:, :, None]
    normal = (products @ columns).reshape(-1, len(basis), len(basis))
    normal += (1e-5 * normal[:, :1, :1] + 1e-30) * np.eye(len(basis), dtype=np.float32)
    return (basis.T @ np.linalg.solve(normal, basis @ (columns * amplitude[:, :, None])))[:, :, 0]


def _refine(amplitude: np.ndarray, frequency: float, spacing: float, sampling: Sampling) -> float:
    """The median frequency, to 0.01 Hz, at which these traces' lines peak."""
    trials = frequency + spacing * np.linspace(-1.5, 1.5, 151)
    waves = np.exp(2j * np.pi * np.outer(sampling.times(), trials))
    peaks = np.abs((amplitude * _weights(amplitude, sampling)) @ waves).argmax(axis=1)
    return round(float(np.median(trials[peaks])), 2)
