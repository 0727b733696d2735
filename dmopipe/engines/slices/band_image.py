"""One band's share of one block."""

import numpy as np

from dmopipe.engines.resampling import Axis, Batch, Resampler
from dmopipe.engines.simd import LANES, aligned_zeros, whole_vectors
from dmopipe.engines.slices import light
from dmopipe.engines.slices.bands import Band
from dmopipe.engines.slices.paths import Paths
from dmopipe.engines.slices.spread import Canvas, make_scratch, spread
from dmopipe.engines.slices.walk import make_walks
from dmopipe.geometry.window import Window


def sums_pitch(count: int) -> int:
    """Floats a bin: an odd number of cache lines, so that neighbouring bins use different cache sets."""
    return LANES * (whole_vectors(count) // LANES | 1)


def lit_samples(band: Band, samples: range) -> range:
    """The output samples, of those asked for, whose illumination this band has a share in."""
    own = band.imaging.sampling.covering(band.top - band.fade, band.bottom + band.fade)
    first = max(own.start, samples.start)
    return range(first, max(min(own.stop, samples.stop), first))


class BandImage:
    """Takes batches of traces, then adds what they made to the block's image and illumination."""

    def __init__(self, band: Band, tile: Window, layers: int, steady: range) -> None:
        self._band, self._samples = band, tile.samples
        inputs, self._held = band.spans(tile.samples)
        times = band.time(np.array(inputs))
        self._axis = Axis(band.imaging, times, band.share(times))
        self._lit = lit_samples(band, tile.samples)
        self._walks = make_walks(band.curve, max(tile.shape[:2]))

        pitch = sums_pitch(len(self._held))
        sampling, held_times = band.imaging.sampling, band.time(self._held.start + np.arange(pitch))
        rows, cells = light.stored_rows(self._lit, steady), (band.imaging.classes.count, *tile.shape[:2], 2)
        self._canvas = Canvas(
            aligned_zeros(layers, *tile.shape[:2], pitch),
            np.zeros((1 + rows.max(), *cells), dtype=np.float32),
            rows * np.prod(cells),
            ((held_times - sampling.start) / sampling.interval).astype(np.float32),
            inputs.start - self._held.start,
            self._lit.start,
        )
        self._panels = list(band.shaper.panels(self._held, tile.samples))
        self._share = band.share(sampling.times(self._lit)).astype(np.float32)
        self._resampler = Resampler(self._axis, band.cutoff)
        self._scratch = make_scratch(len(self._axis.times), band.curve.widest, pitch)

    def add(self, batch: Batch, paths: Paths) -> None:
        tiers = self._band.curve.tier(paths.offset)
        touching = (paths.gap <= self._walks.apertures[tiers]) & (batch.onset < self._axis.samples[-1])
        # The kernel mutes its output, so the input is faded in just ahead of that.
        early = batch._replace(onset=batch.onset - batch.taper - 2)
        for rows, corrected, spans in self._resampler.groups(early, paths.order[touching[paths.order]]):
            spread(
                corrected, spans, rows, paths, tiers, batch.taper, self._walks, self._canvas, self._scratch
            )

    def finish(self, row: int, image: np.ndarray, lit: np.ndarray, passing: np.ndarray) -> None:
        """Add a row of the tile to three arrays (column, layer, time)."""
        canvas, first = self._canvas, self._lit.start - self._samples.start
        for held, matrix, samples in self._panels:
            image[..., samples] += (canvas.sums[:, row, :, held] @ matrix).transpose(1, 0, 2)
        light.integrate(canvas.light, canvas.light_rows, row, self._share, first, lit, passing)
