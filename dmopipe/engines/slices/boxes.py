"""The mean of a trace over any range of shifts, from two reads of its running sum.

That mean is the anti-alias filter. The running sum is held at eight sub-sample phases, so both reads are
plain contiguous vectors.
"""

from typing import Any

import numpy as np

from dmopipe.engines.simd import LANES, fma, inlined, last_lane, load, prefix_sum, splat, store

PHASES = 8
_WIDTH = 4  # samples under the pulse that stands for each sample

# A short pulse that keeps images of the spectrum low and lets the passband droop: the shaping filter
# undoes the droop for free.
_LAGS = np.linspace(-_WIDTH / 2, _WIDTH / 2, 32 * PHASES * _WIDTH + 1)
_PULSE = np.i0(7.5 * np.sqrt(1 - (2 * _LAGS / _WIDTH) ** 2))
_PULSE /= _PULSE.sum()
_RISEN = np.cumsum(_PULSE) - _PULSE / 2
_TAPS = np.interp(np.arange(PHASES)[:, None] / PHASES + 1 - np.arange(_WIDTH), _LAGS, _RISEN).astype("f4")


def pulse_response(frequencies: np.ndarray) -> np.ndarray:
    """Gain of the interpolation at frequencies in radians a sample."""
    return np.cos(np.outer(frequencies, _LAGS[::8])) @ _PULSE[::8] / _PULSE[::8].sum()


@inlined
def running_sums(trace: Any, count: int, sums: Any, origin: int, pitch: int, length: int) -> None:
    """Fill `sums[origin + phase * pitch + n]` with the integral of the trace up to n + phase / PHASES.

    `trace` is zero for two vectors on either side of its `count` samples, and so are the sums' rows
    before n = −LANES. They are filled for a loop of `length` samples.
    """
    total = splat(0)
    for at in range(-LANES, count + LANES, LANES):
        settled = total + prefix_sum(load(trace, at - 2))
        total = last_lane(settled)
        a, b, c, d = load(trace, at - 1), load(trace, at), load(trace, at + 1), load(trace, at + 2)
        for phase in range(PHASES):
            rising = fma(splat(_TAPS[phase, 0]), a, fma(splat(_TAPS[phase, 1]), b, settled))
            rising = fma(splat(_TAPS[phase, 2]), c, fma(splat(_TAPS[phase, 3]), d, rising))
            store(sums, origin + phase * pitch + at, rising)
    for at in range(count + LANES, length + LANES, LANES):
        for phase in range(PHASES):
            store(sums, origin + phase * pitch + at, total)
