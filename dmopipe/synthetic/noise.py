"""What a raw land record holds besides reflections. Amplitudes are relative to a reflection at 1 s."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from dmopipe.geometry.sampling import Sampling
from dmopipe.synthetic.near_surface import chance

_ROLL_REFERENCE = 100.0  # metres of offset at which ground roll has its stated amplitude
_ROLL_ONSET = 1.5  # periods from the shot to the peak of the pulse
_ROLL_QUALITY = 40.0  # Q of loose ground
_ROLL_STEP = 2.0  # metres between tabulated offsets: under a tenth of the shortest strong wavelength
_ROLL_TABLE = 2**24  # samples at most; a very long record gets a coarser step
_THIRD_HARMONIC = 0.3  # of the hum, as transformers make it
_NOISY = 25.0  # a noisy trace's background over the others'
_SPIKE_SIZES = (30.0, 300.0)
_HUMS, _HUM_SIZE, _HUM_PHASE, _SPIKED, _SPIKE_TIME, _SPIKE_SIZE, _IS_NOISY = range(10, 17)  # random streams


@dataclass(frozen=True)
class FieldNoise:
    """The defaults make a poor but ordinary record. Zero turns a part off."""

    first_breaks: float = 1.5  # the direct wave, which spreads like a reflection
    ground_roll: float = 25.0  # its peak at 100 m of offset
    roll_velocities: tuple[float, float] = (330.0, 750.0)  # phase velocity of the shortest and longest waves
    roll_frequency: float = 9.0  # Hz at the peak of its spectrum
    hum: float = 2.0  # at the worst receiver
    hum_frequency: float = 50.0
    humming: float = 0.15  # share of the receivers
    background: float = 0.15  # deviation of white noise
    noisy: float = 0.015  # share of the traces
    spiked: float = 0.01  # share of the traces

    def loudness(self, source: np.ndarray, receiver: np.ndarray, seed: int) -> np.ndarray:
        """The deviation of each trace's white noise."""
        is_noisy = chance(np.hstack([source, receiver]), seed, _IS_NOISY) < self.noisy
        return self.background * np.where(is_noisy, _NOISY, 1.0)

    def add_ground_roll(
        self, amplitude: np.ndarray, offset: np.ndarray, gain: np.ndarray, sampling: Sampling
    ) -> None:
        if self.ground_roll:
            table, step = _ground_roll(self, sampling)
            waves = table[np.minimum(np.rint(offset / step).astype(int), len(table) - 1)]
            waves *= gain.astype(np.float32)[:, None]
            amplitude += waves

    def add_electrical(
        self, amplitude: np.ndarray, source: np.ndarray, receiver: np.ndarray, sampling: Sampling, seed: int
    ) -> None:
        """Hum and spikes, which enter by the cable, so a station's gain does not scale them."""
        rows = np.flatnonzero(chance(receiver, seed, _HUMS) < self.humming)
        size = self.hum * (0.25 + 0.75 * chance(receiver[rows], seed, _HUM_SIZE))
        phase = 2 * np.pi * chance(source[rows], seed, _HUM_PHASE)  # of the mains when the shot is fired
        for harmonic, share in ((1, 1.0), (3, _THIRD_HARMONIC)):
            frequency = harmonic * self.hum_frequency
            if frequency < 0.5 / sampling.interval:  # the recorder's anti-alias filter takes the rest
                turn = 2 * np.pi * frequency * sampling.times()
                for wave in (np.cos, np.sin):
                    weight = (share * size * wave(harmonic * phase)).astype(np.float32)
                    amplitude[rows] += weight[:, None] * wave(turn).astype(np.float32)

        ends = np.hstack([source, receiver])
        rows = np.flatnonzero(chance(ends, seed, _SPIKED) < self.spiked)
        samples = (chance(ends[rows], seed, _SPIKE_TIME) * sampling.count).astype(int)
        signed, (least, most) = 2 * chance(ends[rows], seed, _SPIKE_SIZE) - 1, _SPIKE_SIZES
        amplitude[rows, samples] += np.sign(signed) * least * (most / least) ** np.abs(signed)


@lru_cache(maxsize=1)
def _ground_roll(noise: FieldNoise, sampling: Sampling) -> tuple[np.ndarray, float]:
    """A Rayleigh wave (offset, time), and the step in offset. The last row is beyond its reach, and empty.

    Long waves feel the faster ground below, so phase velocity falls with frequency and the pulse draws out
    into a train. It spreads over a circle, as 1 / sqrt(offset), and is absorbed along the way.
    """
    slow, fast = noise.roll_velocities
    peak, end = noise.roll_frequency, max(sampling.end, 0.0)
    margin = 4 / peak  # seconds; longer than the pulse
    length = fft.next_fast_len(int((end + 4 * margin) / sampling.interval) + sampling.count, real=True)
    frequency = fft.rfftfreq(length, sampling.interval)
    wavenumber = frequency / (slow + (fast - slow) / (1 + (frequency / peak) ** 2))  # cycles per metre
    group_slowness = np.gradient(wavenumber, frequency)
    spectrum = (frequency / peak) ** 3 * np.exp(-1.5 * (frequency / peak) ** 2)

    def wave(offset: float, start: float) -> np.ndarray:
        travel = offset * group_slowness
        # What arrives after the record has ended must not wrap around to its start.
        heard = np.clip((end + 2 * margin - travel) / margin, 0, 1)
        size = spectrum * heard * np.exp(-np.pi * frequency * travel / _ROLL_QUALITY)
        cycles = wavenumber * offset + frequency * (_ROLL_ONSET / peak - start)
        return fft.irfft(size * np.exp(-2j * np.pi * cycles), length) / np.sqrt(max(offset, slow / peak))

    reach = fast * end
    step = max(_ROLL_STEP, reach * sampling.count / _ROLL_TABLE)
    table = np.zeros((int(reach / step) + 2, sampling.count), np.float32)
    scale = noise.ground_roll / max(np.abs(wave(_ROLL_REFERENCE, 0.0)).max(), 1e-30)
    for row in range(len(table) - 1):
        table[row] = scale * wave(row * step, sampling.start)[: sampling.count]
    return table, step
