"""The slice engine's predicted memory and CPU seconds. planning/costs.py says how they were fitted."""

import numpy as np

from dmopipe.engines.slices.binning import SHORT_ALONG
from dmopipe.engines.slices.subbands import Subband
from dmopipe.geometry.window import Window
from dmopipe.processing.nmo import longest_live_offset

_PER_SAMPLE = 6.5e-9  # resampling and running sums
_PER_UPDATE = 0.15e-9  # one sample added to one bin
_PER_CHORD = 11e-9
_PER_SUM = 18e-9  # first touch of its memory, shaping, illumination and sharpening
_PER_FILTERED_SUM = 30e-9
_PER_BAND = 4e-3

# Rows of a tile that finishing holds at once: on a line, in 3-D, and for each layer of the sums.
_LINE_ROWS, _ROWS, _LAYER_ROWS = 3, 46, 5
_BYTES_A_SUM = 4000  # of a band's tables and scratch


def of_trace(subband: Subband, offsets: np.ndarray) -> np.ndarray:
    """Spreading a subband, for one trace of each offset."""
    band, inputs = subband.band, subband.inputs
    grid, curve = band.imaging.grid, band.curve
    longest = longest_live_offset(band.imaging, band.time(np.linspace(inputs.start, inputs.stop, 9)))
    live = 1 - np.searchsorted(np.maximum.accumulate(longest), offsets - 1e-6) / len(longest)
    # Steps advance along the nearer map axis, and in 3-D some share each step among three bins.
    half = offsets / 2 / grid.bin[0] if grid.is_line else 0.45 * offsets / np.mean(grid.bin)
    rows = 1.0 if grid.is_line else 1.6
    fewest = np.where(half < SHORT_ALONG, 3, 1.3) / curve.chord
    chords = 2 * curve.aperture(offsets) * np.maximum(half, fewest)
    return live * len(inputs) * (_PER_SAMPLE + _PER_UPDATE * rows * chords) + (live > 0) * _PER_CHORD * chords


def of_window(subbands: list[Subband], cells: int, is_filtered: bool) -> float:
    """Turning each band's sums into an image."""
    per_sum = _PER_FILTERED_SUM if is_filtered else _PER_SUM
    return sum(_PER_BAND + per_sum * cells * len(subband.sums) for subband in subbands)


def memory_of(subbands: list[Subband], tile: Window, classes: int, layers: int) -> int:
    """Peak bytes for a padded tile, with so many layers of sums in memory."""
    sums = sum(subband.pitch for subband in subbands)
    corners = sum(len(subband.illum_layers) for subband in subbands)
    rows = (_ROWS if len(tile.rows) > 1 else _LINE_ROWS) + _LAYER_ROWS
    floats = tile.bins * (layers * sums + 2 * corners + 8 * classes)
    floats += classes * rows * len(tile.columns) * (len(tile.samples) + 48)
    return int(4 * floats + _BYTES_A_SUM * sums + 2_000_000)
