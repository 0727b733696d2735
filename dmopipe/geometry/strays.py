"""Traces whose coordinates put them far from the rest of the survey."""

import numpy as np

from dmopipe.errors import DmopipeError

_GAP = 5.0  # a stray lies this many times farther from the middle than everything before it
_SAMPLE = 4000


def stray_limit(source: np.ndarray, receiver: np.ndarray) -> tuple[np.ndarray, float]:
    """The middle of a survey, and the distance in x or y from it beyond which a midpoint is a stray.

    A stray lies beyond a wide empty ring around most of the traces.
    """
    some = slice(None, None, max(len(source) // _SAMPLE, 1))
    middle = np.median(source[some] + receiver[some], axis=0) / 2
    distance = distance_from(middle, source, receiver)
    usual_offset = np.median(np.hypot(*(receiver[some] - source[some]).T))
    radius = max(np.quantile(distance[some], 0.6, method="lower"), usual_offset, 100.0)
    while (wider := distance.max(where=distance <= _GAP * radius, initial=0)) > radius:
        radius = wider
    return middle, float(_GAP * radius)


def distance_from(middle: np.ndarray, source: np.ndarray, receiver: np.ndarray) -> np.ndarray:
    x, y = (np.abs((source[:, axis] + receiver[:, axis]) / 2 - middle[axis]) for axis in (0, 1))
    return np.maximum(x, y)


def refuse_strays(source: np.ndarray, receiver: np.ndarray) -> None:
    """Raise an error that gives the coordinates of the worst stray, if there is one."""
    middle, farthest = stray_limit(source, receiver)
    distance = distance_from(middle, source, receiver)
    if distance.max() > farthest:
        worst = distance.argmax()
        raise stray_error(
            f"the trace with source {_xy(source[worst])} and receiver {_xy(receiver[worst])}", middle
        )


def stray_error(trace: str, middle: np.ndarray) -> DmopipeError:
    return DmopipeError(
        f"a stray coordinate would make an enormous grid: {trace}, far from the rest around "
        f"{_xy(middle.round())}.\nCorrect its header, or leave it out with --offset-range or --corners"
    )


def _xy(position: np.ndarray) -> str:
    return f"({position[0]:.10g}, {position[1]:.10g})"
