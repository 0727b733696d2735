"""A subband, which is one task's part of a band of NMO time, and the accumulator of its sums."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dmopipe.engines.slices.bands import PULSE, Band
from dmopipe.engines.slices.binning import SHORT_ACROSS, SHORT_ALONG
from dmopipe.engines.slices.chords import make_chords
from dmopipe.engines.slices.course import Scratch, make_scratch
from dmopipe.engines.slices.illumination import stored_rows
from dmopipe.engines.slices.kernel import Buffer, spread
from dmopipe.engines.slices.paths import WAITING, Paths
from dmopipe.geometry.patches import Box, Patch
from dmopipe.geometry.window import Window, common
from dmopipe.kernels.jit import kernel
from dmopipe.kernels.simd import LANES, aligned_zeros, whole_vectors
from dmopipe.processing.nmo import longest_live_offset
from dmopipe.processing.resampling import GROUP, Axis, Batch, Resampler

# Bins that an operator may mark beyond its aperture: half a step, the bins that share it, and the one bin
# that the kernel keeps clear of a buffer's edge.
MARGIN = 4
_SPARE = 2  # zero samples at each end, so that even a subband with no input adds its illumination
_ENDLESS = 10**9


@dataclass(frozen=True)
class Subband:
    band: Band
    number: int  # of the band
    inputs: range  # samples of the band that are spread
    sums: range  # samples of the band that they reach
    illuminated: range  # output samples whose illumination is added
    steady: range  # output samples at which no mute changes

    @classmethod
    def of(cls, band: Band, number: int, owned: range, wanted: range, steady: range) -> "Subband | None":
        """What the NMO samples that a task owns add, through this band, to the `wanted` output samples."""
        sampling, (inputs, sums) = band.imaging.sampling, band.spans(wanted)
        # The first and the last task also own the ringing beyond the ends of the record.
        ends = (owned.start or -_ENDLESS, owned.stop if owned.stop < sampling.count else _ENDLESS)
        first, stop = (
            end if abs(end) == _ENDLESS else int(np.ceil(band.index(sampling.time(end)))) for end in ends
        )
        own = sampling.covering(band.top - band.fade, band.bottom + band.fade)
        illuminated, mine = common(common(own, wanted), range(*ends)), common(inputs, range(first, stop))
        if not (inputs and (mine or illuminated)):
            return None
        reached = range(mine.start - band.curve.height - 2 * PULSE, mine.stop + 2 * PULSE)
        return cls(band, number, mine, common(sums, reached), illuminated or range(0), steady)

    @property
    def sums_name(self) -> str:
        return f"sums {self.number}"

    @property
    def illum_name(self) -> str:
        return f"light {self.number} from {self.illuminated.start}"

    @cached_property
    def illum_rows(self) -> np.ndarray:
        return stored_rows(self.illuminated, self.steady)

    @property
    def illum_layers(self) -> range:
        return range((1 + self.illum_rows.max()) * self.band.imaging.classes.count)

    @property
    def pitch(self) -> int:
        """Floats a bin: an odd number of cache lines, so that neighbouring bins use different cache sets."""
        return LANES * (whole_vectors(len(self.sums)) // LANES | 1)

    @cached_property
    def longest_offset(self) -> float:
        """The longest that the mute passes."""
        return float(longest_live_offset(self.band.imaging, self.band.time(self.inputs.stop + _SPARE)))

    def half_width(self, offsets: np.ndarray | float) -> np.ndarray:
        """How far the operator of each offset runs from its midpoint."""
        live = np.minimum(offsets, self.longest_offset)
        return self.band.curve.aperture(live) * live / 2

    def tile(self, midpoints: Window, farthest: float) -> Window:
        """The bins that traces from a tile of midpoints can reach, with offsets up to `farthest`."""
        grid = self.band.imaging.grid
        rows, columns = np.ceil(self.half_width(farthest) / grid.spacing).astype(int) + MARGIN
        return midpoints.padded(0 if grid.is_line else int(rows), int(columns))


class Accumulator:
    """Takes batches of traces, and notes which bins each layer's traces touch."""

    def __init__(self, subband: Subband, tile: Window, layers: int, classes: int) -> None:
        self._subband, self._tile, band = subband, tile, subband.band
        first, stop = subband.inputs.start, subband.inputs.stop
        inputs = np.arange(first - _SPARE, max(stop, first) + _SPARE)
        times, is_owned = band.time(inputs), (inputs >= first) & (inputs < stop)
        self._axis = Axis(band.imaging, times, self._gain(times) * is_owned)
        tables = make_chords(band.curve, max(tile.shape[:2]), self._short())
        self._tables = tables, tables._replace(floats=tables.floats.copy(), ints=tables.ints.copy())

        rows, cells = subband.illum_rows, (classes, *tile.shape[:2], 2)
        self._buffer = Buffer(
            aligned_zeros(layers, *tile.shape[:2], subband.pitch),
            np.zeros((1 + rows.max(), *cells), dtype=np.float32),
            rows * np.prod(cells),
            self._muted_at(band.time(subband.sums.start + np.arange(subband.pitch))).astype(np.float32),
            int(inputs[0]) - subband.sums.start,
            subband.illuminated.start,
        )
        self._resampler = Resampler(self._axis, band.cutoff)
        self._scratches = self._new_scratch(), self._new_scratch()
        self._passes = np.empty((GROUP + WAITING, 2), np.int64)
        # For each layer: the least row and column, and minus the greatest.
        self._touched = np.full((layers, 4), np.inf)

    def add(self, batch: Batch, paths: Paths, corner: tuple[int, int]) -> None:
        """The paths are measured from `corner`, the first bin of a tile that holds this one."""
        paths, groups, chosen = self._choose(paths, corner)
        # The kernel mutes its output, so the input is faded in just ahead of that.
        early = batch._replace(onset=batch.onset - batch.taper - 2)
        for rows, corrected, spans in self._resampler.groups(early, chosen):
            self._spread(corrected, spans, rows, paths, groups, batch.taper)

    def _spread(self, *traces: Any) -> None:
        spread(*traces, self._tables, self._buffer, self._scratches, self._passes)

    def _new_scratch(self) -> Scratch:
        return make_scratch(len(self._axis.times), self._subband.band.curve.widest, self._subband.pitch)

    def _short(self) -> tuple[float, float]:
        return SHORT_ALONG, SHORT_ACROSS

    def _gain(self, times: np.ndarray) -> np.ndarray:
        return self._subband.band.share(times)

    def _muted_at(self, times: np.ndarray) -> np.ndarray:
        """The output samples whose mute applies to the sums at these times."""
        sampling = self._subband.band.imaging.sampling
        return (times - sampling.start) / sampling.interval

    def _choose(self, paths: Paths, corner: tuple[int, int]) -> tuple[Paths, np.ndarray, np.ndarray]:
        """The paths from this tile's corner, each trace's offset group, and the traces to spread."""
        groups, chosen = np.empty((2, len(paths.offset)), np.int64)
        limits = self._subband.band.curve.offsets, self._tables[0].aperture, float(self._axis.samples[-1])
        shift = np.subtract((self._tile.rows.start, self._tile.columns.start), corner)
        paths = paths._replace(midpoint=paths.midpoint - shift) if shift.any() else paths
        return paths, groups, chosen[: _list_live(paths, *limits, groups, chosen, self._touched)]

    def patches(self, trim: bool) -> list[Patch]:
        """The whole buffer; or if it is to be trimmed, a copy of what was touched in each layer."""
        subband, buffer, (rows, columns) = self._subband, self._buffer, (self._tile.rows, self._tile.columns)
        layers = range(len(buffer.sums))
        values = buffer.sums[..., : len(subband.sums)]
        sums = Patch(subband.sums_name, (layers, rows, columns, subband.sums), values)
        corners = buffer.illumination.reshape(-1, *buffer.illumination.shape[2:])
        illum = Patch(subband.illum_name, (subband.illum_layers, rows, columns, range(2)), corners)
        if not trim:
            return [sums, illum]
        used = np.flatnonzero(np.isfinite(self._touched[:, 0])).tolist()
        parts = [sums.within(self._box(layers[at : at + 1], self._touched[at], subband.sums)) for at in used]
        if used and subband.illuminated:
            parts.append(illum.within(self._box(subband.illum_layers, self._touched.min(axis=0), range(2))))
        return [part._replace(values=_compact(part.values)) for part in parts if part]

    def _box(self, layers: range, touched: np.ndarray, depths: range) -> Box:
        top, left, bottom, right = (np.floor(touched).astype(int) - (MARGIN - 2)).tolist()
        row, column = self._tile.rows.start, self._tile.columns.start
        return layers, range(row + top, row - bottom + 1), range(column + left, column - right + 1), depths


@kernel
def _list_live(
    paths: Paths,
    offsets: np.ndarray,
    apertures: np.ndarray,
    last_sample: float,
    groups: np.ndarray,
    chosen: np.ndarray,
    touched: np.ndarray,
) -> int:
    """List and count the traces that are live and reach the tile, and note their groups and extent."""
    count = 0
    for trace in paths.order:
        group = 0
        while group < len(offsets) - 1 and offsets[group] < paths.offset[trace]:
            group += 1
        if paths.gap[trace] <= apertures[group] and paths.onset[trace] < last_sample:
            groups[trace], chosen[count], layer = group, trace, paths.layer[trace]
            count += 1
            for axis in range(2):
                middle = paths.midpoint[trace, axis]
                half = abs(paths.half_offset[trace, axis]) * apertures[group]
                touched[layer, axis] = min(touched[layer, axis], middle - half)
                touched[layer, 2 + axis] = min(touched[layer, 2 + axis], -middle - half)
    return count


def _compact(view: np.ndarray) -> np.ndarray:
    """A copy, which frees the buffer, unless the view is most of it."""
    assert view.base is not None
    return view if view.nbytes > 0.7 * np.asarray(view.base).nbytes else view.copy()
