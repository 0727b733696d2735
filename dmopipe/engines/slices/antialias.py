"""The anti-alias filter: a boxcar as long as the operator's rise across a bin.

    mean of d from u + a to u + b = (D(u + b) − D(u + a)) / (b − a),  with D the running sum of d

Blondel (1993) does the same with triangles and a double sum. D is held at eight sub-sample phases, so both
reads are contiguous vectors.
"""

from typing import Any

import numpy as np

from dmopipe.kernels.jit import inlined
from dmopipe.kernels.simd import LANES, delayed, fma, last_lane, load, next_vector, prefix_sum, splat, store

PHASES = 8
_WIDTH = 4  # samples in the interpolating pulse

# A short Kaiser pulse. It keeps aliases low and lets the passband droop, which the shaping filter undoes.
_LAGS = np.linspace(-_WIDTH / 2, _WIDTH / 2, 32 * PHASES * _WIDTH + 1)
_PULSE = np.i0(7.5 * np.sqrt(1 - (2 * _LAGS / _WIDTH) ** 2))
_PULSE /= _PULSE.sum()
_INTEGRAL = np.cumsum(_PULSE) - _PULSE / 2 - 0.5

# Phases p and PHASES − p use the same four taps in reverse, so they share their products: one is the sum of
# an even and an odd part, and the other their difference.
_TAPS = np.interp(np.arange(PHASES // 2 + 1)[:, None] / PHASES + 1 - np.arange(_WIDTH), _LAGS, _INTEGRAL)
_EVEN = ((_TAPS[:, :2] - _TAPS[:, :1:-1]) / 2).astype(np.float32)
_ODD = ((_TAPS[:, :2] + _TAPS[:, :1:-1]) / 2).astype(np.float32)

# The same taps for every phase, as weights of the four samples that are not yet in the running sum.
_RISING = np.hstack([_ODD + _EVEN, (_ODD - _EVEN)[:, ::-1]])
_WEIGHTS = np.float32(0.5) + np.vstack([_RISING, -_RISING[-2:0:-1, ::-1]])


def pulse_response(frequencies: np.ndarray) -> np.ndarray:
    """Gain of the interpolation at frequencies in radians a sample."""
    return np.cos(np.outer(frequencies, _LAGS[::8])) @ _PULSE[::8] / _PULSE[::8].sum()


@inlined
def running_sums(trace: Any, count: int, sums: Any, origin: int, pitch: int, length: int) -> None:
    """Fill `sums[origin + phase * pitch + n]` with the integral of the trace up to n + phase / PHASES.

    `trace` is zero for two vectors on either side of its `count` samples, and so are the sums' rows
    before n = −LANES. They are filled for a loop of `length` samples.
    """
    total = last_four = last_eight = splat(0)
    at = -LANES
    while at < count + 2:
        a, b, c, d = load(trace, at - 1), load(trace, at), load(trace, at + 1), load(trace, at + 2)
        # Each lane's total grows by the sixteen samples that end at its own d, summed by doubling.
        four = (a + d) + (b + c)
        eight = four + delayed(last_four, four, 4)
        total = total + (eight + delayed(last_eight, eight, 8))
        last_four, last_eight, middle = four, eight, fma(splat(-0.5), four, total)
        for phase in range(PHASES // 2 + 1):
            even = fma(splat(_EVEN[phase, 0]), a - d, fma(splat(_EVEN[phase, 1]), b - c, middle))
            odd = fma(splat(_ODD[phase, 0]), a + d, splat(_ODD[phase, 1]) * (b + c))
            store(sums, origin + phase * pitch + at, even + odd)
            if 0 < phase < PHASES // 2:
                store(sums, origin + (PHASES - phase) * pitch + at, even - odd)
        at = next_vector(at)
    while at < length:
        for phase in range(PHASES):
            store(sums, origin + phase * pitch + at, last_lane(total))
        at += LANES


@inlined
def undo_running_sums(sums: Any, origin: int, pitch: int, margin: int, count: int, trace: Any) -> None:
    """The adjoint of `running_sums`, for `sums` that add up to zero and are zero beyond `margin`.

    It leaves them all zero. `trace` gets whole vectors.
    """
    total, at = splat(0), -margin & -LANES
    while at < count + margin + LANES:
        a = b = c = d = every = splat(0)
        for phase in range(PHASES):
            value = load(sums, origin + phase * pitch + at)
            store(sums, origin + phase * pitch + at, splat(0))
            a, b = fma(splat(_WEIGHTS[phase, 0]), value, a), fma(splat(_WEIGHTS[phase, 1]), value, b)
            c, d = fma(splat(_WEIGHTS[phase, 2]), value, c), fma(splat(_WEIGHTS[phase, 3]), value, d)
            every = every + value
        # What lies below a sample is minus what lies above it.
        above = total + prefix_sum(every)
        total = last_lane(above)
        for tap, value in enumerate((a - above, b, c, d)):
            store(sums, origin + tap * pitch + at, value)
        at += LANES
    for at in range(0, count, LANES):
        value = splat(0)
        for tap in range(_WIDTH):
            value = value + load(sums, origin + tap * pitch + at + 1 - tap)
        store(trace, at, value)
    for tap in range(_WIDTH):
        for at in range(-margin & -LANES, count + margin + LANES, LANES):
            store(sums, origin + tap * pitch + at, splat(0))
