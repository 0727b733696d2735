"""Short symmetric filters from bin to bin."""

from collections.abc import Sequence

import numpy as np

from dmopipe.engines.jit import kernel
from dmopipe.engines.simd import LANES, fma, load, pointer, splat, store

TRIANGLE = (5, 4, 3, 2, 1)


def mixed(values: np.ndarray, taps: Sequence[float], axes: Sequence[int]) -> np.ndarray:
    """Float32 `values` filtered along some axes. `taps` run outward from the centre; their scale is free.

    Bins within the filter's reach of an axis's ends come out meaningless: pad the array, then crop.
    """
    scaled = (np.array(taps) / (2 * sum(taps) - taps[0])).astype(np.float32)
    scaled[0] /= 2  # the centre is its own mirror image
    for axis in axes:
        result = np.empty(values.shape, dtype=np.float32)
        _convolve(values.reshape(-1), scaled, int(np.prod(values.shape[axis + 1 :])), result.reshape(-1))
        values = result
    return values


@kernel
def _convolve(values: np.ndarray, taps: np.ndarray, stride: int, result: np.ndarray) -> None:
    source, first = pointer(values), (len(taps) - 1) * stride
    stop = len(values) - first
    whole = stop - (stop - first) % LANES
    for at in range(first, whole, LANES):
        total = splat(0)
        for tap in range(len(taps)):
            total = fma(
                splat(taps[tap]), load(source, at - tap * stride) + load(source, at + tap * stride), total
            )
        store(pointer(result), at, total)
    for at in range(whole, stop):
        result[at] = 0
        for tap in range(len(taps)):
            result[at] += taps[tap] * (source[at - tap * stride] + source[at + tap * stride])
    for at in range(first):
        result[at] = result[stop + at] = 0
