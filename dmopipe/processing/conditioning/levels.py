"""How loud a trace is around each of its samples. Zeros are taken as muted, and do not count."""

import numpy as np

from dmopipe.engines.jit import inlined, kernel


def local_rms(amplitude: np.ndarray, half: int) -> np.ndarray:
    """The rms of the live samples within `half` samples of each one."""
    result = np.empty_like(amplitude)
    _sliding_rms(amplitude, half, False, result, *_scratch(amplitude, half))
    return result


def divide_by_local_rms(amplitude: np.ndarray, half: int) -> None:
    _sliding_rms(amplitude, half, True, amplitude, *_scratch(amplitude, half))


def _scratch(amplitude: np.ndarray, half: int) -> tuple[np.ndarray, ...]:
    width = 2 * half + 1
    padded = (amplitude.shape[1] // width + 2) * width
    return np.zeros(padded), np.zeros(padded), np.zeros(padded), np.zeros(padded + 1, np.int32)


@kernel
def _sliding_rms(
    amplitude: np.ndarray,
    half: int,
    divide: bool,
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
        if divide:
            for i in range(count):
                rms = _rms(tails[i] + later_heads[i], later_live[i] - live[i])
                out[i] = trace[i] / rms if rms > 0 else np.float32(0)
        else:
            for i in range(count):
                out[i] = _rms(tails[i] + later_heads[i], later_live[i] - live[i])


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


@inlined
def _rms(energy: float, live: int) -> np.float32:
    return np.float32(np.sqrt(energy / max(live, 1)))
