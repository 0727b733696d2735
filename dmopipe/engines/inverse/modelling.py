"""Applies L, its adjoint and N to one part of a survey."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from dmopipe.engines.inverse.band import TwoWayBand
from dmopipe.engines.inverse.operator import SHARPENED, InverseDmo, Part
from dmopipe.engines.slices.binning import HALO, SHARPEN
from dmopipe.engines.slices.paths import Paths, find_paths
from dmopipe.geometry.traces import Traces
from dmopipe.geometry.window import Window, within
from dmopipe.kernels.mixing import mixed
from dmopipe.kernels.sinc import TAPS
from dmopipe.processing.resampling import Batch


class Modelling:
    """An image is float32 (class, row, column, time), over `window` and the part's classes."""

    def __init__(self, inverse: InverseDmo, part: Part, *, illuminate: bool = False) -> None:
        self._inverse, self._classes, self.window = inverse, part.classes, inverse.window_of(part)
        self._wider = inverse.padded(self.window, SHARPENED)  # the bins that sharpening mixes into it
        self._outer = inverse.padded(self.window, HALO)  # holds every band's tile
        self._corner = self._outer.rows.start, self._outer.columns.start
        self._bands = {}
        for band in part.bands if self.window.bins else ():
            subband, tile = inverse.subbands[band], inverse.tile_of(part, band)
            if tile.within(self._wider).bins and (len(tile.rows) > 1 or inverse.imaging.grid.is_line):
                subband = subband if illuminate else replace(subband, illuminated=range(0))
                self._bands[band] = TwoWayBand(subband, tile, len(part.classes))

    def load(self, image: np.ndarray) -> None:
        """Take the image that `predict` and `add_predicted` work from."""
        sharpened = self._sharpened(image, 2 * SHARPENED)
        for number, band in self._bands.items():
            for sums, matrix, traces in self._blocks(number, band.model, sharpened):
                sums += traces @ matrix.T

    def predict(self, traces: Traces) -> None:
        """Add L m to the samples of these traces."""
        for band, batch, paths in self._prepared([traces]):
            band.predict(batch, paths, self._corner)

    def add_recorded(self, batches: Iterable[Traces]) -> None:
        """Add Lᵀ d to the sums: the exact adjoint of `predict`."""
        for band, batch, paths in self._prepared(batches):
            band.add_recorded(batch, paths, self._corner)

    def add_corrected(self, batches: Iterable[Traces]) -> np.ndarray:
        """Add the right-hand side of least squares, and return the traces' energy and count of samples.

        The misfit is measured after NMO, so that an iteration resamples nothing.
        """
        found = (
            band.add_corrected(batch, paths, self._corner)
            for band, batch, paths in self._prepared(batches, TAPS)
        )
        return sum(found, np.zeros(2))

    def add_predicted(self, batches: Iterable[Traces]) -> None:
        """Add N m to the sums. The traces need no samples."""
        for band, batch, paths in self._prepared(batches, TAPS):
            band.add_predicted(batch, paths, self._corner)

    def image(self) -> np.ndarray:
        """All that has been added."""
        total = self._zeros(self._wider)
        for number, band in self._bands.items():
            for sums, matrix, traces in self._blocks(number, band.sums, total):
                traces += sums @ matrix
        return self._sharpened(total, 0)

    def illumination(self) -> tuple[np.ndarray, np.ndarray]:
        """The illumination and the hits of the traces that have been added, as images."""
        totals = self._zeros(self.window), self._zeros(self.window)
        for band in self._bands.values():
            band.add_illumination(self.window, *totals)
        return totals

    def _zeros(self, window: Window) -> np.ndarray:
        return np.zeros((len(self._classes), *window.shape), np.float32)

    def _prepared(
        self, batches: Iterable[Traces], sooner: int = 0
    ) -> Iterator[tuple[TwoWayBand, Batch, Paths]]:
        """A weight fades after a trace's last sample. Least squares ends it `sooner`, or would fit zeros."""
        for traces in batches if self._bands else ():
            batch = self._inverse.spreader.prepare(traces)
            paths = find_paths(self._inverse.imaging, traces, batch, self._outer, None)
            batch = batch._replace(end=batch.end - sooner)
            layer = paths.layer - self._classes.start
            is_mine = (layer >= 0) & (layer < len(self._classes))
            paths = paths._replace(layer=layer, illum_layer=layer, order=paths.order[is_mine[paths.order]])
            for band in self._bands.values():
                yield band, batch, paths

    def _blocks(self, number: int, sums: np.ndarray, image: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
        """Views of a band's sums and of an image of the wider tile, with the matrix between them."""
        tile, wider = self._bands[number].tile, self._wider
        shared = tile.within(wider)
        sums = sums[:, within(shared.rows, tile.rows), within(shared.columns, tile.columns)]
        image = image[:, within(shared.rows, wider.rows), within(shared.columns, wider.columns)]
        for row in np.ndindex(image.shape[:2]):  # so that both stay in cache
            for depths, matrix, samples in self._inverse.panels[number]:
                yield sums[row][:, depths], matrix, image[row][:, within(samples, wider.samples)]

    def _sharpened(self, image: np.ndarray, border: int) -> np.ndarray:
        """Padded with zeros, then filtered, which takes the filter's reach off each side."""
        is_line, change = self._inverse.imaging.grid.is_line, 2 * (border - SHARPENED)
        classes, rows, columns, samples = image.shape
        result = np.empty((classes, rows + change * (not is_line), columns + change, samples), np.float32)
        for layer, sharpened in zip(image, result, strict=True):
            if border:
                layer = np.pad(layer, ((border * (not is_line),) * 2, (border, border), (0, 0)))
            for number, row in enumerate(layer if is_line else mixed(layer, SHARPEN)):
                sharpened[number] = mixed(row, SHARPEN)
        return result
