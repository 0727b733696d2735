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

    def __init__(self, band: Band, tile: Window, layers: int) -> None:
        self._band, self._samples = band, tile.samples
        inputs, self._held = band.spans(tile.samples)
        times = band.time(np.array(inputs))
        self._axis = Axis(band.imaging, times, band.share(times))
        self._lit = lit_samples(band, tile.samples)
        self._walks = make_walks(band.curve, max(tile.shape[:2]))

        pitch = sums_pitch(len(self._held))
        sampling, held_times = band.imaging.sampling, band.time(self._held.start + np.arange(pitch))
        corners = (2 + len(self._lit), band.imaging.classes.count, *tile.shape[:2])
        self._canvas = Canvas(
            aligned_zeros(layers, *tile.shape[:2], pitch),
            np.zeros((*corners, 2), dtype=np.float32),
            ((held_times - sampling.start) / sampling.interval).astype(np.float32),
            inputs.start - self._held.start,
            self._lit.start,
        )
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

    def finish(self, image: np.ndarray, lit: np.ndarray, passing: np.ndarray) -> None:
        """Add to `image` (bin, time), and to `lit` and `passing` (time, bin)."""
        sums = self._canvas.sums
        self._band.shaper.add(sums.reshape(-1, sums.shape[-1]), self._held, self._samples, image)
        share = self._band.share(self._band.imaging.sampling.times(self._lit))
        own = slice(self._lit.start - self._samples.start, self._lit.stop - self._samples.start)
        corners = self._canvas.light.reshape(len(self._canvas.light), -1, 2)
        light.integrate(corners, share, lit[own], passing[own])
