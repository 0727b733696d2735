"""Conjugate gradients on (N + Q) m = Lᵀ d, with Q a penalty on roughness along offset.

This is the form of Chronopoulos and Gear (1989). An iteration applies N once, to z, and its step lengths
then follow from two sums. So the rest of it acts on each bin alone, and can be cut into any tiles.
Vectors are (class, row, column, time).
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dmopipe.geometry.classes import Classes

# Weights, in traces, of the slope and of the bend of amplitude against offset squared. The first is weak, so
# that a trend is kept; it only holds the trend level where too few classes have traces.
_SLOPE, _BEND = 0.1, 1.0
_STACKED_SLOPE = 2.0  # between classes that are stacked afterwards, and so need keep no trend
# Energy that dips, or lands above a mute, comes from bins of higher fold. A divisor far below that fold
# would slow every iteration, so it is at least this share of the greatest within the operator's reach.
_LEAST_SHARE = 0.6
_LEAST_FOLD = 0.25
_FADE = 16  # samples past its end over which a trace still has weight

# A cube can explain 1 / fold of pure noise, and an iteration after the second about a tenth of that.
_NOISE_SHARE = 0.15
_SETTLED = 0.002  # of a class's explained energy; such a gain changes amplitudes by about 1 %


class Vectors(NamedTuple):
    """One tile's part of the iteration."""

    image: np.ndarray
    residual: np.ndarray  # of the normal equations
    scaled: np.ndarray  # z, the residual through the preconditioner
    direction: np.ndarray
    normal: np.ndarray  # (N + Q) times the direction
    divisor: np.ndarray


@dataclass(frozen=True)
class Descent:
    """The numbers that pass from one iteration to the next."""

    energy: float  # of the traces
    fold: float  # samples of the traces for each illuminated sample of the cube
    size: float  # residual · z
    roughness: float  # z · Q z
    misfits: tuple[float, ...] = (1.0,)  # as shares of the energy, before each iteration and after the last
    step: float = 0.0  # the last α
    last_size: float = 0.0

    @property
    def iterations(self) -> int:
        return len(self.misfits) - 1

    def lengths(self, curvature: float) -> tuple[float, float]:
        """α and β, given z · N z."""
        keep = self.size / self.last_size if self.step else 0.0
        along = curvature + self.roughness - (keep * self.size / self.step if keep else 0.0)
        return (self.size / along if along > 0 else 0.0), keep

    def advanced(self, step: float, size: float, roughness: float) -> "Descent":
        misfits = *self.misfits, max(self.misfits[-1] - step * self.size / self.energy, 0.0)
        return replace(self, size=size, roughness=roughness, misfits=misfits, step=step, last_size=self.size)

    def ending(self, most: int, classes: int) -> str:
        """Why no further iteration should run; empty if one should."""
        if not self.size > 0:
            return "nothing is left to fit"
        if self.iterations:
            before, left = self.misfits[-2:]
            if before - left < _NOISE_SHARE * left / max(self.fold, 1):
                return "more would fit noise"
            if before - left < _SETTLED * (1 - left) / classes:
                return "the misfit has settled"
        return "that is the most allowed" if self.iterations >= most else ""


class Penalty:
    """Q, which ties each offset class of an azimuth sector to its two neighbours on either side."""

    def __init__(self, classes: Classes, gathers: Classes) -> None:
        """`gathers` are the classes of the cube, which the solved `classes` may divide further."""
        self._shape = classes.offsets, classes.sectors
        squares = np.square(classes.offset_edges or (0, 1))
        gaps = np.diff(squares[1:] + squares[:-1])
        gaps = np.maximum(gaps / gaps.mean(), 0.5) if len(gaps) else gaps  # a sliver must not be stiff
        slopes = np.diff(np.eye(classes.offsets), axis=0) / gaps[:, None]
        bends = np.diff(slopes, axis=0)
        weights = np.where(np.isin(classes.offset_edges[1:-1], gathers.offset_edges), _SLOPE, _STACKED_SLOPE)
        self._matrix = (slopes.T * weights @ slopes + _BEND * bends.T @ bends).astype(np.float32)

    def of(self, vector: np.ndarray) -> np.ndarray:
        return (self._matrix @ vector.reshape(len(self._matrix), -1)).reshape(vector.shape)

    def solve(self, divisor: np.ndarray, residual: np.ndarray) -> np.ndarray:
        """(divisor + Q)⁻¹ residual, by elimination within the band of Q."""
        count, matrix = len(self._matrix), self._matrix
        result = residual.reshape(count, -1).copy()
        pivots = divisor.reshape(count, -1) + np.diag(matrix)[:, None]
        beside = [np.float32(matrix[at, at + 1]) for at in range(count - 1)]
        for at in range(count - 1):
            near = beside[at] / pivots[at]
            pivots[at + 1] -= near * beside[at]
            result[at + 1] -= near * result[at]
            if at + 2 < count:
                far = matrix[at, at + 2] / pivots[at]
                beside[at + 1] = beside[at + 1] - far * beside[at]
                pivots[at + 2] -= far * matrix[at, at + 2]
                result[at + 2] -= far * result[at]
        for at in reversed(range(count)):
            if at + 1 < count:
                result[at] -= beside[at] * result[at + 1]
            if at + 2 < count:
                result[at] -= matrix[at, at + 2] * result[at + 2]
            result[at] /= pivots[at]
        return result.reshape(residual.shape)


def divisor_of(illumination: np.ndarray, hits: np.ndarray, reach: tuple[int, int]) -> np.ndarray:
    """The preconditioner of one class (row, column, time), without a border of `reach` bins."""
    from scipy.ndimage import maximum_filter

    own = np.maximum(np.maximum(illumination, hits), _LEAST_FOLD)
    inner = tuple(slice(bins, size - bins) for bins, size in zip(reach, own.shape, strict=False))
    near = maximum_filter(own, (2 * reach[0] + 1, 2 * reach[1] + 1, 1))[inner]
    # Fold grows downward as mutes open, and DMO lifts energy to about half its time.
    rising, samples = np.maximum.accumulate(near, axis=-1), np.arange(near.shape[-1])
    greatest = rising[..., np.minimum(2 * samples + _FADE, samples[-1])]
    return np.maximum(own[inner], np.float32(_LEAST_SHARE) * greatest)


def first_vectors(right_side: np.ndarray, divisor: np.ndarray, penalty: Penalty) -> Vectors:
    image, direction, normal = np.zeros((3, *right_side.shape), right_side.dtype)
    return Vectors(image, right_side, penalty.solve(divisor, right_side), direction, normal, divisor)


def next_vectors(old: Vectors, applied: np.ndarray, step: float, keep: float, penalty: Penalty) -> Vectors:
    """`applied` is N z. The old arrays are reused."""
    image, residual, scaled, direction, normal, divisor = old
    direction *= keep
    direction += scaled
    normal *= keep
    normal += applied + penalty.of(scaled)
    image += step * direction
    residual -= step * normal
    return old._replace(scaled=penalty.solve(divisor, residual))


def dot(one: np.ndarray, other: np.ndarray) -> float:
    """Each trace is summed in float32 and the traces in float64, so the cut into tiles hardly matters."""
    return float(np.einsum("...i,...i", one, other).sum(dtype=float))
