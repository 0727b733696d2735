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


def live_rows(geometry: np.ndarray) -> np.ndarray:
    return geometry[geometry["status"] == Status.LIVE]


def midpoints(geometry: np.ndarray) -> np.ndarray:
    return (geometry["source"] + geometry["receiver"]) / 2


def offsets(geometry: np.ndarray) -> np.ndarray:
    return np.hypot(*(geometry["receiver"] - geometry["source"]).T)
