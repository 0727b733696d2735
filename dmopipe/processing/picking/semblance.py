"""Velocity spectra and constant-velocity stacks of gathers that already have NMO, and perhaps DMO.

Undoing that NMO and applying a trial one is a single change of the time axis, so each is one lookup.
"""

from dataclasses import dataclass

import numpy as np

from dmopipe.geometry.sampling import Sampling

_UPSAMPLING = 8  # the nearest of these samples is within 1/16 of an interval
_WINDOW = 0.024  # s; short, since analytic traces have no zero crossings to bridge
_BAND_SMOOTHING = 20.0  # Hz
_LEAST_SHARE = 0.01
# Energy under this share of a nearby event's is taken for its side lobes and DMO's residue, however coherent.
_FAINT, _FAINT_FADES = 0.03, 0.5  # share, s


@dataclass(frozen=True)
class Gathers:
    """Neighbouring bins, sorted into offset classes, with the NMO that was applied to them."""

    amplitude: np.ndarray  # (bin, class, time)
    weight: np.ndarray  # (class, time): each class's share of the traces, times its mute
    offsets: np.ndarray  # (class,) rms
    sampling: Sampling
    velocity: np.ndarray  # (time,) rms
    heterogeneity: np.ndarray  # (time,) S of the shifted hyperbola; 1 is the plain one
    stretch_mute: float


@dataclass(frozen=True)
class Spectrum:
    """Each measure is (time, velocity), summed over the bins."""

    times: np.ndarray
    velocities: np.ndarray
    semblance: np.ndarray  # of products of different classes only: 0 for noise at any fold, 1 at best
    power: np.ndarray  # of the stack's envelope
    gain: np.ndarray  # that power over what it would be for noise


def velocity_spectrum(gathers: Gathers, velocities: np.ndarray) -> Spectrum:
    """Semblance of analytic traces. Bins are stacked apart and their powers summed, so dip does no harm."""
    rescan, sampling = _Rescan(gathers, denoise=True), gathers.sampling
    energy = _power(rescan.analytic)
    stacked, alone, total = np.zeros((3, sampling.count, len(velocities)))
    for trial, velocity in enumerate(velocities):
        places, weight = rescan.lookup(velocity)
        stacked[:, trial] = _power(rescan.stack(places, weight))
        alone[:, trial] = (weight**2 * energy[places]).sum(axis=0)
        total[:, trial] = (weight * energy[places]).sum(axis=0)
    stacked, alone, total = (_smoothed(each, _WINDOW / sampling.interval) for each in (stacked, alone, total))
    faint = _FAINT * _afterglow(total.max(axis=1), _FAINT_FADES / sampling.interval)[:, None]
    semblance = np.maximum(stacked - alone, 0) / (total - alone + faint)
    return Spectrum(sampling.times(), velocities, semblance, stacked, stacked / (alone + 1e-3 * faint))


def constant_velocity_stacks(gathers: Gathers, velocities: np.ndarray) -> np.ndarray:
    """The stack (velocity, bin, time) with each velocity in place of the one applied."""
    rescan = _Rescan(gathers, denoise=False)
    return np.array([rescan.stack(*rescan.lookup(velocity)).real.T for velocity in velocities])


class _Rescan:
    """Reads gathers along other moveout curves than the one that flattened them."""

    def __init__(self, gathers: Gathers, *, denoise: bool) -> None:
        self._gathers, count = gathers, gathers.sampling.count
        self._times = gathers.sampling.times()
        self._samples = np.arange(count)
        self._recorded = np.maximum.accumulate(self._arrivals(gathers.velocity), axis=1)
        self._starts = np.arange(len(gathers.offsets))[:, None] * count
        length = 1 << (count + 32).bit_length()
        spectra = np.fft.rfft(gathers.amplitude, length).transpose(1, 2, 0)
        if denoise:
            spectra *= _signal_share(spectra, _BAND_SMOOTHING * length * gathers.sampling.interval)[:, None]
        # (class and fine time, bin). Dropping the negative frequencies gives the analytic trace.
        self.analytic = np.empty((len(spectra) * _UPSAMPLING * count, len(gathers.amplitude)), np.complex64)
        for part, spectrum in zip(np.split(self.analytic, len(spectra)), spectra, strict=True):
            part[:] = 2 * _UPSAMPLING * np.fft.ifft(spectrum, _UPSAMPLING * length, axis=0)[: len(part)]

    def lookup(self, velocity: float) -> tuple[np.ndarray, np.ndarray]:
        """Rows of `analytic` (class, time) on the curves of this velocity, and weights that sum to 1 or 0."""
        arrivals = self._arrivals(velocity)
        samples = np.array(
            [np.interp(*pair, self._samples) for pair in zip(arrivals, self._recorded, strict=True)]
        )
        live = (arrivals >= self._recorded[:, :1]) & (arrivals <= self._recorded[:, -1:])
        live &= arrivals <= self._gathers.stretch_mute * self._times
        weight = live * self._gathers.weight.ravel()[self._starts + np.rint(samples).astype(np.intp)]
        weight /= np.maximum(weight.sum(axis=0), 1e-9)
        places = _UPSAMPLING * self._starts + np.rint(_UPSAMPLING * samples).astype(np.intp)
        return places, weight.astype(np.float32)

    def stack(self, places: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """Analytic traces (time, bin)."""
        parts = self.analytic.view(np.float32).take(places.T, axis=0)
        return (weight.T[:, None] @ parts)[:, 0].view(np.complex64)

    def _arrivals(self, velocity: np.ndarray | float) -> np.ndarray:
        """Recorded time (class, time)."""
        heterogeneity = self._gathers.heterogeneity
        apex, direct = np.maximum(self._times, 0) / heterogeneity, self._gathers.offsets[:, None] / velocity
        return self._times - apex + np.sqrt(apex**2 + direct**2 / heterogeneity)


def _signal_share(spectra: np.ndarray, smoothing: float) -> np.ndarray:
    """A Wiener filter from spectra (class, frequency, bin), signal being what neighbouring classes share."""
    spectra = spectra / (np.abs(spectra).max() + 1e-30)
    shared, total = (
        _smoothed((spectra[1:] * other.conj()).real.sum(axis=(0, 2))[:, None], smoothing)[:, 0]
        for other in (spectra[:-1], spectra[1:])
    )
    share = np.clip(shared / (total + 1e-30), 0, 1) + _LEAST_SHARE
    return share / share.max()


def _power(analytic: np.ndarray) -> np.ndarray:
    """Summed over the bins, in double precision since amplitudes come in any unit."""
    parts = analytic.view(np.float32)
    return np.einsum("tb,tb->t", parts, parts, dtype=float)


def _smoothed(panel: np.ndarray, samples: float) -> np.ndarray:
    half = int(np.ceil(samples / 2))
    taper = np.hanning(2 * half + 3)[1:-1]
    padded = np.pad(panel, ((half, half), (0, 0)))
    return np.lib.stride_tricks.sliding_window_view(padded, len(taper), axis=0) @ (taper / taper.sum())


def _afterglow(energy: np.ndarray, samples: float) -> np.ndarray:
    """The least curve above the energy that falls by no more than a factor e in this many samples."""
    level, ramp = np.log(energy + 1e-200), np.arange(len(energy)) / samples
    after = np.maximum.accumulate(level + ramp) - ramp
    before = np.maximum.accumulate((level - ramp)[::-1])[::-1] + ramp
    return np.exp(np.maximum(before, after))
