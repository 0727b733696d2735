"""One band's operator as a table of shift s(α) and tapered weight w(α), with an aperture by offset group."""

from dataclasses import dataclass

import numpy as np

from dmopipe.engines.stretch import Stretch
from dmopipe.operators.weights import WEIGHTS
from dmopipe.processing.imaging import Imaging
from dmopipe.processing.nmo import longest_live_offset

KNOTS = 128  # intervals of the kernel's table

# Seconds of upward shift, set by hand so that any offset keeps a few Fresnel zones of a land wavelet.
_LEAST_OPEN = 0.04
_TAPER = 0.12  # its echo, a ghost above a flat event, grows as the inverse square of this
_EARLY = 0.9  # s; above this the taper grows, up to twice, since NMO has stretched the wavelet most
_FILTER = 0.24  # length of the shaping filter

# Ends of the offset groups, as shares of the longest live offset. The shaping filter is designed for the
# first group; the wider apertures of the others change a flat event only at the lowest frequencies.
_GROUPS = np.linspace(0.5, 1, 13)
_WIDEST = 0.92  # of the α at which the curve turns vertical
_RICKER_FREQUENCY = 20.0  # Hz: peak, after NMO stretch, of the wavelet for which illumination is exact


@dataclass(frozen=True)
class Curve:
    """One limb of the operator, from α = 0 outward. Shifts are in samples of the band."""

    alpha: np.ndarray
    shift: np.ndarray
    offsets: np.ndarray  # the longest offset of each group
    apertures: np.ndarray  # the α at which each group ends
    weights: np.ndarray  # (group, α), per unit α and tapered
    filter_length: int
    ricker_frequency: float  # radians a sample

    @property
    def height(self) -> int:
        return int(self.shift[-1]) + 1

    @property
    def chord(self) -> float:
        """The longest step in α over which the curve may be taken as straight."""
        return float(self.alpha[1] / np.sqrt(2 * self.shift[1]))

    @property
    def widest(self) -> int:
        """A bound on the samples of shift that one chord spans."""
        return 2 + int((self.shift[-1] - self.shift[-2]) / self.alpha[1] * self.chord)

    def offset_group(self, offsets: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.offsets[:-1], offsets)

    def aperture(self, offsets: np.ndarray) -> np.ndarray:
        return self.apertures[self.offset_group(offsets)]

    def integral(self, values: np.ndarray) -> np.ndarray:
        """Running integral over α, along the last axis."""
        areas = self.alpha[1] * (values[..., 1:] + values[..., :-1]) / 2
        return np.cumsum(np.insert(areas, 0, 0, axis=-1), axis=-1)

    def flat_response(self, size: int) -> np.ndarray:
        """What spreading does to a flat event, at the frequencies of a real FFT of this size."""
        fine = 16
        edges = (np.arange(fine * self.height + 2) - 0.5).clip(0) / fine
        # α grows as the square root of the shift, so that is the variable to interpolate in.
        density = np.diff(np.interp(np.sqrt(edges), np.sqrt(self.shift), 2 * self.integral(self.weights[0])))
        return np.fft.rfft(density, fine * size)[: size // 2 + 1].conj()


def tabulate(imaging: Imaging, stretch: Stretch, top: float, bottom: float, step: float) -> Curve:
    """The curve for NMO times from `top` to `bottom`, wide enough for any dip at any live offset."""
    operator = imaging.operator
    top = max(top, stretch.knee)
    bottom = max(bottom, top)
    middle = float(np.sqrt(top * bottom))
    # Data sampled finer than 1 ms has shorter wavelets than land surveys do.
    scale = min(1.0, imaging.sampling.interval / 1e-3)
    pace = scale * float(stretch.rate(top))

    offsets = _GROUPS * float(longest_live_offset(imaging, np.array(bottom)))
    alpha = np.linspace(0, _WIDEST * operator.widest(middle), 1025)
    shift = operator.shift(alpha, middle)
    steepest = [_steepest(imaging, stretch, time, offsets, alpha, shift) for time in (top, middle, bottom)]
    open_to = np.maximum(np.max(steepest, axis=0), _LEAST_OPEN * pace)
    closed = np.minimum(open_to + _TAPER * np.clip(_EARLY / top, 1, 2) * pace, shift[-1])
    open_to, apertures = np.minimum(open_to, 0.85 * closed), np.interp(closed, shift, alpha)

    alpha = np.linspace(0, apertures[-1], 8 * KNOTS + 1)
    shift = operator.shift(alpha, middle)
    tapers = np.cos(np.pi / 2 * np.clip((shift - open_to[:, None]) / (closed - open_to)[:, None], 0, 1)) ** 2
    weights = WEIGHTS[imaging.weight](operator, alpha, middle) * tapers
    peak = min(_RICKER_FREQUENCY / scale, imaging.passband / 2.5)
    ricker = 2 * np.pi * peak * step / float(stretch.rate(middle))
    return Curve(alpha, shift / step, offsets, apertures, weights, int(_FILTER * pace / step), ricker)


def _steepest(
    imaging: Imaging, stretch: Stretch, time: float, offsets: np.ndarray, alpha: np.ndarray, shift: np.ndarray
) -> np.ndarray:
    """The shift at which each offset, cut to the longest live one, reaches the steepest real slope."""
    half_offsets = np.minimum(offsets, longest_live_offset(imaging, np.array(time))) / 2
    arrival = stretch.time(stretch.u(time) - shift)
    slope_by_half_offset = np.maximum.accumulate(np.gradient(shift, alpha) / stretch.rate(arrival))
    return np.interp(imaging.operator.steepest_slope(time) * half_offsets, slope_by_half_offset, shift)
