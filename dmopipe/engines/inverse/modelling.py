"""The operator L and its adjoint, for the traces of one area.

    L = Σ over bands  Rᵀ W Sᵀ Fᵀ σ

F shapes and sharpens, S spreads and R resamples, as in the slice engine. W holds the mute and the band's
share. σ, the band's samples for each of the cube's, makes up for the adjoint of an interpolation.

By stationary phase, DMO with weight w is undone by an adjoint with weight s″ / w. So the inverse of Black's
true-amplitude DMO takes Gardner's weight.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dmopipe.engines.slices import illumination
from dmopipe.engines.slices.binning import HALO, SHARPEN
from dmopipe.engines.slices.gathering import gather
from dmopipe.engines.slices.kernel import make_scratch
from dmopipe.engines.slices.paths import Paths, find_paths
from dmopipe.engines.slices.spreading import Spreader
from dmopipe.engines.slices.subbands import Accumulator, Subband
from dmopipe.geometry.traces import Traces
from dmopipe.geometry.window import Window, within
from dmopipe.kernels.mixing import mixed
from dmopipe.kernels.simd import aligned_zeros
from dmopipe.processing.imaging import Imaging
from dmopipe.processing.inverse_resampling import InverseResampler
from dmopipe.processing.resampling import GROUP, Batch

_SHARPENED = len(SHARPEN) - 1  # bins


@dataclass(frozen=True)
class Part:
    """A share of the work: some bands and classes of the traces whose midpoints lie in a tile."""

    midpoints: Window
    farthest: float  # offset
    bands: range
    classes: range


class InverseDmo:
    """For an image that is zero outside a `region`, which may run off the grid."""

    def __init__(self, imaging: Imaging, region: Window) -> None:
        self.imaging, self.region = replace(imaging, weight="gardner"), region
        self.spreader = Spreader(self.imaging, None)

    @cached_property
    def subbands(self) -> list[Subband]:
        return self.spreader.subbands(self.region.samples, self.region.samples)

    def whole(self, midpoints: Window) -> Part:
        classes = range(self.imaging.classes.count)
        return Part(midpoints, self.imaging.max_offset, range(len(self.subbands)), classes)

    def tile_of(self, part: Part, band: int) -> Window:
        """The bins of a band's sums. It holds all that the part's traces reach in the region."""
        return self.subbands[band].tile(part.midpoints, part.farthest).within(self._padded(self.region, HALO))

    def window_of(self, part: Part) -> Window:
        """The window of the image that a part's traces depend on."""
        tiles = [self._padded(self.tile_of(part, band), _SHARPENED) for band in part.bands]
        spans = [samples for band in part.bands for _, _, samples in self.panels[band]]
        hull = Window(
            *(_hull([getattr(tile, axis) for tile in tiles]) for axis in ("rows", "columns")), _hull(spans)
        )
        return hull.within(self.region)

    def recorded(self, part: Part) -> range:
        """The recorded samples that a part's bands hold."""
        chosen = [self.subbands[band] for band in part.bands]
        first, last = chosen[0].band.time(chosen[0].inputs.start), chosen[-1].band.time(chosen[-1].inputs.stop)
        return self.spreader.moveout.recorded(float(first), float(last))

    @cached_property
    def panels(self) -> list[list[tuple[slice, np.ndarray, range]]]:
        """For each band, the matrices σ F: (samples of the sums, matrix, samples of the image)."""
        found, record = [], self.region.samples
        for subband in self.subbands:
            spacing = subband.band.spacing(self.imaging.sampling.times()).astype(np.float32)
            panels = subband.band.shaper.panels(subband.sums, record)
            found.append([(sums, matrix * spacing[made], record[made]) for sums, matrix, made in panels])
        return found

    def _padded(self, tile: Window, bins: int) -> Window:
        return tile.padded(0 if self.imaging.grid.is_line else bins, bins)


class Modelling:
    """One part's operators. An image is float32 (row, column, class, time) over `window`."""

    def __init__(self, inverse: InverseDmo, part: Part, *, illuminate: bool = False) -> None:
        self._inverse, self._classes, self.window = inverse, part.classes, inverse.window_of(part)
        self._bands = {}
        for band in part.bands if self.window.bins else ():
            subband, tile = inverse.subbands[band], inverse.tile_of(part, band)
            if tile.within(self.window).bins and (len(tile.rows) > 1 or inverse.imaging.grid.is_line):
                subband = subband if illuminate else replace(subband, illuminated=range(0))
                self._bands[band] = _Band(subband, tile, len(part.classes))
        # Sharpening carries energy into the window from just outside it.
        self._wider = inverse._padded(self.window, _SHARPENED)

    def load(self, image: np.ndarray) -> None:
        """Take the image that `predict` and `add_predicted` work from."""
        sharpened = self._sharpened(image, 2 * _SHARPENED)
        for number, band in self._bands.items():
            band.model[:] = 0
            for sums, matrix, traces in self._blocks(number, band.model, sharpened):
                sums += traces @ matrix.T

    def predict(self, traces: Traces) -> None:
        """Add L m to the samples of these traces."""
        for band, batch, paths in self._prepared([traces]):
            band.predict(batch, paths, self._corner)

    def add(self, batches: Iterable[Traces]) -> None:
        """Add Lᵀ d to the sums: the exact adjoint of `predict`."""
        for band, batch, paths in self._prepared(batches):
            band.add_recorded(batch, paths, self._corner)

    def add_corrected(self, batches: Iterable[Traces]) -> np.ndarray:
        """Add the right-hand side, and return the traces' energy and their count of samples.

        The misfit is measured after NMO, so that an iteration resamples nothing.
        """
        found = (band.add_corrected(*rest, self._corner) for band, *rest in self._prepared(batches))
        return sum(found, np.zeros(2))

    def add_predicted(self, batches: Iterable[Traces]) -> None:
        """Add N m to the sums. The traces need no samples."""
        for band, batch, paths in self._prepared(batches):
            band.add_predicted(batch, paths, self._corner)

    def image(self) -> np.ndarray:
        """All that has been added."""
        total = self._zeros(self._wider)
        for number, band in self._bands.items():
            for sums, matrix, traces in self._blocks(number, band.sums, total):
                traces += sums @ matrix
        return self._sharpened(total, 0)

    def illumination(self) -> tuple[np.ndarray, np.ndarray]:
        """The illumination and hits of the traces that have been added, as images."""
        totals = self._zeros(self.window), self._zeros(self.window)
        for band in self._bands.values():
            band.add_illumination(self.window, *totals)
        return totals

    @property
    def _corner(self) -> tuple[int, int]:
        return self.window.rows.start, self.window.columns.start

    def _zeros(self, window: Window) -> np.ndarray:
        return np.zeros((*window.shape[:2], len(self._classes), len(window.samples)), np.float32)

    def _prepared(self, batches: Iterable[Traces]) -> Iterator[tuple["_Band", Batch, Paths]]:
        imaging, classes = self._inverse.imaging, self._classes
        for traces in batches if self._bands else ():
            batch = self._inverse.spreader.prepare(traces)
            paths = find_paths(imaging, traces, batch, self._inverse._padded(self._wider, HALO), None)
            layer = paths.layer - classes.start
            mine = (layer[paths.order] >= 0) & (layer[paths.order] < len(classes))
            margin = _SHARPENED + HALO
            shift = (0 if imaging.grid.is_line else margin), margin
            paths = paths._replace(
                midpoint=paths.midpoint - shift, layer=layer, illum_layer=layer, order=paths.order[mine]
            )
            for band in self._bands.values():
                yield band, batch, paths

    def _blocks(self, number: int, sums: np.ndarray, image: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
        """Views of a band's sums and of an image on the wider tile, with the matrix between them."""
        tile, wider = self._bands[number].tile, self._wider
        shared = tile.within(wider)
        sums = sums[:, within(shared.rows, tile.rows), within(shared.columns, tile.columns)]
        image = image[within(shared.rows, wider.rows), within(shared.columns, wider.columns)]
        for row in range(len(image)):  # so that both stay in cache
            for layer in range(len(sums)):
                for depths, matrix, samples in self._inverse.panels[number]:
                    traces = image[row, :, layer, within(samples, wider.samples)]
                    yield sums[layer, row, :, depths], matrix, traces

    def _sharpened(self, image: np.ndarray, border: int) -> np.ndarray:
        """Padded with zeros, filtered, and so shorter by the filter's reach."""
        if self._inverse.imaging.grid.is_line:
            return mixed(np.pad(image[0], ((border, border), (0, 0), (0, 0))), SHARPEN)[None]
        if border:
            image = np.pad(image, ((border, border), (border, border), (0, 0), (0, 0)))
        return np.array([mixed(row, SHARPEN) for row in mixed(image, SHARPEN)])


class _Band(Accumulator):
    """An accumulator that mutes its input rather than its sums, and that can also run backward."""

    # Taking the nearest bin errs at random. A stack averages that out, but least squares would take it for
    # misfit, and shrink steep events by a tenth. So three bins share every step.
    _short_across = np.inf

    def __init__(self, subband: Subband, tile: Window, classes: int) -> None:
        super().__init__(subband, tile, classes, classes)
        self.tile, self.sums = tile, self._buffer.sums
        self.model = aligned_zeros(*self.sums.shape)
        self._inverse = InverseResampler(self._axis, subband.band.cutoff)
        self._traces = aligned_zeros(GROUP, len(self._axis.times))
        self._gathering = make_scratch(len(self._axis.times), subband.band.curve.widest, subband.pitch)

    def predict(self, batch: Batch, paths: Paths, corner: tuple[int, int]) -> None:
        for rows, predicted, spans in self._predicted(batch, *self._choose(paths, corner)):
            self._inverse.unstretch(batch, rows, spans, predicted)
            self._inverse.add(batch, rows, spans, predicted)

    def add_predicted(self, batch: Batch, paths: Paths, corner: tuple[int, int]) -> None:
        paths, groups, chosen = self._choose(paths, corner)
        for rows, predicted, spans in self._predicted(batch, paths, groups, chosen):
            self._spread(predicted, spans, rows, paths, groups, batch.taper)

    def add_recorded(self, batch: Batch, paths: Paths, corner: tuple[int, int]) -> None:
        paths, groups, chosen = self._choose(paths, corner)
        for rows, corrected, spans in self._resampler.groups(batch, chosen):
            self._inverse.unstretch(batch, rows, spans, corrected)
            self._spread(corrected, spans, rows, paths, groups, batch.taper)

    def add_corrected(self, batch: Batch, paths: Paths, corner: tuple[int, int]) -> np.ndarray:
        paths, groups, chosen = self._choose(paths, corner)
        totals, all_weights = np.zeros(2), self._inverse.weights(batch, chosen)
        for rows, corrected, spans in self._resampler.groups(batch, chosen):
            self._spread(corrected, spans, rows, paths, groups, batch.taper)
            weights = next(all_weights)[1]
            # Each sample is weighted already, so its square is weighted twice.
            ratios = np.divide(corrected[: len(rows)], weights, out=np.zeros_like(weights), where=weights > 0)
            totals += np.einsum("ij,ij", ratios, corrected[: len(rows)], dtype=float), weights.sum(dtype=float)
        return totals

    def add_illumination(self, window: Window, illum: np.ndarray, hits: np.ndarray) -> None:
        subband, buffer, shared = self._subband, self._buffer, self.tile.within(window)
        lit = subband.illuminated
        times = subband.band.imaging.sampling.times(range(lit.start, min(lit.stop, window.samples.stop)))
        share, first = subband.band.share(times).astype(np.float32), lit.start - window.samples.start
        corners = buffer.illumination[:, :, :, within(shared.columns, self.tile.columns)].copy()
        places, columns = subband.illum_rows * corners[0].size, within(shared.columns, window.columns)
        for row in shared.rows:
            totals = (total[row - window.rows.start, columns] for total in (illum, hits))
            illumination.integrate(corners, places, row - self.tile.rows.start, share, first, *totals)

    def _predicted(
        self, batch: Batch, paths: Paths, groups: np.ndarray, chosen: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        first, traces = self._buffer.first_input, self._traces
        for rows, weights, spans in self._inverse.weights(batch, chosen):
            gather(self.model, first, spans, rows, paths, groups, self._tables, self._gathering, traces)
            traces[: len(rows)] *= weights
            yield rows, traces, spans

    def _gain(self, times: np.ndarray) -> np.ndarray:
        band = self._subband.band
        return band.share(times) / band.spacing(times)

    def _muted_at(self, times: np.ndarray) -> np.ndarray:
        return np.full(len(times), 1e9)


def _hull(spans: list[range]) -> range:
    return range(min(span.start for span in spans), max(span.stop for span in spans))
