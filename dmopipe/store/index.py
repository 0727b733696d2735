"""What a survey store knows of its traces without their samples: where they lie, and in what order."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dmopipe.geometry.grid import Grid
from dmopipe.geometry.records import Status, live_rows, midpoints, offsets

_CURVE_LEVELS = 24  # so a stray coordinate 10,000 km away still leaves cells under a metre


INDEX_COLUMNS = ("x_min", "y_min", "x_max", "y_max", "offset_min", "offset_max", "live", "mean_square_offset")


@dataclass(frozen=True)
class ChunkIndex:
    """One row for each chunk of traces, about its live traces. A chunk with none has NaN for its ranges."""

    box: np.ndarray  # (n, 4) least x, least y, greatest x, greatest y of the midpoints
    offsets: np.ndarray  # (n, 2) least, greatest
    live: np.ndarray  # (n,) count
    mean_square_offset: np.ndarray  # (n,)

    def __len__(self) -> int:
        return len(self.live)

    @classmethod
    def from_rows(cls, rows: np.ndarray) -> "ChunkIndex":
        return cls(rows[:, :4], rows[:, 4:6], rows[:, 6].astype(np.int64), rows[:, 7])


def index_row(geometry: np.ndarray) -> list[float]:
    """One chunk's INDEX_COLUMNS."""
    live = live_rows(geometry)
    if not len(live):
        return [*[np.nan] * 6, 0, 0]
    middle, offset = midpoints(live), offsets(live)
    box = *middle.min(axis=0), *middle.max(axis=0)
    return [*box, offset.min(), offset.max(), len(live), np.mean(offset**2)]


def tally(geometry: np.ndarray) -> dict[str, Any]:
    """Counts and ranges of a run of traces, small enough to keep for every run."""
    live = live_rows(geometry)
    starts, counts = np.unique(live["start"], return_counts=True)
    commonest = np.argsort(-counts, kind="stable")[:16]
    return {
        "statuses": np.bincount(geometry["status"].astype(int), minlength=len(Status)).tolist(),
        "common_starts": [(starts[n].item(), counts[n].item()) for n in commonest],
        "start_range": starts[[0, -1]].tolist() if len(live) else [],
        "max_static": float(np.abs(live["static"]).max(initial=0)),
    }


def add_tallies(tallies: Sequence[dict[str, Any]], nominal_start: float) -> dict[str, Any]:
    """The totals for a survey. Its time axis starts with most of its live traces, if it has any."""
    starts: Counter[float] = Counter()
    for run in tallies:
        starts.update(dict(run["common_starts"]))
    start = min(starts, key=lambda time: (-starts[time], time), default=nominal_start)
    extremes = [time for run in tallies for time in run["start_range"]] or [start]
    counts = np.sum([run["statuses"] for run in tallies], axis=0)
    return {
        "start": start,
        "start_range": [min(extremes), max(extremes)],
        "left_out": {status.reason: int(counts[status]) for status in Status if status and counts[status]},
        "max_static": max(run["max_static"] for run in tallies),
    }


def chunk_extents(grid: Grid, box: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Centres and half sizes (n, 2), in bins, of grid-aligned boxes around map boxes (n, 4)."""
    per_unit = np.abs(grid.to_bins(np.eye(2) + grid.origin))
    return grid.to_bins((box[:, :2] + box[:, 2:]) / 2), (box[:, 2:] - box[:, :2]) / 2 @ per_unit


def meets_grid(grid: Grid, box: np.ndarray) -> np.ndarray:
    """Which map boxes (n, 4) may hold a midpoint of one of the grid's bins."""
    centres, halves = chunk_extents(grid, box)
    return ((centres + halves >= -0.5) & (centres - halves <= np.subtract(grid.shape, 0.5))).all(axis=1)


def storage_order(geometry: np.ndarray) -> np.ndarray:
    """Live traces along a Hilbert curve through their midpoints, then the others as they came."""
    is_live = geometry["status"] == Status.LIVE
    live = np.flatnonzero(is_live)
    if len(live):
        live = live[np.argsort(hilbert_distance(midpoints(geometry[live])), kind="stable")]
    return np.concatenate([live, np.flatnonzero(~is_live)])


def live_first(geometry: np.ndarray, height: int) -> np.ndarray:
    """The traces as they came, except that in each chunk of this height the live ones come first."""
    return np.lexsort((geometry["status"] != Status.LIVE, np.arange(len(geometry)) // height))


def hilbert_distance(points: np.ndarray) -> np.ndarray:
    """How far along a Hilbert curve over their bounding square each of the points (n, 2) lies."""
    inside = points - points.min(axis=0)
    x, y = (inside * ((2**_CURVE_LEVELS - 1) / (inside.max() or 1))).astype(np.int32).T.copy()
    distance = np.zeros(len(points), np.int64)
    for level in reversed(range(_CURVE_LEVELS)):
        right, upper = (x >> level) & 1, (y >> level) & 1
        distance = distance << 2 | (3 * right) ^ upper
        # The curve enters a lower quadrant transposed, and the lower right one turned over as well.
        transposed = upper - 1  # all ones, or none
        change = ((x ^ y) ^ -right) & transposed
        x, y = x ^ change, y ^ change
    return distance
