"""The band of the signal, from the mean spectrum of a sample."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from dmopipe.processing.conditioning.filtering import ramp
from dmopipe.processing.conditioning.step import Sample

_EDGE = 10**-2.5  # the band ends 25 dB under its peak,
_LEAST_SIGNAL = 0.03  # or where the signal has this share of the noise's power: a fold of 30 recovers that
_USABLE = 0.8  # of Nyquist; recorders' anti-alias filters begin about here
ROLL_OFF = 1.3  # a filter's last corner over the top of the band: gentle enough not to ring


@dataclass(frozen=True)
class Band:
    low: float  # Hz
    peak: float
    high: float
    fmax: float  # nothing of use lies above this
    outside: float  # share of the power that lies well outside the band


def signal_band(sample: Sample) -> Band:
    sampling, amplitude = sample.sampling, sample.traces.amplitude
    amplitude = amplitude / (np.abs(amplitude).mean(axis=1, keepdims=True) + np.float32(1e-30))
    frequencies, usable = fft.rfftfreq(sampling.count, sampling.interval), _USABLE * sampling.nyquist
    if sampling.count < 32:
        return Band(0, usable / 2, usable, usable, 0)
    along = np.linspace(0, 1, sampling.count, dtype=np.float32)
    taper, later = ramp(20 * along) * ramp(20 * (1 - along)), ramp(10 * (along - 0.45))
    power, late = (_mean_power(amplitude * part, frequencies[1]) for part in (taper, taper * later))

    # The top of the spectrum is noise if it is flat, and does not fade with time as reflections do.
    top = (frequencies > 0.55 * sampling.nyquist) & (frequencies < usable)
    first, second = (np.median(half) for half in np.array_split(power[top], 2))
    is_noise = first < 1.3 * second and power[top].sum() < 3 * late[top].sum()
    noise = min(first, second) if is_noise else 0.0
    signal = (power - noise) * (frequencies > 3) * (frequencies < usable)
    if signal.max() <= 0.3 * noise:
        return Band(0, usable / 2, usable, usable, 0)

    # From the peak outward, across any notch narrower than 10 Hz.
    strong = frequencies[signal >= max(_EDGE * signal.max(), min(_LEAST_SIGNAL * noise, signal.max()))]
    runs = np.split(strong, np.flatnonzero(np.diff(strong) > 10) + 1)
    low, high = next(run[[0, -1]] for run in runs if run[-1] >= frequencies[signal.argmax()])
    peak = np.average(frequencies, weights=np.maximum(signal, 0) ** 2)
    outside = power[(frequencies < low / 2) | (frequencies > ROLL_OFF * high)].sum() / power.sum()
    return Band(float(low), float(peak), float(high), float(min(ROLL_OFF * high, usable)), float(outside))


def _mean_power(amplitude: np.ndarray, spacing: float) -> np.ndarray:
    """Smoothed over 4 Hz, which evens out the interference of one reflection with another."""
    power = np.mean(np.abs(fft.rfft(amplitude)) ** 2, axis=0, dtype=float)
    half = min(round(2 / spacing), len(power) - 1)
    return np.convolve(np.pad(power, half, "reflect"), np.full(2 * half + 1, 1 / (2 * half + 1)), "valid")
