"""One record for each trace: where it lies, when it starts, and whether it is used."""

from enum import IntEnum

import numpy as np


class Status(IntEnum):
    """Whether a trace is used, or else the first reason why not."""

    LIVE = 0
    DEAD = 1
    AUXILIARY = 2
    NOT_FINITE = 3
    ALL_ZERO = 4
    NOT_IN_SPS = 5
    NO_POSITION = 6

    @property
    def reason(self) -> str:
        reasons = ("live", "dead", "auxiliary", "NaN or infinite", "all zero", "not in SPS", "no position")
        return reasons[self]


# A row of the store's `geometry` array: all that imaging needs of a trace, so that it costs one file a chunk.
GEOMETRY = np.dtype(
    [
        ("source", "<f8", 2),
        ("receiver", "<f8", 2),
        ("start", "<f8"),  # time of the trace's first sample
        ("static", "<f8"),  # seconds still to be added to its times
        ("cdp", "<f8"),
        ("status", "<f8"),
    ]
)
GEOMETRY_COLUMNS = ("source_x", "source_y", "receiver_x", "receiver_y", "start", "static", "cdp", "status")


def bad_samples(amplitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which traces are not finite, and which are all zero. A sample of 1e30 would overflow in the sums."""
    with np.errstate(invalid="ignore"):
        least, greatest = amplitude.min(axis=1), amplitude.max(axis=1)
    return ~((least > -1e30) & (greatest < 1e30)), (least == 0) & (greatest == 0)


def live_rows(geometry: np.ndarray) -> np.ndarray:
    """A view, if they all come first, as in a chunk: numpy is slow to copy records."""
    is_live = geometry["status"] == Status.LIVE
    count = np.count_nonzero(is_live)
    return geometry[:count] if is_live[:count].all() else geometry[is_live]


def midpoints(geometry: np.ndarray) -> np.ndarray:
    return (geometry["source"] + geometry["receiver"]) / 2


def offsets(geometry: np.ndarray) -> np.ndarray:
    return np.hypot(*(geometry["receiver"] - geometry["source"]).T)
