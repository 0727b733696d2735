"""Evens out amplitudes, so that semblance measures how many traces agree and not which are loud."""

import numpy as np
from scipy.ndimage import convolve1d

# Set by trial.
_BLOCK = 0.1  # s over which power is summed
_REACH = 0.5  # s; the half width of the triangle that smooths it, long enough to leave a wavelet whole
_QUIETEST = 1e-3  # share of the greatest level of a trace: under this it is taken for a mute
_LOUDEST = 1.5  # times the power of a typical trace of the gathers
_LOW_FOLD = 20  # under this most classes of a bin hold no trace of their own


def balanced(amplitude: np.ndarray, interval: float) -> np.ndarray:
    """Traces (n, samples) after a slow automatic gain control."""
    count, length = amplitude.shape[1], max(round(_BLOCK / interval), 1)
    starts = np.arange(0, count, length)
    blocks = [amplitude[:, start : start + length] for start in starts]
    # In double precision, since amplitudes come in any unit.
    power = np.transpose([np.einsum("nt,nt->n", block, block, dtype=float) for block in blocks])
    triangle = np.maximum(1 - np.abs(starts - starts[:, None]) * (interval / _REACH), 0)
    power = power @ triangle / (np.diff(starts, append=count) @ triangle)
    power = np.maximum(power, _QUIETEST**2 * power.max(axis=1, keepdims=True))
    gain = np.divide(1, np.sqrt(power), out=np.zeros_like(power), where=power > 1e-70).astype(np.float32)
    ramps = np.array([np.interp(np.arange(count), starts + length / 2, row) for row in np.eye(len(starts))])
    return amplitude * (gain @ ramps.astype(np.float32))


def evened(image: np.ndarray, traces: np.ndarray, mute: np.ndarray, fold: float) -> np.ndarray:
    """Gathers (row, column, class, time) made fit for semblance, given the `traces` in each class.

    Where a class has few traces DMO divides by little, which leaves its noise far louder than the rest:
    that is turned down. At a low `fold`, each bin is also mixed with those beside it.
    """
    image = image * mute
    power = np.einsum("...t,...t->...", image, image, dtype=float) / (np.sum(mute**2, axis=1) + 1e-9)
    if (live := power > 0).any():
        counts = np.broadcast_to(traces, power.shape)
        typical = np.quantile(power[live], 0.5, weights=counts[live], method="inverted_cdf")
        image /= np.sqrt(np.maximum(power / (_LOUDEST * typical), 1))[..., None]
    for axis in (0, 1) if fold < _LOW_FOLD else ():
        image = convolve1d(image, [0.25, 0.5, 0.25], axis=axis)
    return image


def class_weights(traces: np.ndarray, mute: np.ndarray) -> np.ndarray:
    """Weights (class, time), as the root of each class's count of traces.

    The count itself would hand the semblance to the crowded near offsets, which say least about velocity.
    """
    return mute * (np.sqrt(traces) / np.sqrt(traces).sum())[:, None]
