"""Traces whose coordinates put them far from the rest of the survey."""

import numpy as np

from dmopipe.errors import DmopipeError

_GAP = 5.0  # a stray lies this many times farther from the middle than everything before it
_SAMPLE = 4000


def stray_limit(source: np.ndarray, receiver: np.ndarray, known: float = 0.0) -> tuple[np.ndarray, float]:
    """The middle of a survey, and the distance in x or y from it beyond which a midpoint is a stray.

    A stray lies beyond a wide empty ring around most of the traces. `known` is the half width of an
    area that is known to be surveyed.
    """
    some = slice(None, None, max(len(source) // _SAMPLE, 1))
    middle = np.median(source[some] + receiver[some], axis=0) / 2
    distance = distance_from(middle, source, receiver)
    usual_offset = np.median(np.hypot(*(receiver[some] - source[some]).T))
    radius = max(np.quantile(distance[some], 0.6, method="lower"), usual_offset, known, 100.0)
    while (wider := distance.max(where=distance <= _GAP * radius, initial=0)) > radius:
        radius = wider
    return middle, float(_GAP * radius)


def distance_from(middle: np.ndarray, source: np.ndarray, receiver: np.ndarray) -> np.ndarray:
    x, y = (np.abs((source[:, axis] + receiver[:, axis]) / 2 - middle[axis]) for axis in (0, 1))
    return np.maximum(x, y)


def refuse_strays(
    source: np.ndarray, receiver: np.ndarray, limit: tuple[np.ndarray, float] | None = None
) -> None:
    """Raise an error that gives the coordinates of the worst stray, if there is one."""
    middle, farthest = limit or stray_limit(source, receiver)
    distance = distance_from(middle, source, receiver)
    if (distance > farthest).any():
        worst = distance.argmax()
        raise DmopipeError(
            f"a stray coordinate would make an enormous grid: the trace with source {_xy(source[worst])} and "
            f"receiver {_xy(receiver[worst])} lies {distance[worst]:,.0f} from the survey around "
            f"{_xy(middle)}.\nCorrect its header, or leave it out with --offset-range or --corners"
        )


def _xy(position: np.ndarray) -> str:
    return f"({position[0]:.10g}, {position[1]:.10g})"
