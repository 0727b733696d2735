"""Strays: traces whose coordinates put them far from the rest of the survey. The gaps are empirical."""

import numpy as np

from dmopipe.errors import DmopipeError

_GAP = 5.0  # a stray lies this many times farther from the middle than everything before it
_OFFSET_GAP = 1.5  # and a wild offset is this many times longer than every one before it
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
    return middle, _GAP * _before_gap(distance, radius, _GAP)


def longest_usual_offset(offsets: np.ndarray, others: np.ndarray | None = None) -> float:
    """The offset after which there is a wide gap, and then only those that a wrong coordinate explains.

    `offsets` is a fair sample. `others` are known to occur too, and may fill the gap.
    """
    start = max(np.quantile(offsets, 0.9, method="higher"), 100.0)
    return _before_gap(offsets if others is None else np.append(offsets, others), start, _OFFSET_GAP)


def _before_gap(values: np.ndarray, reach: float, gap: float) -> float:
    while (wider := values.max(where=values <= gap * reach, initial=0)) > reach:
        reach = wider
    return float(reach)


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
