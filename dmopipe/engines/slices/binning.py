"""How energy between bin centres is shared among bins, and how the blur of that is undone.

Along the operator a bin takes all that falls inside it, which blurs by the bin's own width. Across the
operator, and for short offsets along it too, three bins share with weights that blur by the same amount
and misplace nothing. One filter on the output then sharpens everything alike, and a zero-offset trace
on a bin centre comes back as it was.
"""

import numpy as np

from dmopipe.engines.simd import LANES, fma, inlined, kernel, load, pointer, splat, store

BLUR = 0.1  # variance, in bins squared. A box has 1/12, but loses more than that suggests at steep dips.
HALO = 4  # bins around a tile: two for the sharpening filter, and two that are only partly filled


@inlined
def shares(miss: float, blur: float) -> tuple[float, float, float]:
    """Weights of three bins whose mean is `miss` from the middle one, with second moment `blur` about it."""
    outer = (blur + miss * miss) / 2
    return outer - miss / 2, 1 - 2 * outer, outer + miss / 2


def sharpened(values: np.ndarray, axis: int) -> np.ndarray:
    """`values` with the blur undone along one axis. The two bins at either end of it are left meaningless."""
    wavenumbers = np.linspace(0, np.pi, 17)
    taps = np.fft.irfft(1 / (1 - BLUR * (1 - np.cos(wavenumbers))))[:3]
    result = np.empty_like(values)
    stride = values.strides[axis] // values.itemsize
    _convolve(values.reshape(-1), *(taps / (2 * taps.sum() - taps[0])), stride, result.reshape(-1))
    return result


@kernel
def _convolve(
    values: np.ndarray, centre: float, near: float, far: float, stride: int, out: np.ndarray
) -> None:
    source, first, stop = pointer(values), 2 * stride, len(values) - 2 * stride
    whole = stop - (stop - first) % LANES
    for at in range(first, whole, LANES):
        total = splat(far) * (load(source, at - first) + load(source, at + first))
        total = fma(splat(near), load(source, at - stride) + load(source, at + stride), total)
        store(pointer(out), at, fma(splat(centre), load(source, at), total))
    for at in range(whole, stop):
        total_far, total_near = (
            source[at - first] + source[at + first],
            source[at - stride] + source[at + stride],
        )
        out[at] = centre * source[at] + near * total_near + far * total_far
    for at in range(first):
        out[at] = out[stop + at] = 0
