"""One band of inverse DMO: gathering from a model, and spreading on sums."""

from collections.abc import Iterator

import numpy as np

from dmopipe.engines.slices import illumination
from dmopipe.engines.slices.binning import SHORT_ALONG
from dmopipe.engines.slices.gathering import gather
from dmopipe.engines.slices.paths import Paths
from dmopipe.engines.slices.subbands import Accumulator, Subband
from dmopipe.geometry.window import Window, within
from dmopipe.kernels.simd import aligned_zeros
from dmopipe.processing.inverse_resampling import InverseResampler
from dmopipe.processing.resampling import GROUP, Batch

_SHORT_ON_A_LINE = 40.0  # bins of half offset. At 64 a 75° plane gains 3 %, and an iteration costs half more.


class TwoWayBand(Accumulator):
    """An accumulator that mutes its input rather than its sums, and that can also run backward."""

    def __init__(self, subband: Subband, tile: Window, classes: int) -> None:
        super().__init__(subband, tile, classes, classes)
        self.tile, self.sums = tile, self._buffer.sums
        self.model = aligned_zeros(*self.sums.shape)
        self._inverse = InverseResampler(self._axis, subband.band.cutoff)
        self._traces = aligned_zeros(GROUP, len(self._axis.times))
        self._gathering = self._new_scratch()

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
            totals += (
                np.einsum("ij,ij", ratios, corrected[: len(rows)], dtype=float),
                weights.sum(dtype=float),
            )
        return totals

    def add_illumination(self, window: Window, illum: np.ndarray, hits: np.ndarray) -> None:
        subband, buffer, shared = self._subband, self._buffer, self.tile.within(window)
        lit = subband.illuminated
        times = subband.band.imaging.sampling.times(range(lit.start, min(lit.stop, window.samples.stop)))
        share, first = subband.band.share(times).astype(np.float32), lit.start - window.samples.start
        corners = buffer.illumination[:, :, :, within(shared.columns, self.tile.columns)].copy()
        places, columns = subband.illum_rows * corners[0].size, within(shared.columns, window.columns)
        for row in shared.rows:
            totals = np.zeros((2, len(shared.columns), len(illum), len(window.samples)), np.float32)
            illumination.integrate(corners, places, row - self.tile.rows.start, share, first, *totals)
            for image, total in zip((illum, hits), totals, strict=True):
                image[:, row - window.rows.start, columns] += total.transpose(1, 0, 2)

    def _predicted(
        self, batch: Batch, paths: Paths, groups: np.ndarray, chosen: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        first, traces = self._buffer.first_input, self._traces
        for rows, weights, spans in self._inverse.weights(batch, chosen):
            gather(self.model, first, spans, rows, paths, groups, self._tables[0], self._gathering, traces)
            traces[: len(rows)] *= weights
            yield rows, traces, spans

    def _short(self) -> tuple[float, float]:
        """Taking the nearest bin makes errors that a stack averages out.

        Least squares would take them for misfit, and shrink steep events by a tenth. So three bins share
        every step across the operator. On a line, which has more short offsets, they do so along it too.
        """
        return _SHORT_ON_A_LINE if self._subband.band.imaging.grid.is_line else SHORT_ALONG, np.inf

    def _gain(self, times: np.ndarray) -> np.ndarray:
        band = self._subband.band
        return band.share(times) / band.spacing(times)

    def _muted_at(self, times: np.ndarray) -> np.ndarray:
        return np.full(len(times), 1e9)
