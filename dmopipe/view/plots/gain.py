"""Display gain: what a picture does to amplitudes so that late, weak events can be seen."""

import numpy as np
from scipy.ndimage import uniform_filter1d


def display_gain(values: np.ndarray, interval: float) -> np.ndarray:
    """Traces, with time on the last axis, evened out in time by one curve for all of them."""
    sizes = np.abs(np.nan_to_num(values)).reshape(-1, values.shape[-1]).mean(axis=0)
    level = uniform_filter1d(sizes, max(round(0.2 / interval), 1))
    envelope = np.maximum.accumulate(level[::-1])[::-1]
    return values / np.maximum(envelope / max(envelope[0], 1e-30), 1e-5)
