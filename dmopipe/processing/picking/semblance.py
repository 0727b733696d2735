"""Velocity spectra and constant-velocity stacks of gathers that already have NMO, and perhaps DMO.

    semblance = (|Σ w a|² − Σ w² |a|²) / (Σ w |a|² − Σ w² |a|²)

The sums run over offset classes, with weights w that add to 1 and analytic traces a, read along a trial
moveout in place of the one applied.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

from dmopipe.geometry.sampling import Sampling
from dmopipe.kernels.jit import cached
from dmopipe.velocity.moveout import shortening

_UPSAMPLING = 8  # the nearest of these samples is within 1/16 of an interval
_WINDOW = 0.024  # s; short, since analytic traces have no zero crossings to bridge
_SLOPE_WINDOW = 0.08  # s; about the length of a wavelet
_BAND_SMOOTHING = 20.0  # Hz
_LEAST_SHARE = 0.01  # floor of the Wiener filter
# Energy under this share of a nearby event's is taken for its side lobes and DMO's residue, however coherent.
_FAINT, _FAINT_FADES = 0.03, 0.5  # share, s


@dataclass(frozen=True)
class Gathers:
    """Neighbouring bins, sorted into offset classes, with the NMO that was applied to them."""

    amplitude: np.ndarray  # (bin, class, time)
    weight: np.ndarray  # (class, time): each class's share of the traces, times its mute
    offsets: np.ndarray  # (class,) rms
    sampling: Sampling
    velocity: np.ndarray  # (time,) rms; infinite for traces without NMO
    heterogeneity: np.ndarray  # (time,) S of the shifted hyperbola; 1 is the plain one
    stretch_mute: float
    late: np.ndarray | float = 0.0  # (class, time): seconds by which each sample lies below its true time
    eta: np.ndarray | float = 0.0  # (time,) the excess eta of the NMO, which every trial moveout keeps


@dataclass(frozen=True)
class Spectrum:
    """Each measure is (time, velocity), summed over the bins."""

    times: np.ndarray
    velocities: np.ndarray
    semblance: np.ndarray  # of products of different classes only: 0 for noise at any fold, 1 at best
    power: np.ndarray  # of the stack's envelope
    gain: np.ndarray  # that power over what it would be for noise


def velocity_spectrum(gathers: Gathers, velocities: np.ndarray) -> Spectrum:
    """Bins are stacked apart and their powers summed, so dip does no harm."""
    return pooled_spectrum([gathers], velocities)


def pooled_spectrum(pool: Iterable[Gathers], velocities: np.ndarray) -> Spectrum:
    """One spectrum of the gathers of several places, which share a sampling."""
    sums: Any = 0.0
    for gathers in pool:
        rescan, sampling = Rescan(gathers, denoise=bool(np.isfinite(gathers.velocity[0]))), gathers.sampling
        sums = sums + np.stack([rescan.along(velocity)[1] for velocity in velocities], axis=2)
    stacked, alone, total = (_smoothed(each, _WINDOW / sampling.interval) for each in sums)
    faint = _FAINT * _decaying_envelope(total.max(axis=1), _FAINT_FADES / sampling.interval)[:, None]
    semblance = np.maximum(stacked - alone, 0) / (total - alone + faint)
    return Spectrum(sampling.times(), velocities, semblance, stacked, stacked / (alone + 1e-3 * faint))


def constant_velocity_stacks(gathers: Gathers, velocities: np.ndarray) -> np.ndarray:
    """The stack (velocity, bin, time) with each velocity in place of the one applied."""
    rescan = Rescan(gathers, denoise=False)
    return np.array([rescan.along(velocity)[0].real.T for velocity in velocities])


def steepness(stack: np.ndarray, spacing: np.ndarray, interval: float) -> np.ndarray:
    """The slope (time,) of the events in a stack (row, column, time), in seconds per unit of distance.

    It is the turn of phase from bin to bin over that from sample to sample, so it must not be aliased.
    """
    count = stack.shape[2]
    analytic = fft.ifft(fft.rfft(stack.astype(float), count + 32), count + 32)[..., : count + 1]
    here = analytic[..., :-1]
    pairs = (here[1:], here[:-1]), (here[:, 1:], here[:, :-1]), (analytic[..., 1:], here)
    products = np.transpose([(one * other.conj()).sum(axis=(0, 1)) for one, other in pairs])
    across, along, down = np.angle(_smoothed(products, _SLOPE_WINDOW / interval)).T
    return np.hypot(across / spacing[0], along / spacing[1]) * interval / np.maximum(down, 1e-3)


class Rescan:
    """Reads gathers along other moveout curves than the one that flattened them."""

    def __init__(self, gathers: Gathers, *, denoise: bool) -> None:
        self._gathers, count = gathers, gathers.sampling.count
        self._times = gathers.sampling.times()
        true = self._times - gathers.late
        apex = np.maximum(true, 0) / gathers.heterogeneity
        direct = gathers.offsets[:, None] * np.interp(true, self._times, 1 / gathers.velocity)
        if np.any(gathers.eta):
            eta = np.interp(true, self._times, np.broadcast_to(gathers.eta, count))
            direct = direct * np.sqrt(shortening(true, direct, eta))
        arrivals = true - apex + np.sqrt(apex**2 + direct**2 / gathers.heterogeneity)
        self._recorded = np.maximum.accumulate(arrivals, axis=1)
        length = fft.next_fast_len(count + 32, real=True)
        spectra = fft.rfft(gathers.amplitude, length).transpose(1, 2, 0)
        if denoise:
            spectra *= _signal_share(spectra, _BAND_SMOOTHING * length * gathers.sampling.interval)[:, None]
        # (class, fine time, bin). Dropping the negative frequencies gives the analytic trace.
        analytic = np.empty((len(spectra), _UPSAMPLING * count, len(gathers.amplitude)), np.complex64)
        for part, spectrum in zip(analytic, spectra, strict=True):
            part[:] = 2 * _UPSAMPLING * fft.ifft(spectrum, _UPSAMPLING * length, axis=0)[: len(part)]
        self._parts = analytic.view(np.float32)
        self._energy = _power(self._parts)
        self._weight = np.ascontiguousarray(gathers.weight, dtype=float)

    def along(self, velocity: float) -> tuple[np.ndarray, np.ndarray]:
        """The analytic stack (time, bin); and (3, time) its power, that of noise, and the classes' mean."""
        gathers, count = self._gathers, len(self._times)
        stack, sums = np.zeros((count, self._parts.shape[2]), np.float32), np.zeros((3, count))
        direct = gathers.offsets[:, None] / velocity
        if np.any(gathers.eta):
            direct = direct * np.sqrt(shortening(self._times, direct, gathers.eta))
        curves = (direct, self._times, gathers.heterogeneity, float(gathers.stretch_mute))
        _add_classes(self._parts, self._energy, self._weight, self._recorded, *curves, stack, sums)
        weight, alone, total = sums
        weight = np.maximum(weight, 1e-9)
        stack /= weight[:, None]
        return stack.view(np.complex64), np.array([_power(stack), alone / weight**2, total / weight])

    def lags(self, arrivals: np.ndarray, time: float) -> tuple[np.ndarray, np.ndarray]:
        """Seconds by which an event of this NMO time is late on its `arrivals` (class,), and their weights.

        A lag is the class's phase against the stack, so it must be under half a period.
        """
        count, step = len(self._times), self._gathers.sampling.interval / 2
        window = arrivals[:, None] + np.arange(-_WINDOW / 2, _WINDOW / 2 + step, step)
        pairs = zip(window, self._recorded, strict=True)
        places = np.array([np.interp(wanted, held, np.arange(count)) for wanted, held in pairs])
        kinds = np.arange(len(places))[:, None]
        waves = self._parts.view(np.complex64)[kinds, np.rint(_UPSAMPLING * places).astype(int)].astype(
            complex
        )
        weights = self._weight[kinds, np.rint(places).astype(int)].min(axis=1)
        weights *= (window[:, -1] < self._recorded[:, -1]) & (arrivals <= self._gathers.stretch_mute * time)
        stack = np.tensordot(weights, waves, 1)
        frequency = max(np.angle(np.vdot(stack[:-1], stack[1:])) / step, 1.0)
        products = np.tensordot(waves, stack.conj(), 2)
        return -np.angle(products) / frequency, weights * np.abs(products)


@cached(error_model="numpy")
def _add_classes(
    parts: np.ndarray,
    energy: np.ndarray,
    weights: np.ndarray,
    recorded: np.ndarray,
    direct: np.ndarray,
    times: np.ndarray,
    heterogeneity: np.ndarray,
    stretch_mute: float,
    stack: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Sum along shifted hyperbolas. `direct` (class, 1 or time) is offset over the trial velocity."""
    for kind in range(len(direct)):
        held, at = recorded[kind], 0
        for sample in range(len(times)):
            time, shift = times[sample], 1 / heterogeneity[sample]
            apex = max(time, 0.0) * shift
            arrival = (
                time - apex + np.sqrt(apex**2 + direct[kind, min(sample, direct.shape[1] - 1)] ** 2 * shift)
            )
            if not held[0] <= arrival <= min(held[-1], stretch_mute * time):
                continue
            while held[at + 1] < arrival:
                at += 1
            while held[at] > arrival:
                at -= 1
            place = at + (arrival - held[at]) / max(held[at + 1] - held[at], 1e-12)
            weight, fine = weights[kind, int(place + 0.5)], int(_UPSAMPLING * place + 0.5)
            sums[0, sample] += weight
            sums[1, sample] += weight**2 * energy[kind, fine]
            sums[2, sample] += weight * energy[kind, fine]
            factor = np.float32(weight)
            for part in range(stack.shape[1]):
                stack[sample, part] += factor * parts[kind, fine, part]


def _signal_share(spectra: np.ndarray, smoothing: float) -> np.ndarray:
    """A Wiener filter from spectra (class, frequency, bin), signal being what neighbouring classes share."""
    spectra = spectra / (np.abs(spectra).max() + 1e-30)
    shared, total = (
        _smoothed((spectra[1:] * other.conj()).real.sum(axis=(0, 2))[:, None], smoothing)[:, 0]
        for other in (spectra[:-1], spectra[1:])
    )
    share = np.clip(shared / (total + 1e-30), 0, 1) + _LEAST_SHARE
    return share / share.max()


def _power(parts: np.ndarray) -> np.ndarray:
    """Summed over the bins, in double precision since amplitudes come in any unit."""
    return np.einsum("...b,...b->...", parts, parts, dtype=float)


def _smoothed(panel: np.ndarray, samples: float) -> np.ndarray:
    half = int(np.ceil(samples / 2))
    taper = np.hanning(2 * half + 3)[1:-1]
    padded = np.pad(panel, ((half, half), (0, 0)))
    return np.lib.stride_tricks.sliding_window_view(padded, len(taper), axis=0) @ (taper / taper.sum())


def _decaying_envelope(energy: np.ndarray, samples: float) -> np.ndarray:
    """The least curve above the energy that falls by no more than a factor e in this many samples."""
    level, ramp = np.log(energy + 1e-200), np.arange(len(energy)) / samples
    after = np.maximum.accumulate(level + ramp) - ramp
    before = np.maximum.accumulate((level - ramp)[::-1])[::-1] + ramp
    return np.exp(np.maximum(before, after))
