"""The operator L of one job, and the extent of each part of it.

    L = Σ over bands  Rᵀ W Sᵀ Fᵀ σ

F shapes and sharpens, S spreads and R resamples, as in the slice engine. W holds the mute and the band's
share. σ, the band's samples for each of the cube's, makes up for the adjoint of an interpolation.

By stationary phase, DMO with the weight w is undone by an adjoint with the weight s″ / w. So the inverse of
Black's true-amplitude DMO takes Gardner's weight.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dmopipe.engines.slices.binning import HALO, SHARPEN
from dmopipe.engines.slices.spreading import Spreader
from dmopipe.engines.slices.subbands import Subband
from dmopipe.geometry.window import Window
from dmopipe.processing.imaging import Imaging

SHARPENED = len(SHARPEN) - 1  # bins on each side
_IMAGES = 5  # that a part holds at once, as it reads, sharpens and shapes


@dataclass(frozen=True)
class Part:
    """A share of the work: some bands and classes, of traces whose midpoints lie in a tile."""

    midpoints: Window
    farthest: float  # offset
    bands: range
    classes: range


class InverseDmo:
    """For an image on the grid and on a border around it, of this share of the operator's reach."""

    def __init__(self, imaging: Imaging, border: float = 0.0) -> None:
        self.imaging = replace(imaging, weight="gardner")
        self.spreader, record = Spreader(self.imaging, None), range(imaging.sampling.count)
        self.subbands: list[Subband] = self.spreader.subbands(record, record)
        widest = max(float(subband.half_width(imaging.max_offset)) for subband in self.subbands)
        rows, columns = np.ceil(border * widest / imaging.grid.spacing).astype(int).tolist()
        self.border = 0 if imaging.grid.is_line else rows, columns
        self.region = Window(range(imaging.grid.shape[0]), range(imaging.grid.shape[1]), record).padded(
            *self.border
        )

    def whole(self, midpoints: Window) -> Part:
        classes = range(self.imaging.classes.count)
        return Part(midpoints, self.imaging.max_offset, range(len(self.subbands)), classes)

    def tile_of(self, part: Part, band: int) -> Window:
        """The bins of a band's sums. It holds all that the part's traces reach in the region."""
        return self.subbands[band].tile(part.midpoints, part.farthest).within(self.padded(self.region, HALO))

    def window_of(self, part: Part) -> Window:
        """The window of the image that a part's traces depend on."""
        tiles = [self.padded(self.tile_of(part, band), SHARPENED) for band in part.bands]
        samples = _hull(samples for band in part.bands for _, _, samples in self.panels[band])
        hull = Window(_hull(tile.rows for tile in tiles), _hull(tile.columns for tile in tiles), samples)
        return hull.within(self.region)

    def recorded(self, part: Part) -> range:
        """The recorded samples that a part's bands hold."""
        top, bottom = self.subbands[part.bands[0]], self.subbands[part.bands[-1]]
        first, last = top.band.time(top.inputs.start), bottom.band.time(bottom.inputs.stop)
        return self.spreader.moveout.recorded(float(first), float(last))

    def memory(self, part: Part) -> int:
        """Peak bytes of a part's `Modelling`: the sums and the model of each band, and some images."""
        window, classes = self.window_of(part), self.imaging.classes.count
        floats = _IMAGES * window.bins * len(window.samples)
        for band in part.bands:
            subband = self.subbands[band]
            floats += self.tile_of(part, band).bins * (
                2 * subband.pitch + 4 * len(subband.illum_layers) // classes
            )
        return 4 * floats * len(part.classes)

    @cached_property
    def panels(self) -> list[list[tuple[slice, np.ndarray, range]]]:
        """For each band, the matrices σ F: (samples of the sums, matrix, samples of the image)."""
        found, record = [], self.region.samples
        for subband in self.subbands:
            spacing = subband.band.spacing(self.imaging.sampling.times()).astype(np.float32)
            panels = subband.band.shaper.panels(subband.sums, record)
            found.append([(sums, matrix * spacing[made], record[made]) for sums, matrix, made in panels])
        return found

    def padded(self, tile: Window, bins: int) -> Window:
        return tile.padded(0 if self.imaging.grid.is_line else bins, bins)


def _hull(spans: Iterable[range]) -> range:
    starts, stops = zip(*((span.start, span.stop) for span in spans), strict=True)
    return range(min(starts), max(stops))
