"""Log-stretch DMO by Fourier transform (Notfors and Godfrey, 1987), on a line's common-offset sections.

In Hale and Artley's stretched time u the operator is a convolution, so it is a product in (k, ω). A wave
meets the curve s(α) where s′(α) = q = k h / ω, and is delayed by q α − s(α). That is the curve's exact
phase, squeeze factor S included: Hale and Artley's eq. 12 needs a second factor of 0.6 to approach it.
"""

from functools import cached_property

import numpy as np
from scipy import fft

from dmopipe.engines.reference.sections import SectionEngine
from dmopipe.engines.stretch import Stretch
from dmopipe.kernels.sinc import resample
from dmopipe.operators.weights import WEIGHTS, curvatures
from dmopipe.processing.imaging import Imaging

# The operator fades from half this slope q, so that nothing rises far enough to wrap around. A vertical
# reflector that passes the usual stretch mute has q = 1.7.
_STOPPED = 8.0
_HIGHEST = 1.1  # the ellipse's rise in u at that slope; squeezed curves rise less
_ANCHORS = (0.2, 0.45, 0.7, 1.0)  # shares of the record
_SECONDS_PER_SAMPLE = 4e-8  # of the stretched section


class LogStretchDmo:
    """DMO of whole, regular sections with the sampling, operator and weight of one job.

    One product can apply only one curve. Where S changes with time, a few curves are applied and blended.
    """

    def __init__(self, imaging: Imaging) -> None:
        operator, sampling = imaging.operator, imaging.sampling
        stretch, times = Stretch(operator, sampling), sampling.times()
        anchors = np.maximum(np.quantile(times, _ANCHORS), sampling.interval)
        if operator.widest(anchors[0]) == operator.widest(anchors[-1]):
            anchors = anchors.mean(keepdims=True)
        self._curves = [_curve(imaging, time) for time in anchors]
        self._shares = [np.interp(times, anchors, hat).astype(np.float32) for hat in np.eye(len(anchors))]

        step = sampling.interval * float(stretch.rate(times).min())
        self._unstretch = (stretch.u(times) - stretch.u(times[0])) / step
        stretched = stretch.u(times[0]) + step * np.arange(int(self._unstretch[-1]) + 8)
        self._stretch = (stretch.time(stretched) - sampling.start) / sampling.interval
        self._length = fft.next_fast_len(len(stretched) + int(_HIGHEST / step), real=True)
        self._omega = np.maximum(2 * np.pi * fft.rfftfreq(self._length, step), 1e-9)

    @property
    def trace_seconds(self) -> float:
        return _SECONDS_PER_SAMPLE * self._length * len(self._curves)

    def __call__(self, section: np.ndarray, half_offset: float) -> np.ndarray:
        """A (column, time) section after DMO; `half_offset` is in columns. The sides wrap around."""
        columns = fft.next_fast_len(len(section))
        spectrum = fft.rfft2(resample(section, self._stretch), (columns, self._length))
        wanted = np.divide.outer(2 * np.pi * fft.rfftfreq(columns) * half_offset, self._omega)
        unsigned = np.minimum(np.arange(columns), columns - np.arange(columns))
        result = np.zeros(section.shape, np.float32)
        for (slope, delay, gain), share in zip(self._curves, self._shares, strict=True):
            phase = (np.interp(wanted, slope, delay) * self._omega).astype(np.float32)
            turn = np.cos(phase) - 1j * np.sin(phase)
            response = np.interp(wanted, slope, gain).astype(np.float32) * turn
            moved = fft.irfft2(spectrum * response[unsigned], (columns, self._length))
            result += share * resample(moved[: len(section)], self._unstretch)
        return result


def _curve(imaging: Imaging, time: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rising slopes q, and the delay and the gain of a wave of each."""
    operator = imaging.operator
    alpha = np.linspace(0, 0.998 * operator.widest(time), 2048)
    shift = operator.shift(alpha, time)
    slope = np.r_[0, np.gradient(shift, alpha, edge_order=2)[1:]]
    stopped = min(_STOPPED, slope[-1])
    fading = np.sin(np.pi / 2 * np.interp(slope, (stopped / 2, stopped), (1, 0))) ** 2
    # A pure phase would weight the operator by the root of its curvature.
    gain = WEIGHTS[imaging.weight](operator, alpha, time) / np.sqrt(curvatures(operator, alpha, time)[0])
    return slope, slope * alpha - shift, fading * gain / gain[0]


class FourierEngine(SectionEngine):
    def transform(self, section: np.ndarray, offset: float) -> np.ndarray:
        return self._dmo(section, offset / 2 / self.imaging.grid.bin[0])

    def sample_cost(self) -> float:
        return self._dmo.trace_seconds / self.imaging.sampling.count

    @cached_property
    def _dmo(self) -> LogStretchDmo:
        return LogStretchDmo(self.imaging)
