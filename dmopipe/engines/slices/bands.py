"""Bands of NMO time, each with its own sampling of stretched time.

They depend only on the survey and the velocity, so the cube is the same however the job is cut.
Neighbours cross-fade on input and are summed on output.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from dmopipe.engines.slices.curve import Curve, tabulate
from dmopipe.engines.slices.shaping import Shaper
from dmopipe.engines.stretch import Stretch
from dmopipe.processing.imaging import Imaging

_FADE = 8  # half the length of a cross-fade, in samples at full bandwidth
_EARLIEST_EDGE = 24  # samples
PULSE = 4  # samples by which interpolation reaches past the curve
_LONGEST = 640  # samples; a longer band's bins would fall out of cache


@dataclass(frozen=True)
class Band:
    """NMO times from `top` to `bottom`, plus fades. Sample j lies at u = origin + j × step."""

    imaging: Imaging
    stretch: Stretch
    top: float
    bottom: float
    fade: float

    @cached_property
    def cutoff(self) -> float:
        """The band's Nyquist frequency at its coarsest, relative to the survey's."""
        return cutoff_of(self.imaging)

    @cached_property
    def origin(self) -> float:
        return float(self.stretch.u(self.top - self.fade))

    @cached_property
    def step(self) -> float:
        slowest = self.stretch.rate(np.linspace(self.top, self.bottom, 32)).min()
        return float(slowest) * self.imaging.sampling.interval / self.cutoff

    @cached_property
    def count(self) -> int:
        return int(self.index(self.bottom + self.fade)) + 1

    @cached_property
    def curve(self) -> Curve:
        return tabulate(self.imaging, self.stretch, self.top, self.bottom, self.step)

    @cached_property
    def shaper(self) -> Shaper:
        return Shaper(self.curve, self.imaging.sampling, self.index)

    def index(self, times: np.ndarray | float) -> np.ndarray:
        return (self.stretch.u(times) - self.origin) / self.step

    def time(self, indices: np.ndarray | float) -> np.ndarray:
        return self.stretch.time(self.origin + self.step * indices)

    def spacing(self, times: np.ndarray) -> np.ndarray:
        """Samples of the band for each sample of the survey."""
        return self.stretch.rate(times) * self.imaging.sampling.interval / self.step

    def share(self, times: np.ndarray) -> np.ndarray:
        """The part of the input at each time that goes through this band. All bands' shares add to 1."""
        rise, fall = (np.clip((times - edge) / self.fade, -1, 1) for edge in (self.top, self.bottom))
        return (np.sin(np.pi / 2 * rise) - np.sin(np.pi / 2 * fall)) / 2

    def spans(self, samples: range) -> tuple[range, range]:
        """The band's input samples that reach these output samples, and the samples of its sums that do."""
        needed, up = self.shaper.needs(samples), self.curve.height
        sums = range(max(needed.start, -up - PULSE), min(needed.stop, self.count + PULSE))
        inputs = range(max(sums.start - PULSE, 0), min(sums.stop + up + PULSE, self.count))
        return (inputs, sums) if inputs and sums else (range(0), range(0))


def cutoff_of(imaging: Imaging) -> float:
    """The passband plus the transition that the interpolator needs."""
    return round(imaging.passband / imaging.sampling.nyquist + 0.2, 6)


def cut_bands(imaging: Imaging) -> list[Band]:
    """Bands that cover the record and the ringing of its ends."""
    sampling, stretch = imaging.sampling, Stretch(imaging.operator, imaging.sampling)
    sample = sampling.interval / cutoff_of(imaging)
    first, last = sampling.start / sample - 2 * _FADE, sampling.end / sample + 2 * _FADE
    edges = [last]
    while (top := _top_of(edges[-1])) > max(first + 4 * _FADE, _EARLIEST_EDGE):
        edges.append(top)
    edges = [first, *reversed(edges)]
    return [Band(imaging, stretch, a * sample, b * sample, _FADE * sample) for a, b in pairwise(edges)]


def _top_of(bottom: float) -> float:
    """Where a band that ends at this sample begins.

    The stretch oversamples a band's top by the ratio of its ends, which asks for short bands. Fades and
    part-filled vectors cost each band the same, which asks for long ones. The numbers are set by hand.
    """
    return max(bottom / min(1.3 + 130 / max(bottom, 1), 2.3), bottom - _LONGEST)
