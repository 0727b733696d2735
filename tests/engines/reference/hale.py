"""Hale's (1984) DMO by Fourier transform, with Zhang's amplitudes: slow, exact and independent."""

import numpy as np


def fourier_dmo(section, times, spacing, half_offset):
    """DMO of an NMO-corrected (midpoint, time) section, which wraps around at its sides.

    P0(ω, k) = ∫ (2A² − 1) / A³ exp(−iωAt) Pn(t, k) dt, with A² = 1 + (k h / ω t)².
    """
    length = 2 * len(times)
    omega = 2 * np.pi * np.fft.rfftfreq(length, times[1] - times[0])
    wavenumbers = 2 * np.pi * np.fft.fftfreq(len(section), spacing)
    used = np.abs(section).max(axis=0) > 1e-7 * np.abs(section).max()
    waves, plain = np.fft.fft(section[:, used], axis=0), np.maximum(np.outer(times[used], omega), 1e-9)
    spectrum = np.empty((len(section), len(omega)), complex)
    for n in range(len(section) // 2 + 1):
        a = np.hypot(1, wavenumbers[n] * half_offset / plain)
        spectrum[[n, -n]] = waves[[n, -n]] @ ((2 * a**2 - 1) / a**3 * np.exp(-1j * a * plain))
    spectrum = np.fft.ifft(spectrum, axis=0) * np.exp(1j * omega * times[0])
    return np.fft.irfft(spectrum, length)[:, : len(times)]
