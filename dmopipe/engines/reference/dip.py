"""DMO by dip decomposition (Jakubowicz, 1990; Artley, 1992), on a line's common-offset sections.

For one slope, DMO is a moveout. So the section is moved out for each slope in turn, and each result fills
only that slope's wedge of the (k, ω) plane.
"""

import numpy as np
from scipy import fft

from dmopipe.engines.reference.sections import SectionEngine
from dmopipe.errors import DmopipeError
from dmopipe.kernels.sinc import resample
from dmopipe.operators.mapping import slope_mapping
from dmopipe.processing.imaging import Imaging
from dmopipe.processing.nmo import longest_live_offset

_KNOT = 8  # samples between the times at which the mapping is found
_MOST_SLOPES = 600
_SECONDS_PER_SLOPE = 4e-9  # for each sample


class DipEngine(SectionEngine):
    def __init__(self, imaging: Imaging) -> None:
        if imaging.weight != "black":
            raise DmopipeError(
                f"--engine dip has only Black's amplitudes, not --weight {imaging.weight}; "
                "leave the weight out, or use --engine slice"
            )
        super().__init__(imaging)

    def transform(self, section: np.ndarray, offset: float) -> np.ndarray:
        imaging, sampling = self.imaging, self.imaging.sampling
        slopes = self.slopes(offset)
        if len(slopes) < 2:
            return section
        before = sampling.times(range(sampling.count + _KNOT))[::_KNOT]
        before = np.unique(np.maximum(before, sampling.interval / 2))
        shifted, mute = not imaging.nmo_applied, 1.25 * imaging.stretch_mute
        after = slope_mapping(imaging.operator, before, slopes, offset, shifted=shifted, mute=mute)
        gains = _gains(before, after, slopes)

        # Room for the moveout, and for what then rises above the first sample.
        length = fft.next_fast_len(sampling.count + int((after - before).max() / sampling.interval) + 32)
        times, columns = sampling.times(range(length)), fft.next_fast_len(len(section))
        source = fft.rfft(section, columns, axis=0)
        source = np.stack([source.real, source.imag], axis=1)
        frequencies = np.maximum(np.abs(fft.fftfreq(length, sampling.interval)), 1e-9)
        apparent = fft.rfftfreq(columns, imaging.grid.bin[0])[:, None] / frequencies
        wedges = np.rint(np.minimum(apparent / slopes[1], len(slopes)) ** 2).clip(max=len(slopes) - 1)

        result = np.zeros(wedges.shape, np.complex64)
        gentlest = wedges.min(axis=1)
        for index, (mapped, gain) in enumerate(zip(after, gains, strict=True)):
            rows = np.searchsorted(gentlest, index, side="right")
            positions = (np.interp(times, mapped, before, -1e3, 1e3) - sampling.start) / sampling.interval
            moved = resample(source[:rows].reshape(2 * rows, -1), positions)
            moved *= np.interp(times, mapped, gain).astype(np.float32)
            spectrum = fft.fft(moved[0::2] + 1j * moved[1::2], overwrite_x=True)
            np.copyto(result[:rows], spectrum, where=wedges[:rows] == index)
        return fft.irfft(fft.ifft(result)[:, : sampling.count], columns, axis=0)[: len(section)]

    def slopes(self, offset: float) -> np.ndarray:
        """Uniform in p², at most T / (h² F) apart, for the earliest live time T and the top frequency F."""
        imaging, times = self.imaging, self.imaging.sampling.times()
        live = times[(longest_live_offset(imaging, times) >= min(offset, imaging.max_offset)) & (times > 0)]
        if not live.size or offset == 0:
            return np.zeros(1)
        steepest = max(imaging.operator.steepest_slope(time) for time in live[::_KNOT])
        count = (steepest * offset / 2) ** 2 * imaging.passband / live[0]
        return steepest * np.sqrt(np.linspace(0, 1, min(int(count), _MOST_SLOPES) + 2))

    def sample_cost(self) -> float:
        return _SECONDS_PER_SLOPE * len(self.slopes(self.imaging.max_offset / 2))


def _gains(before: np.ndarray, after: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """1 − p ∂/∂p ln(∂t0/∂tn), which keeps a plane's peak. For the ellipse this is Zhang's 2 − tn² / t0²."""
    rate = np.maximum(np.gradient(after, before, axis=1), 1e-3)
    squares = slopes**2
    return np.clip(1 - 2 * squares[:, None] * np.gradient(np.log(rate), squares, axis=0), 0.5, 2.0)
