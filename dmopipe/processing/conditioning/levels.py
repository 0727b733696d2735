"""How loud a trace is around each of its samples. Zeros are taken as muted, and do not count."""

import numpy as np

from dmopipe.kernels.jit import inlined, kernel


def local_rms(amplitude: np.ndarray, half: int) -> np.ndarray:
    """The rms of the live samples within `half` samples of each one."""
    result, width = np.empty_like(amplitude), 2 * half + 1
    padded = (amplitude.shape[1] // width + 2) * width
    squares, heads, tails = np.zeros((3, padded))
    _sliding_rms(amplitude, half, result, squares, heads, tails, np.zeros(padded + 1, np.int32))
    return result


@kernel
def _sliding_rms(
    amplitude: np.ndarray,
    half: int,
    result: np.ndarray,
    squares: np.ndarray,
    heads: np.ndarray,
    tails: np.ndarray,
    live: np.ndarray,
) -> None:
    """Cut into blocks of one window, any window is the tail of one block and the head of the next.

    A running sum would have to subtract, and after a first break its rounding error can exceed a quiet
    window's whole energy.
    """
    count, width = amplitude.shape[1], 2 * half + 1
    inside, later_heads, later_live = squares[half:], heads[width:], live[width:]
    for row in range(len(amplitude)):
        trace, out = amplitude[row], result[row]
        for i in range(count):
            inside[i] = np.float64(trace[i]) ** 2
        for first in range(0, count + width, width):
            _sum_block(squares[first:], heads[first:], tails[first:], live[first:], width)
        for i in range(count):
            out[i] = np.sqrt((tails[i] + later_heads[i]) / max(np.float64(later_live[i] - live[i]), 1.0))


@inlined
def _sum_block(
    squares: np.ndarray, heads: np.ndarray, tails: np.ndarray, live: np.ndarray, width: int
) -> None:
    head, tail, alive = 0.0, 0.0, live[0]
    for i in range(width):
        back = np.uint64(width - 1 - i)  # unsigned, so that numba tests for no negative index
        heads[i] = head
        head += squares[i]
        tail += squares[back]
        tails[back] = tail
        alive += squares[i] > 0
        live[np.uint64(i + 1)] = alive
