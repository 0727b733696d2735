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
        weights = _weights(traces.amplitude, sampling)
        spectra, spacing = _spectra(traces.amplitude * weights, sampling)
        harmonics = np.concatenate([np.arange(mains, sampling.nyquist, mains) for mains in self.frequencies])
        found = np.array(
            [
                _stands_out(spectra, round(each / spacing), spacing, sampling, _TO_SUBTRACT)
                for each in harmonics
            ]
        )
        if (rows := np.flatnonzero(found.any(axis=0))).size:
            lines = [(each, has) for each, has in zip(harmonics, found[:, rows], strict=True) if has.any()]
            traces.amplitude[rows] = _without(lines, traces.amplitude[rows], weights[rows], sampling)
        counts["cleared of hum"] += len(rows)
        return traces.amplitude

    @classmethod
    def measure(cls, sample: Sample) -> tuple[Self | None, str]:
        sampling = sample.sampling
        if not _is_long_enough(sampling):
            return None, "not sought in so short a record"
        spectra, spacing = _spectra(
            sample.traces.amplitude * _weights(sample.traces.amplitude, sampling), sampling
        )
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


def _spectra(weighted: np.ndarray, sampling: Sampling) -> tuple[np.ndarray, float]:
    """Amplitude spectra, and the spacing of their frequencies."""
    length = padded_length(sampling.count, sampling.count / 4)
    return np.abs(fft.rfft(weighted, length)), 1 / (length * sampling.interval)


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


def _without(
    lines: list[tuple[float, np.ndarray]], amplitude: np.ndarray, weights: np.ndarray, sampling: Sampling
) -> np.ndarray:
    """Traces less their lines, each a frequency and which traces have it.

    They are fitted twice, since only with all its lines out does it show where a trace is quiet.
    """
    live = amplitude != 0
    rough = [_fit(amplitude[has], (weights * live)[has], frequency, 1, sampling) for frequency, has in lines]
    for (_, has), hum in zip(lines, rough, strict=True):
        amplitude[has] -= hum
    weights = _weights(amplitude * live, sampling) * live
    for frequency, has in lines:
        amplitude[has] -= _fit(amplitude[has], weights[has], frequency, 3, sampling)
    return amplitude * live


@lru_cache(64)
def _sinusoids(frequency: float, degree: int, sampling: Sampling) -> np.ndarray:
    """A cosine and a sine, times polynomials of time. A cubic follows a drift of a quarter of a cycle."""
    phase, sizes = (
        2 * np.pi * frequency * sampling.times(),
        legvander(np.linspace(-1, 1, sampling.count), degree),
    )
    return np.array([wave(phase) * size for size in sizes.T for wave in (np.cos, np.sin)], np.float32)


def _fit(
    amplitude: np.ndarray, weights: np.ndarray, frequency: float, degree: int, sampling: Sampling
) -> np.ndarray:
    """Each trace's hum, by weighted least squares."""
    basis = _sinusoids(frequency, degree, sampling)
    # A product for each trace, since one for the whole batch would round differently with its size.
    weighted = basis * weights[:, None]
    normal = weighted @ basis.T
    normal += (1e-5 * normal[:, :1, :1] + 1e-30) * np.eye(len(basis), dtype=np.float32)
    return (basis.T @ np.linalg.solve(normal, weighted @ amplitude[:, :, None]))[:, :, 0]


def _refine(amplitude: np.ndarray, frequency: float, spacing: float, sampling: Sampling) -> float:
    """The median frequency, to 0.01 Hz, at which these traces' lines peak."""
    trials = frequency + spacing * np.linspace(-1.5, 1.5, 151)
    waves = np.exp(2j * np.pi * np.outer(sampling.times(), trials))
    peaks = np.abs((amplitude * _weights(amplitude, sampling)) @ waves).argmax(axis=1)
    return round(float(np.median(trials[peaks])), 2)
