"""The ground that a land crew stands on: hills, a weathered layer, and how well each station is planted.

Everything is a function of map position (n, 2) and the seed, so a station is the same in every batch.
Positions count to the centimetre, as SEG-Y holds them, so those read from a file give the same answers.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import ndtri

from dmopipe.synthetic.earth import Medium
from dmopipe.synthetic.layouts import scramble

End = Literal["source", "receiver"]

_WAVES = 12  # plane waves in one smooth field; enough to hide that they repeat
_HILL_WAVELENGTHS = (400.0, 3000.0)  # metres
_POCKET_WAVELENGTHS = (100.0, 600.0)  # of the weathering's thickness: shorter than a spread
_LARGEST = 2.5  # deviations; no weathering delay is farther from the mean
# Each random property of a station has its own stream of numbers.
_HILLS, _POCKETS, _DELAY, _SHOT_STRENGTH, _PLANTING, _WIRING = range(6)


@dataclass(frozen=True)
class NearSurface:
    """Depth zero of the medium lies at the elevation `datum`, and the medium fills the hills above it.

    Rays run exactly to each station's own height. The weathering is so slow that they cross it vertically, so
    it only delays them.
    """

    hills: float = 0.0  # metres from valley to hilltop: four deviations of the elevation
    weathering: float = 0.0  # deviation of the one-way delay, in seconds
    shot_depth: float = 0.0  # metres; buried shots lie under the weathering
    coupling: float = 0.0  # deviation of the natural logarithm of a station's gain
    reversed: float = 0.0  # share of the receivers that are wired backward
    datum: float = 250.0
    seed: int = 0

    def elevation(self, xy: np.ndarray) -> np.ndarray:
        """Of the ground, to the centimetre, and within `hills` of the datum."""
        relief = np.clip(self._smooth(xy, _HILL_WAVELENGTHS, _HILLS) / 4, -1, 1)
        return (self.datum + self.hills * relief).round(2)

    def height(self, xy: np.ndarray, end: End) -> np.ndarray:
        """Of the charge or the geophone, above the datum."""
        return self.elevation(xy) - self.datum - (self.shot_depth if end == "source" else 0.0)

    def delay(self, xy: np.ndarray, end: End) -> np.ndarray:
        """Seconds that the weathering adds to a ray. Half the variance is smooth, and half the station's own.

        Only uphole times can tell the layer's mean delay from the earth below it. So under surface shots the
        mean is zero, and with buried ones it is enough to keep every delay positive.
        """
        if self.shot_depth and end == "source":
            return np.zeros(len(xy))
        both = self._smooth(xy, _POCKET_WAVELENGTHS, _POCKETS) + ndtri(chance(xy, self.seed, _DELAY))
        mean = _LARGEST if self.shot_depth else 0.0
        return self.weathering * (mean + np.clip(both / np.sqrt(2), -_LARGEST, _LARGEST))

    def uphole_time(self, xy: np.ndarray, medium: Medium) -> np.ndarray:
        """Seconds from a shot to a geophone at the top of its hole."""
        if not self.shot_depth:
            return np.zeros(len(xy))
        return self.static(xy, "source", medium) - self.static(xy, "receiver", medium)

    def static(self, xy: np.ndarray, end: End, medium: Medium) -> np.ndarray:
        """The true static: seconds to add to recorded times to move this end of a trace to the datum."""
        height = self.height(xy, end)
        return -np.sign(height) * medium.one_way(np.zeros(len(xy)), 0.0, height) - self.delay(xy, end)

    def gain(self, xy: np.ndarray, end: End) -> np.ndarray:
        """What a station multiplies its traces by; negative if it is reversed. To undo it, divide."""
        stream = _SHOT_STRENGTH if end == "source" else _PLANTING
        gain = np.exp(self.coupling * ndtri(chance(xy, self.seed, stream)))
        backward = chance(xy, self.seed, _WIRING) < (self.reversed if end == "receiver" else 0)
        return np.where(backward, -gain, gain)

    def _smooth(self, xy: np.ndarray, wavelengths: tuple[float, float], stream: int) -> np.ndarray:
        """A field of unit deviation whose long waves are the tallest, as in real terrain."""
        azimuths, phases = np.random.default_rng([self.seed, stream]).uniform(0, 2 * np.pi, (2, _WAVES))
        lengths = np.geomspace(*wavelengths, _WAVES)
        x, y = np.rint(xy * 100).T[..., None] / 100
        cycles = (x * np.sin(azimuths) + y * np.cos(azimuths)) / lengths
        # Whole cycles go first, so that single precision, which is far quicker, will do.
        waves = np.cos((2 * np.pi * (cycles - np.rint(cycles)) + phases).astype(np.float32))
        return (waves * np.sqrt(2 * lengths / lengths.sum())).sum(axis=1)


def chance(places: np.ndarray, seed: int, stream: int) -> np.ndarray:
    """A uniform number between 0 and 1 for each row of coordinates, independent from stream to stream."""
    keys = np.column_stack([np.rint(places * 100), np.full(len(places), stream)])
    return ((scramble(keys, seed) >> np.uint64(32)) + 0.5) / 2**32
