"""Log-stretch DMO by Fourier transform (Notfors and Godfrey, 1987), on a line's common-offset sections.

In Hale and Artley's stretched time u the operator is a convolution, so it is a product in (k, ω). A wave
meets the curve s(α) where s′(α) = q = k h / ω, and is delayed by q α − s(α). That is the curve's exact
phase, squeeze factor S included: Hale and Artley's eq. 12 needs a second factor of 0.6 to approach it.
"""

from functools import cached_property

import numpy as np
from scipy import fft

from dmopipe.engines.base import Imaging
from dmopipe.engines.sections import SectionEngine
from dmopipe.engines.sinc import resample
from dmopipe.engines.stretch import Stretch
from dmopipe.operators.weights import WEIGHTS, curvatures

# Slopes q between which the operator fades, so that nothing rises far enough to wrap around. A vertical
# reflector that passes the usual stretch mute has q = 1.7.
_PASSED, _STOPPED = 4.0, 8.0
_SECONDS_PER_SAMPLE = 4e-8  # of the stretched section


class LogStretchDmo:
    """DMO of whole, regular sections with the sampling, operator and weight of one job."""

    def __init__(self, imaging: Imaging) -> None:
        operator, sampling = imaging.operator, imaging.sampling
        middle = max(sampling.time(sampling.count / 2), sampling.interval)
        alpha = np.linspace(0, 0.998 * operator.widest(middle), 2048)
        shift = operator.shift(alpha, middle)
        slope = np.r_[0, np.gradient(shift, alpha, edge_order=2)[1:]]
        fading = np.sin(np.pi / 2 * np.interp(slope, (_PASSED, min(_STOPPED, slope[-1])), (1, 0))) ** 2
        # A pure phase would weight the operator by the root of its curvature.
        gain = WEIGHTS[imaging.weight](operator, alpha, middle) / np.sqrt(
            curvatures(operator, alpha, middle)[0]
        )
        self._curve = slope, slope * alpha - shift, fading * gain / gain[0]

        stretch, times = Stretch(operator, sampling), sampling.times()
        step = sampling.interval * float(stretch.rate(times).min())
        self._unstretch = (stretch.u(times) - stretch.u(times[0])) / step
        stretched = stretch.u(times[0]) + step * np.arange(int(self._unstretch[-1]) + 8)
        self._stretch = (stretch.time(stretched) - sampling.start) / sampling.interval
        rise = int(np.interp(_STOPPED, slope, shift) / step)
        self.length = fft.next_fast_len(len(stretched) + rise, real=True)
        self._omega = 2 * np.pi * fft.rfftfreq(self.length, step)

    def __call__(self, section: np.ndarray, half_offset: float) -> np.ndarray:
        """A (column, time) section after DMO; `half_offset` is in columns. The sides wrap around."""
        columns = fft.next_fast_len(len(section))
        spectrum = fft.rfft2(resample(section, self._stretch), (columns, self.length))
        slope, delay, gain = self._curve
        wanted = np.divide.outer(
            2 * np.pi * fft.rfftfreq(columns) * half_offset, np.maximum(self._omega, 1e-9)
        )
        phase = (np.interp(wanted, slope, delay) * self._omega).astype(np.float32)
        response = np.interp(wanted, slope, gain).astype(np.float32) * (np.cos(phase) - 1j * np.sin(phase))
        spectrum *= response[np.minimum(np.arange(columns), columns - np.arange(columns))]
        return resample(fft.irfft2(spectrum, (columns, self.length))[: len(section)], self._unstretch)


class FourierEngine(SectionEngine):
    def transform(self, section: np.ndarray, offset: float) -> np.ndarray:
        return self._dmo(section, offset / 2 / self.imaging.grid.bin[0])

    def sample_cost(self) -> float:
        return _SECONDS_PER_SAMPLE * self._dmo.length / self.imaging.sampling.count

    @cached_property
    def _dmo(self) -> LogStretchDmo:
        return LogStretchDmo(self.imaging)
