"""What the steps that filter share."""

import numpy as np
from scipy.fft import next_fast_len

_SHORTEST_MUTE = 4  # samples; integer recordings begin with a zero or two by chance


def padded_length(samples: int, padding: float) -> int:
    """A quick FFT length, with room for what a filter would otherwise wrap round the record."""
    return 8 * next_fast_len(
        -(-(samples + int(min(padding, 2 * samples))) // 8), real=True
    )  # radix 4 is quickest


def muted_samples(amplitude: np.ndarray) -> np.ndarray:
    """The length of each trace's top mute: the zeros before data that go on to the end of the record."""
    muted = ~amplitude[:, :_SHORTEST_MUTE].any(axis=1) & (amplitude[:, -1] != 0)
    return (amplitude != 0).argmax(axis=1) * muted if muted.any() else np.zeros(len(amplitude), int)


def restore_mute(amplitude: np.ndarray, muted: np.ndarray) -> np.ndarray:
    """A filter rings into a mute, and AGC would raise that ringing to the level of the data."""
    top = amplitude[:, : muted.max(initial=0)]
    top[np.arange(top.shape[1]) < muted[:, None]] = 0
    return amplitude


def ramp(position: np.ndarray) -> np.ndarray:
    """Rises as a squared sine from 0 at position 0 to 1 at position 1."""
    return np.sin(np.pi / 2 * np.clip(position, 0, 1)) ** 2
