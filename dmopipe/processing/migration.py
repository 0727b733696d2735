"""Post-stack time migration by phase shift (Gazdag, 1978): exact for any v(z), at dips up to 90 degrees.

Each plane wave exp(iωt + ik·x) is taken down in vertical time τ by exp(iω ∫ cos θ dτ), with
sin θ = v |k| / 2ω, and the image is its value at t = 0. With eta, cos² θ stands for
1 − sin² θ / (1 − 2 eta sin² θ) (Alkhalifah, 1998). Transforms wrap around, so each wave's ray is followed as
well, and the wave fades once the ray would have left the record or the cube.
"""

from dataclasses import dataclass

import numba
import numpy as np
from scipy import fft

from dmopipe.geometry.grid import Grid
from dmopipe.geometry.sampling import Sampling
from dmopipe.kernels.jit import cached
from dmopipe.velocity.function import VelocityFunction

_FADE = 0.4  # of the record's length or the cube's width: how far a wave goes on while it fades
_LEAST_PADDING = 16  # bins
_SECONDS_PER_STEP = 1.2e-9  # for one frequency and one sample; fitted by hand


@dataclass(frozen=True)
class PhaseShift:
    """Migration in three stages, each of which can be done a part at a time.

    `split` and `join` need whole inlines, at any times. `migrate` needs all inlines and all times, at any
    of the wavenumbers that `split` gives. Arrays are (row, column or wavenumber, class, time).
    """

    grid: Grid
    sampling: Sampling
    velocity: VelocityFunction

    @property
    def padded(self) -> tuple[int, int, int]:
        """Lengths of the transforms over rows, columns and time."""
        times = self.sampling.times()
        farthest = float(np.max(self.velocity.horizontal(times) * np.abs(times))) / 2
        lengths = []
        for count, size in zip(self.grid.shape, self.grid.spacing, strict=True):
            aperture = int(min(np.ceil(farthest / size), (1 + _FADE) * count))
            lengths.append(fft.next_fast_len(count + aperture + _LEAST_PADDING) if count > 1 else 1)
        rows, columns = lengths
        return rows, columns, fft.next_fast_len(int((1 + _FADE) * self.sampling.count) + 32, real=True)

    @property
    def wavenumbers(self) -> int:
        return self.padded[1] // 2 + 1

    def __call__(self, stack: np.ndarray) -> np.ndarray:
        """The image of a cube that fits in memory."""
        return self.join(self.migrate(self.split(stack), range(self.wavenumbers)))

    def split(self, inlines: np.ndarray) -> np.ndarray:
        return fft.rfft(inlines, self.padded[1], axis=1)

    def join(self, spectra: np.ndarray) -> np.ndarray:
        return fft.irfft(spectra, self.padded[1], axis=1)[:, : self.grid.shape[1]]

    def migrate(self, spectra: np.ndarray, wavenumbers: range) -> np.ndarray:
        """Migrates complex64 `spectra` in place, one plane at a time."""
        rows, columns, length = self.padded
        across = 2 * np.pi * fft.fftfreq(rows, self.grid.spacing[0])
        along = 2 * np.pi * fft.rfftfreq(columns, self.grid.spacing[1])
        # Zero frequency has no direction, and Nyquist no sign: both are left out.
        positive = np.arange(1, (length + 1) // 2)
        omega = 2 * np.pi * positive / (length * self.sampling.interval)
        to_time_zero = (np.exp(-1j * omega * self.sampling.start) / length).astype(np.complex64)
        layers = self._layers()
        widths = np.maximum(self.grid.shape, _LEAST_PADDING) * self.grid.spacing
        record = self.sampling.end, _FADE * self.sampling.count * self.sampling.interval
        for column, wavenumber in enumerate(along[wavenumbers]):
            sideways = np.maximum(np.abs(across) / widths[0], wavenumber / widths[1])
            for gather in range(spectra.shape[2]):
                plane = fft.fft2(spectra[:, column, gather], (rows, length))
                for row, waves in enumerate(plane):
                    ahead, back = waves[positive] * to_time_zero, waves[-positive] * to_time_zero.conj()
                    even, odd = ahead + back, 1j * (ahead - back)
                    parts = np.stack([even.real, even.imag, odd.real, odd.imag])
                    size = np.hypot(across[row], wavenumber)
                    image = waves[: self.sampling.count]
                    _descend(parts, omega, size, sideways[row], *layers, *record, image)
                images = fft.ifft(plane[:, : self.sampling.count], axis=0, overwrite_x=True)
                spectra[:, column, gather] = images[: len(spectra)]
        return spectra

    def plane_bytes(self) -> int:
        """What `migrate` needs beside its argument."""
        rows, _, length = self.padded
        return 3 * 8 * rows * length

    def plane_seconds(self) -> float:
        """Predicted CPU time for one wavenumber of one class."""
        rows, _, length = self.padded
        return rows * length / 2 * self.sampling.count * _SECONDS_PER_STEP

    def _layers(self) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """Thickness in τ, half the velocity, and eta, of each step from the surface to the last sample."""
        lead = int(np.ceil(abs(self.sampling.start) / self.sampling.interval)) + 1
        edges = np.r_[np.linspace(0, self.sampling.start, lead + 1), self.sampling.times()[1:]]
        middles = np.maximum((edges[1:] + edges[:-1]) / 2, 0)
        speeds = self.velocity.interval(middles) / 2
        etas = self.velocity.interval_eta(middles).astype(np.float32) if self.velocity.etas else None
        return np.diff(edges).astype(np.float32), speeds.astype(np.float32), etas


@cached(fastmath=True, error_model="numpy")
def _descend(
    parts: np.ndarray,
    omega: np.ndarray,
    wavenumber: float,
    sideways: float,
    steps: np.ndarray,
    speeds: np.ndarray,
    etas: np.ndarray | None,
    end: float,
    fade: float,
    image: np.ndarray,
) -> None:
    """Image of one wavenumber: the sum over ω > 0 of even cos φ + odd sin φ at each τ.

    `sideways` is the largest component of k, each over the cube's width in its direction. Without `etas`,
    numba leaves their branches out.
    """
    zero, one, grazing = np.float32(0), np.float32(1), np.float32(1e-8)
    half_omega, period = (omega / 2).astype(np.float32), (1 / omega).astype(np.float32)
    cos, sin = np.ones_like(period), np.zeros_like(period)
    # What is left of each wave's allowance of travel time and of distance; it fades as either nears 0.
    time_left = np.full_like(period, 1 + end / fade)
    room_left = np.full_like(period, 1 + 1 / _FADE)
    first = 0
    for layer in range(len(steps)):
        step, cutoff = steps[layer], np.float32(speeds[layer] * wavenumber)
        time_rate = np.float32(step / fade)
        room_rate = np.float32(step * speeds[layer] ** 2 * sideways / _FADE)
        twice = zero if etas is None else etas[layer] + etas[layer]
        lowest = cutoff if etas is None else cutoff * np.sqrt(one + twice)
        while first < len(omega) and (omega[first] <= lowest or min(time_left[first], room_left[first]) <= 0):
            first += 1
        real = imaginary = zero
        for n in range(np.uint64(first), np.uint64(len(omega))):
            if etas is not None:
                square = (cutoff * period[n]) * (cutoff * period[n])
                gain = one / (one - twice * square)
                cosine = np.sqrt(max(one - square * gain, grazing))
                lean = gain * gain / cosine  # the ray's tangent, over sin θ
                time_left[n] -= time_rate * (cosine + square * lean)
                room_left[n] -= room_rate * lean * period[n]
            else:
                cosine = np.sqrt(max(one - (cutoff * period[n]) * (cutoff * period[n]), grazing))
                secant = one / cosine
                time_left[n] -= time_rate * secant
                room_left[n] -= room_rate * secant * period[n]
            turn_cos, turn_sin = _double_angle(half_omega[n] * step * cosine)
            cos[n], sin[n] = cos[n] * turn_cos - sin[n] * turn_sin, cos[n] * turn_sin + sin[n] * turn_cos
            left = max(min(time_left[n], room_left[n], one), zero)
            weight = left * left * (np.float32(3) - left - left)
            real += weight * (parts[0, n] * cos[n] + parts[2, n] * sin[n])
            imaginary += weight * (parts[1, n] * cos[n] + parts[3, n] * sin[n])
        sample = layer - (len(steps) - len(image))
        if sample >= 0:
            image[sample] = complex(real, imaginary)


@numba.njit(inline="always", fastmath=True)
def _double_angle(half: np.float32) -> tuple[np.float32, np.float32]:
    """cos and sin of twice an angle within ±π/2, by Taylor series, which vectorise where libm does not."""
    one, square = np.float32(1), half * half
    cos = sin = one
    for n in (12, 10, 8, 6, 4, 2):
        cos = one - cos * square * np.float32(1 / (n * (n - 1)))
        sin = one - sin * square * np.float32(1 / (n * (n + 1)))
    sin *= half
    return cos * cos - sin * sin, (sin + sin) * cos
