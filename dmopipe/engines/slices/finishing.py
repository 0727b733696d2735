"""From the bands' sums to a stack's sums and divisor, a row at a time, so that they stay in cache."""

from collections.abc import Iterator

import numpy as np

from dmopipe.engines.mixing import TRIANGLE, Rows, inner, mixed
from dmopipe.engines.slices import light
from dmopipe.engines.slices.band_image import BandImage
from dmopipe.engines.slices.binning import HALO, SHARPEN
from dmopipe.geometry.window import Window

_REACH = len(SHARPEN) - 1

Row = tuple[np.ndarray, np.ndarray]  # sums (column, layer, time) and divisor (column, class, time)


def finished_rows(images: list[BandImage], tile: Window, layers: int, midpoints: np.ndarray) -> Iterator[Row]:
    """The rows inside a tile's halo, given the count of midpoints in each (class, row, column)."""
    (height, columns, count), classes = tile.shape, len(midpoints)
    halo, reach = (HALO, _REACH) if height > 1 else (0, 0)
    least = light.sparseness(_near(midpoints, halo))
    sums = Rows(reach, (columns, layers, count))
    lit, passing = (Rows(reach, (columns, classes, count)) for _ in range(2))
    for row in range(halo - reach, height - halo + reach):
        totals = sums.add(), lit.add(), passing.add()
        for total in totals:
            total[:] = 0
        for band_image in images:
            band_image.finish(row, *totals)
        if sums.is_full:
            total, lighting = (inner(rows.mixed(SHARPEN), HALO - _REACH) for rows in (sums, lit))
            floor = least[row - reach - halo, ..., None]
            yield total, light.divisor(lighting, inner(passing.middle, HALO), floor)


def _near(midpoints: np.ndarray, halo: int) -> np.ndarray:
    """The mean count around each (row, column, class) inside the halo."""
    counts, spare = midpoints.astype(np.float32).transpose(2, 1, 0), HALO - len(TRIANGLE) + 1
    counts = inner(mixed(counts, TRIANGLE), spare).transpose(1, 0, 2)
    return inner(mixed(counts, TRIANGLE), spare) if halo else counts
