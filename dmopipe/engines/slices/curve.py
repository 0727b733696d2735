"""One band's operator as a table: where along the offset, how far up, and how much."""

from dataclasses import dataclass

import numpy as np

from dmopipe.engines.base import Imaging
from dmopipe.engines.nmo import longest_live_offset
from dmopipe.engines.stretch import Stretch
from dmopipe.operators.weights import WEIGHTS

KNOTS = 128  # intervals of the kernel's table

# Seconds of upward shift. The aperture keeps a few Fresnel zones of a land wavelet at any offset.
_LEAST_OPEN = 0.04
_TAPER = 0.12  # any shorter, and the chords of short offsets cut it into visible stairs
_EARLY = 0.02  # the taper starts so gently that it may begin this far inside the steepest dip
_FILTER = 0.24
_WIDEST = 0.92  # of the α at which the curve turns vertical
_LIGHT_FREQUENCY = 20.0  # peak, after NMO stretch, of the wavelet for which illumination is exact


@dataclass(frozen=True)
class Curve:
    """One limb of the operator, from α = 0 to its aperture. Shifts are in samples of the band.

    Every offset has the same aperture in α, so a flat event comes out the same from every trace, and
    one filter restores it.
    """

    alpha: np.ndarray
    shift: np.ndarray
    weight: np.ndarray  # per unit α, tapered
    filter_length: int
    light_frequency: float  # radians a sample

    @property
    def aperture(self) -> float:
        return float(self.alpha[-1])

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

    def integral(self, values: np.ndarray) -> np.ndarray:
        """Running integral over α, at the `KNOTS` + 1 knots of a table."""
        return _running_integral(values, self.alpha)[:: (len(self.alpha) - 1) // KNOTS]

    def flat_response(self, size: int) -> np.ndarray:
        """What spreading does to a flat event, at the frequencies of a real FFT of this size."""
        fine = 32
        cumulative = 2 * _running_integral(self.weight, self.alpha)
        edges = (np.arange(fine * self.height + 2) - 0.5).clip(0) / fine
        # α grows as the square root of the shift, so that is the variable to interpolate in.
        density = np.diff(np.interp(np.sqrt(edges), np.sqrt(self.shift), cumulative))
        return np.fft.rfft(density, fine * size)[: size // 2 + 1].conj()


def tabulate(imaging: Imaging, stretch: Stretch, top: float, bottom: float, step: float) -> Curve:
    """The curve for NMO times from `top` to `bottom`, wide enough for any dip at any live offset."""
    operator = imaging.operator
    top = max(top, stretch.knee)
    bottom = max(bottom, top)
    middle = float(np.sqrt(top * bottom))
    # Data sampled finer than 1 ms has shorter wavelets than land surveys do.
    pace = float(stretch.rate(top)) * min(1.0, imaging.sampling.interval / 1e-3)

    alpha = np.linspace(0, _WIDEST * operator.widest(middle), 1025)
    shift = operator.shift(alpha, middle)
    steepest = max(_steepest(imaging, stretch, time, alpha, shift) for time in (top, middle, bottom))
    open_to = max(steepest - _EARLY * pace, _LEAST_OPEN * pace)
    closed = min(open_to + _TAPER * pace, shift[-1])
    open_to = min(open_to, 0.85 * closed)

    alpha = np.interp(closed, shift, alpha) * np.linspace(0, 1, 8 * KNOTS + 1)
    shift = operator.shift(alpha, middle)
    taper = np.cos(np.pi / 2 * np.clip((shift - open_to) / (closed - open_to), 0, 1)) ** 2
    weight = WEIGHTS[imaging.weight](operator, alpha, middle) * taper
    frequency = min(_LIGHT_FREQUENCY * max(1.0, 1e-3 / imaging.sampling.interval), imaging.passband / 2.5)
    light = 2 * np.pi * frequency * step / float(stretch.rate(middle))
    return Curve(alpha, shift / step, weight, int(_FILTER * pace / step), light)


def _steepest(imaging: Imaging, stretch: Stretch, time: float, alpha: np.ndarray, shift: np.ndarray) -> float:
    """The shift at which the operator of the longest unmuted offset reaches the steepest real slope."""
    half_offset = float(longest_live_offset(imaging, np.array(time))) / 2
    arrival = stretch.time(stretch.u(time) - shift)
    moved = np.gradient(shift, alpha) / stretch.rate(arrival)
    steep_enough = moved >= imaging.operator.steepest_slope(time) * half_offset
    return float(shift[steep_enough.argmax() if steep_enough.any() else -1])


def _running_integral(values: np.ndarray, over: np.ndarray) -> np.ndarray:
    return np.r_[0, np.cumsum(np.diff(over) * (values[1:] + values[:-1]) / 2)]
