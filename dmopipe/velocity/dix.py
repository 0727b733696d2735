"""Interval velocities from rms picks (Dix, 1955). The limits are set by hand."""

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.velocity.profile import smooth, smoothing_times

_FASTEST = 8.0  # no layer is this many times as fast as the rms velocity at its base
_SLOWEST = 0.3  # floor, as a share of the rms velocity, where a line between two picks falls too steeply
_SMOOTHING_LIMITS = (0.04, 0.25)  # s


def check_picks(times: np.ndarray, velocities: np.ndarray) -> None:
    """Refuse picks that no layer between them could explain."""
    if (repeated := np.flatnonzero(np.diff(times) == 0)).size:
        raise DmopipeError(f"there are two rms velocities at {times[repeated[0]]:g} s; keep one")
    squares = np.diff(times * velocities**2) / np.diff(times)
    if (impossible := np.flatnonzero((squares <= 0) | (squares > (_FASTEST * velocities[1:]) ** 2))).size:
        top = impossible[0]
        found = f"{np.sqrt(squares[top]):.0f}" if squares[top] > 0 else "the root of a negative number"
        raise DmopipeError(
            f"rms velocities {velocities[top]:g} at {times[top]:g} s and {velocities[top + 1]:g} at "
            f"{times[top + 1]:g} s imply an impossible interval velocity ({found}); "
            "repick or drop one of them"
        )


def smoothing_width(times: np.ndarray) -> float:
    """Seconds over which to smooth what is found between picks at these times."""
    return float(np.clip(np.median(np.diff(times)) / 3 if len(times) > 1 else 0, *_SMOOTHING_LIMITS))


def dix_velocities(times: np.ndarray, velocities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Times and interval velocities, v² = d(t V²)/dt, smoothed over about the distance between picks.

    The last layer goes on below the last pick: a constant rms velocity there would mean a sudden reversal.
    """
    fine = smoothing_times()
    rms = np.interp(fine, times, velocities)
    squares = np.maximum(np.gradient(fine * rms**2, fine, edge_order=2), (_SLOWEST * rms) ** 2)
    below = np.searchsorted(fine, times[-1])
    squares[max(below - 1, 1) :] = squares[max(below - 2, 0)]
    width = smoothing_width(times)
    settled = fine <= times[-1] + 5 * width
    return fine[settled], np.sqrt(np.maximum(smooth(squares, width), squares.min()))[settled]
