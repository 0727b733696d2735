"""A strip: the part of one band of NMO time that one task spreads, and the canvas that it spreads on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dmopipe.engines.slices.bands import PULSE, Band
from dmopipe.engines.slices.chords import make_walks
from dmopipe.engines.slices.illumination import stored_rows
from dmopipe.engines.slices.kernel import Canvas, make_scratch, spread
from dmopipe.engines.slices.paths import Paths
from dmopipe.geometry.patches import Box, Patch
from dmopipe.geometry.window import Window, common
from dmopipe.kernels.jit import kernel
from dmopipe.kernels.simd import LANES, aligned_zeros, whole_vectors
from dmopipe.processing.nmo import longest_live_offset
from dmopipe.processing.resampling import Axis, Batch, Resampler

# Bins that an operator may mark beyond its aperture: half a step, the bins that share it, and the one bin
# that the kernel keeps clear of a canvas's edge.
MARGIN = 4
_SPARE = 2  # silent input samples at each end, so that even a strip with no input of its own adds its fold
_ENDLESS = 10**9


@dataclass(frozen=True)
class Strip:
    band: Band
    number: int  # of the band
    inputs: range  # samples of the band that are spread
    sums: range  # samples of the band that they reach
    lit: range  # output samples whose illumination is added
    steady: range  # output samples at which no mute changes

    @classmethod
    def of(cls, band: Band, number: int, owned: range, wanted: range, steady: range) -> "Strip | None":
        """What the NMO samples that a task owns add, through this band, to the `wanted` output samples."""
        sampling, (inputs, sums) = band.imaging.sampling, band.spans(wanted)
        # The first and the last task also own the ringing beyond the ends of the record.
        ends = (owned.start or -_ENDLESS, owned.stop if owned.stop < sampling.count else _ENDLESS)
        first, stop = (
            end if abs(end) == _ENDLESS else int(np.ceil(band.index(sampling.time(end)))) for end in ends
        )
        own = sampling.covering(band.top - band.fade, band.bottom + band.fade)
        lit, mine = common(common(own, wanted), range(*ends)), common(inputs, range(first, stop))
        if not (inputs and (mine or lit)):
            return None
        reached = range(mine.start - band.curve.height - 2 * PULSE, mine.stop + 2 * PULSE)
        return cls(band, number, mine, common(sums, reached), lit or range(0), steady)

    @property
    def sums_name(self) -> str:
        return f"sums {self.number}"

    @property
    def light_name(self) -> str:
        return f"light {self.number} from {self.lit.start}"

    @cached_property
    def light_rows(self) -> np.ndarray:
        return stored_rows(self.lit, self.steady)

    @property
    def light_layers(self) -> range:
        return range((1 + self.light_rows.max()) * self.band.imaging.classes.count)

    @property
    def pitch(self) -> int:
        """Floats a bin: an odd number of cache lines, so that neighbouring bins use different cache sets."""
        return LANES * (whole_vectors(len(self.sums)) // LANES | 1)

    @cached_property
    def longest_offset(self) -> float:
        """That the mute lets through."""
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


class StripCanvas:
    """Takes batches of traces, and notes which bins each layer's traces touch."""

    def __init__(self, strip: Strip, tile: Window, layers: int) -> None:
        self._strip, self._tile, band = strip, tile, strip.band
        inputs = np.arange(strip.inputs.start - _SPARE, max(strip.inputs.stop, strip.inputs.start) + _SPARE)
        times, is_owned = band.time(inputs), (inputs >= strip.inputs.start) & (inputs < strip.inputs.stop)
        self._axis = Axis(band.imaging, times, band.share(times) * is_owned)
        self._walks = make_walks(band.curve, max(tile.shape[:2]))

        sampling, sum_times = band.imaging.sampling, band.time(strip.sums.start + np.arange(strip.pitch))
        rows, cells = strip.light_rows, (band.imaging.classes.count, *tile.shape[:2], 2)
        self._canvas = Canvas(
            aligned_zeros(layers, *tile.shape[:2], strip.pitch),
            np.zeros((1 + rows.max(), *cells), dtype=np.float32),
            rows * np.prod(cells),
            ((sum_times - sampling.start) / sampling.interval).astype(np.float32),
            int(inputs[0]) - strip.sums.start,
            strip.lit.start,
        )
        self._resampler = Resampler(self._axis, band.cutoff)
        self._scratch = make_scratch(len(self._axis.times), band.curve.widest, strip.pitch)
        # For each layer: the least row and column, and minus the greatest.
        self._touched = np.full((layers, 4), np.inf)

    def add(self, batch: Batch, paths: Paths, corner: tuple[int, int]) -> None:
        """The paths are measured from `corner`, the first bin of a tile that holds this one."""
        tiers, chosen = np.empty((2, len(paths.offset)), np.int64)
        limits = self._strip.band.curve.offsets, self._walks.apertures, float(self._axis.samples[-1])
        shift = np.subtract((self._tile.rows.start, self._tile.columns.start), corner)
        paths = paths._replace(midpoint=paths.midpoint - shift) if shift.any() else paths
        chosen = chosen[: _choose(paths, *limits, tiers, chosen, self._touched)]
        # The kernel mutes its output, so the input is faded in just ahead of that.
        early = batch._replace(onset=batch.onset - batch.taper - 2)
        for rows, corrected, spans in self._resampler.groups(early, chosen):
            spread(
                corrected, spans, rows, paths, tiers, batch.taper, self._walks, self._canvas, self._scratch
            )

    def patches(self, trim: bool) -> list[Patch]:
        """The whole canvas; or if it is to be trimmed, a copy of what was touched in each layer."""
        strip, canvas, (rows, columns) = self._strip, self._canvas, (self._tile.rows, self._tile.columns)
        layers = range(len(canvas.sums))
        sums = Patch(
            strip.sums_name, (layers, rows, columns, strip.sums), canvas.sums[..., : len(strip.sums)]
        )
        corners = canvas.light.reshape(-1, *canvas.light.shape[2:])
        light = Patch(strip.light_name, (strip.light_layers, rows, columns, range(2)), corners)
        if not trim:
            return [sums, light]
        used = np.flatnonzero(np.isfinite(self._touched[:, 0])).tolist()
        parts = [sums.within(self._box(layers[at : at + 1], self._touched[at], strip.sums)) for at in used]
        if used and strip.lit:
            parts.append(light.within(self._box(strip.light_layers, self._touched.min(axis=0), range(2))))
        return [part._replace(values=_compact(part.values)) for part in parts if part]

    def _box(self, layers: range, touched: np.ndarray, depths: range) -> Box:
        top, left, bottom, right = (np.floor(touched).astype(int) - (MARGIN - 2)).tolist()
        row, column = self._tile.rows.start, self._tile.columns.start
        return layers, range(row + top, row - bottom + 1), range(column + left, column - right + 1), depths


@kernel
def _choose(
    paths: Paths,
    offsets: np.ndarray,
    apertures: np.ndarray,
    last_sample: float,
    tiers: np.ndarray,
    chosen: np.ndarray,
    touched: np.ndarray,
) -> int:
    """List and count the traces that are live and reach the tile, and note their tiers and extent."""
    count = 0
    for trace in paths.order:
        tier = 0
        while tier < len(offsets) - 1 and offsets[tier] < paths.offset[trace]:
            tier += 1
        if paths.gap[trace] <= apertures[tier] and paths.onset[trace] < last_sample:
            tiers[trace], chosen[count], layer = tier, trace, paths.layer[trace]
            count += 1
            for axis in range(2):
                middle, half = (
                    paths.midpoint[trace, axis],
                    abs(paths.half_offset[trace, axis]) * apertures[tier],
                )
                touched[layer, axis] = min(touched[layer, axis], middle - half)
                touched[layer, 2 + axis] = min(touched[layer, 2 + axis], -middle - half)
    return count


def _compact(view: np.ndarray) -> np.ndarray:
    """A copy, which lets the canvas go, unless the view is most of it."""
    assert view.base is not None
    return view if view.nbytes > 0.7 * np.asarray(view.base).nbytes else view.copy()
