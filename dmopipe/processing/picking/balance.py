"""Evens out amplitudes, so that semblance measures how many traces agree and not which are loud."""

import numpy as np

_BLOCK = 0.1  # s over which power is summed
_REACH = 0.5  # s; the half width of the triangle that smooths it, long enough to leave a wavelet whole
_QUIETEST = 1e-3  # share of the greatest level of a trace: under this it is taken for a mute
_LOUDEST_CLASS = 2.0  # times the power of a typical one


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


def class_weights(amplitude: np.ndarray, fold: np.ndarray, mute: np.ndarray) -> np.ndarray:
    """Weights (class, time) of gathers (bin, class, time): each class's share of the traces, and its mute.

    DMO divides a class of few traces by little, which can leave it far louder than the rest. Such a class
    weighs that much less.
    """
    power = np.einsum("bct,bct->c", amplitude, amplitude, dtype=float) / (np.sum(mute**2, axis=1) + 1e-9)
    order = np.argsort(power)
    typical = power[order[np.searchsorted(np.cumsum(fold[order]), fold.sum() / 2)]]
    weight = fold / np.maximum(power / (_LOUDEST_CLASS * typical + 1e-300), 1) if typical else fold
    return mute * (weight / weight.sum())[:, None]
