"""The classes that least squares solves for, and the cube that the engine makes of them."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from dmopipe.engines.slices.binning import HALO
from dmopipe.engines.slices.spreading import Spreader
from dmopipe.geometry.classes import Classes
from dmopipe.geometry.patches import Fetch
from dmopipe.geometry.traces import Traces
from dmopipe.geometry.window import Window

_FOLD = np.float32(8)  # least squares has evened the fold out, so the dip limit may act everywhere
_OFFSETS, _PLACES = 9, 16  # at which the mute of a class is sampled


def solved_classes(spreader: Spreader) -> Classes:
    """The job's classes, cut further where the exact operator's second step needs that."""
    imaging = spreader.imaging
    if not spreader.split:
        return imaging.classes
    edges = imaging.classes.offset_edges or (0.0, imaging.max_offset)
    inner = [float(edge) for edge in spreader.split.offset_edges if edges[0] < edge < edges[-1]]
    return Classes(tuple(sorted({*edges, *inner})), imaging.classes.sectors)


class Mixing:
    """How the solved classes go to the spreader's layers, given a sample of the survey's positions."""

    def __init__(self, spreader: Spreader, source: np.ndarray, receiver: np.ndarray) -> None:
        imaging, classes = spreader.imaging, solved_classes(spreader)
        edges = np.array(classes.offset_edges or (0.0, imaging.max_offset)).clip(max=imaging.max_offset)
        # One vector inside each class.
        angles = np.radians(classes.azimuths if classes.sectors > 1 else [0.0])
        middles = classes.middles if classes.offset_edges else np.ones(1)
        inside = (middles[:, None, None] * np.c_[np.sin(angles), np.cos(angles)]).reshape(-1, 2)
        self.gathers = self.layers = imaging.classes.index(inside)
        if spreader.split:
            self.layers = self.gathers * spreader.split.count + spreader.split.index(inside)

        places = ((source + receiver) / 2)[:: len(source) // _PLACES + 1]
        mutes = [_live(spreader, places, *ends) for ends in pairwise(edges)]
        live = np.repeat(mutes, classes.sectors, axis=0)  # (class, offset, time)
        counts = 1 + np.bincount(1 + classes.index(receiver - source), minlength=1 + classes.count)[1:]
        # Classes stack as their live traces would, and a gather keeps the mute of its nearest offset.
        self.weights = (counts[:, None] * live.mean(axis=1)).astype(np.float32)
        for gather in range(imaging.classes.count):
            own = self.gathers == gather
            self.weights[own] *= live[own].max(axis=(0, 1)) / np.maximum(self.weights[own].sum(axis=0), 1e-9)


class Solution:
    """The solved image, as the sums that `Engine.finish` takes."""

    def __init__(self, spreader: Spreader, mixing: Mixing, fetch: Fetch) -> None:
        self._imaging, self._mixing, self._fetch = spreader.imaging, mixing, fetch

    def sums(self, tile: Window, layers: range) -> Iterator[np.ndarray]:
        inner, samples = self._inner(tile), np.clip(tile.samples, 0, self._imaging.sampling.count - 1)
        images = np.zeros((len(layers), *inner.shape), np.float32)
        for number, layer in enumerate(self._mixing.layers):
            if layer in layers:
                box = range(number, number + 1), inner.rows, inner.columns, inner.samples
                weights = _FOLD * self._mixing.weights[number, samples]
                images[layer - layers.start] += self._fetch("image", box)[0] * weights
        return iter(images.transpose(1, 2, 0, 3))

    def divisors(self, tile: Window) -> Iterator[np.ndarray]:
        rows, columns, samples = self._inner(tile).shape
        return iter([np.full((columns, self._imaging.classes.count, samples), _FOLD)] * rows)

    def _inner(self, tile: Window) -> Window:
        return tile.padded(0 if self._imaging.grid.is_line else -HALO, -HALO)


def _live(spreader: Spreader, places: np.ndarray, nearest: float, farthest: float) -> np.ndarray:
    """The mute (offset, time) across a class, at whichever of the places lets most through."""
    offsets = np.sqrt(np.linspace(nearest**2, farthest**2, _OFFSETS))
    halves, middles = np.repeat(offsets / 2, len(places))[:, None] * (1, 0), np.tile(places, (_OFFSETS, 1))
    traces = Traces(
        np.empty((len(middles), 0)), 0, middles - halves, middles + halves, np.zeros(len(middles))
    )
    live = spreader.moveout.live(traces, spreader.imaging.sampling.times())
    return live.reshape(_OFFSETS, len(places), -1).max(axis=1)
