"""From the bands' sums to a stack's sums and divisor, a row at a time, so that they stay in cache."""

from collections.abc import Iterator

import numpy as np

from dmopipe.engines.slices import illumination
from dmopipe.engines.slices.binning import HALO, SHARPEN
from dmopipe.engines.slices.spreading import Spreader, midpoints_name
from dmopipe.geometry.patches import Fetch
from dmopipe.geometry.window import Window, common
from dmopipe.kernels.mixing import TRIANGLE, Rows, inner, mixed

_REACH = len(SHARPEN) - 1

Row = tuple[np.ndarray, np.ndarray]  # sums and divisor, both (column, class, time)


class Finishing:
    """Shapes and sharpens the sums, and finds their divisor.

    `owners` are the bands of NMO samples that were spread apart, and `wanted` the output samples of them all.
    """

    def __init__(self, spreader: Spreader, owners: tuple[range, ...], wanted: range, fetch: Fetch) -> None:
        self._spreader, self._owners, self._wanted, self._fetch = spreader, owners, wanted, fetch
        self._halo, self._reach = (0, 0) if spreader.imaging.grid.is_line else (HALO, _REACH)

    def sums(self, tile: Window, layers: range) -> Iterator[np.ndarray]:
        """Rows (column, layer, time)."""
        shaped = []
        for number, band in enumerate(self._spreader.bands):
            if held := band.spans(tile.samples)[1]:
                sums = self._fetch(f"sums {number}", (layers, tile.rows, tile.columns, held))
                panels = self._spreader.panels(number, tile.samples)
                shaped += [(sums[..., part], *rest) for part, *rest in panels]
        rows = Rows(self._reach, (len(tile.columns), len(layers), len(tile.samples)))
        for row in self._rows_read(tile):
            total = rows.add()
            total[:] = 0
            for sums, matrix, samples in shaped:
                total[..., samples] += (sums[:, row] @ matrix).transpose(1, 0, 2)
            if rows.is_full:
                yield inner(rows.mixed(SHARPEN), HALO - _REACH)

    def divisors(self, tile: Window) -> Iterator[np.ndarray]:
        """Rows (column, class, time)."""
        sampling, classes = self._spreader.imaging.sampling, self._spreader.imaging.classes.count
        corner_sets, bins = [], (tile.rows, tile.columns)
        for owned in self._owners:
            for subband in self._spreader.subbands(owned, self._wanted):
                if common(own := subband.illuminated, tile.samples):
                    box = subband.illum_layers, *bins, range(2)
                    corners = np.ascontiguousarray(self._fetch(subband.illum_name, box))
                    corners = corners.reshape(-1, classes, *corners.shape[1:])
                    times = sampling.times(range(own.start, min(own.stop, tile.samples.stop)))
                    share, first = (
                        subband.band.share(times).astype(np.float32),
                        own.start - tile.samples.start,
                    )
                    corner_sets.append((corners, subband.illum_rows * corners[0].size, share, first))
        sample = np.clip(tile.samples.start, 0, sampling.count - 1)
        name = midpoints_name(next(owned for owned in self._owners if sample in owned))
        midpoints = self._fetch(name, (range(classes), *bins, range(1)))[..., 0]
        least = illumination.least_divisor(_near(midpoints, self._halo))

        illum, hits = (Rows(self._reach, (len(tile.columns), classes, len(tile.samples))) for _ in range(2))
        for row in self._rows_read(tile):
            totals = illum.add(), hits.add()
            for total in totals:
                total[:] = 0
            for corners, places, share, first in corner_sets:
                illumination.integrate(corners, places, row, share, first, *totals)
            if illum.is_full:
                floor = least[row - self._reach - self._halo, ..., None]
                sharpened = inner(illum.mixed(SHARPEN), HALO - _REACH)
                yield illumination.divisor(sharpened, inner(hits.middle, HALO), floor)

    def _rows_read(self, tile: Window) -> range:
        return range(self._halo - self._reach, len(tile.rows) - self._halo + self._reach)


def _near(midpoints: np.ndarray, halo: int) -> np.ndarray:
    """The mean count around each (row, column, class) inside the halo."""
    counts, spare = midpoints.transpose(2, 1, 0), HALO - len(TRIANGLE) + 1
    counts = inner(mixed(counts, TRIANGLE), spare).transpose(1, 0, 2)
    return inner(mixed(counts, TRIANGLE), spare) if halo else counts
