"""Trace mixing: y[i] = Σ w[|n|] x[i + n] over nearby bins, with weights that sum to 1."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from dmopipe.kernels.jit import kernel
from dmopipe.kernels.simd import LANES, aligned_zeros, fma, load, pointer, splat, store

TRIANGLE = (5, 4, 3, 2, 1)


def mixed(values: np.ndarray, taps: Sequence[float]) -> np.ndarray:
    """Float32 `values` filtered along their first axis, and shorter by the filter's reach at both its ends.

    `taps` run outward from the centre; their scale is free.
    """
    reach, values = len(taps) - 1, np.ascontiguousarray(values)
    result = np.empty(inner(values, reach).shape, dtype=np.float32)
    _mix(values, starts_along(values, reach), taps, result)
    return result


class Rows:
    """The last few rows of a tile, which is all that a filter from row to row needs in memory."""

    def __init__(self, reach: int, shape: Sequence[int]) -> None:
        self.held, self._reach, self._count = aligned_zeros(2 * reach + 1, *shape), reach, 0

    def add(self) -> np.ndarray:
        """The array to fill with the next row. It still holds the oldest."""
        self._count += 1
        return self.held[(self._count - 1) % len(self.held)]

    @property
    def is_full(self) -> bool:
        return self._count >= len(self.held)

    @property
    def middle(self) -> np.ndarray:
        return self.held[(self._count + self._reach) % len(self.held)]

    def starts(self, reach: int) -> np.ndarray:
        """Flat indices into `held` of the rows 0 to `reach` before and after the middle one."""
        return (self._count + self._reach + _neighbours(reach)) % len(self.held) * self.middle.size

    def mixed(self, taps: Sequence[float]) -> np.ndarray:
        """The middle row, filtered from row to row and then along its own first axis."""
        if not self._reach:
            return mixed(self.middle, taps)
        across = np.empty_like(self.middle)
        _mix(self.held, self.starts(len(taps) - 1), taps, across)
        return mixed(across, taps)


def starts_along(values: np.ndarray, reach: int) -> np.ndarray:
    """As `Rows.starts`, for the first entry of `values` that has this many neighbours on both sides."""
    return values[0].size * (reach + _neighbours(reach))


def inner(values: np.ndarray, border: int) -> np.ndarray:
    """`values` without a border at both ends of their first axis."""
    return values[border : len(values) - border]


@cache
def _neighbours(reach: int) -> np.ndarray:
    return np.outer(np.arange(reach + 1), (-1, 1))


def _mix(values: np.ndarray, starts: np.ndarray, taps: Sequence[float], result: np.ndarray) -> None:
    scaled = (np.array(taps) / (2 * sum(taps) - taps[0])).astype(np.float32)
    scaled[0] /= 2  # the centre is its own mirror image
    _add_pairs(values.reshape(-1), starts, scaled, result.reshape(-1))


@kernel
def _add_pairs(values: np.ndarray, starts: np.ndarray, taps: np.ndarray, result: np.ndarray) -> None:
    source, whole = pointer(values), len(result) - len(result) % LANES
    for at in range(0, whole, LANES):
        total = splat(0)
        for tap in range(len(taps)):
            pair = load(source, starts[tap, 0] + at) + load(source, starts[tap, 1] + at)
            total = fma(splat(taps[tap]), pair, total)
        store(pointer(result), at, total)
    for at in range(whole, len(result)):
        result[at] = 0
        for tap in range(len(taps)):
            result[at] += taps[tap] * (source[starts[tap, 0] + at] + source[starts[tap, 1] + at])
