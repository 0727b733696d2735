"""Finds the stations of a survey, and what the trace headers say about the ground at each."""

from functools import partial

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.formats.segy.headers import TRACE, scaled, valid_time_scalar
from dmopipe.formats.sps.points import Points
from dmopipe.geometry.records import live_rows
from dmopipe.processing.statics.stations import MAX_STATIONS, position_keys
from dmopipe.runtime.cluster import Resources
from dmopipe.runtime.runner import run_tasks
from dmopipe.runtime.tasks import Outcome, Task, until_cancelled
from dmopipe.store.survey import Survey

_TASK_TRACES = 500_000  # about a second of work
_TASKS_AT_ONCE = 64  # whose stations are held before they are merged
_MERGE_CHUNKS = 64
_VALUES = ("elevation", "depth", "uphole", "velocity")


def scan_stations(survey: Survey, resources: Resources | None) -> tuple[Points, Points]:
    """Shots and receivers: xy, elevation, depth, uphole (seconds) and subweathering velocity.

    Where the traces of a station disagree, the first with an elevation counts. A survey that makes only
    one task, or any survey if `resources` is None, is read in this process.
    """
    chunks = np.flatnonzero(survey.read_index().live).tolist()
    count = max(_TASK_TRACES // survey.chunk_shape[0], 1)
    parts = [chunks[first : first + count] for first in range(0, len(chunks), count)]
    tasks = [Task(f"stations of chunks {part[0]}-{part[-1]}", partial(_scan, survey, part)) for part in parts]
    rows = np.empty((0, 3 + len(_VALUES)))
    for first in range(0, len(parts), _TASKS_AT_ONCE):
        some = slice(first, first + _TASKS_AT_ONCE)
        if resources is None or len(parts) == 1:
            found = [_scan(survey, part).value for part in parts[some]]
        else:
            found = run_tasks("stations", tasks[some], resources)
        rows = _distinct([rows, *found], survey)
    shots, receivers = (
        {"xy": kind[:, 1:3].copy(), **dict(zip(_VALUES, kind[:, 3:].T.copy(), strict=True))}
        for kind in (rows[rows[:, 0] == 0], rows[rows[:, 0] == 1])
    )
    return shots, receivers


def _scan(survey: Survey, chunks: list[int]) -> Outcome:
    found: list[np.ndarray] = []
    for rows in until_cancelled(survey.geometry.folder.map(partial(_chunk_rows, survey), chunks)):
        found = [_distinct([*found, rows], survey)] if len(found) > _MERGE_CHUNKS else [*found, rows]
    return Outcome(value=_distinct(found, survey))


def _chunk_rows(survey: Survey, chunk: int) -> np.ndarray:
    """Two rows for each live trace: 0 for its shot or 1 for its receiver, x, y, then `_VALUES`."""
    geometry = live_rows(survey.read_geometry(chunk))
    headers = survey.read_headers(chunk)[: len(geometry)]

    def read(name: str) -> np.ndarray:
        return TRACE[name].read(headers, ">")

    lengths, times = read("elevation_scalar"), valid_time_scalar(read("time_scalar"))
    depth, velocity = np.abs(scaled(read("source_depth"), lengths)), read("subweathering_velocity")
    rows = []
    for kind, end in enumerate(("source", "receiver")):
        elevation = scaled(read(f"{end}_elevation"), lengths)
        uphole = scaled(read(f"{end}_uphole"), times) / 1000
        values = elevation, depth * (end == "source"), uphole, velocity
        rows.append(np.column_stack([np.full(len(geometry), kind), geometry[end], *values]))
    return np.concatenate(rows)


def _distinct(parts: list[np.ndarray], survey: Survey) -> np.ndarray:
    rows = np.concatenate(parts)
    keys = position_keys(rows[:, 1:3])
    order = np.lexsort((rows[:, 3] == 0, keys.imag, keys.real, rows[:, 0]))
    is_new = np.r_[True, (np.diff(keys[order]) != 0) | (np.diff(rows[order, 0]) != 0)]
    if is_new.sum() > MAX_STATIONS:
        raise DmopipeError(
            f"{survey} has over {MAX_STATIONS:,} positions of shots and receivers, which is the limit for "
            "statics; give all traces of a station the same coordinates, or take the survey in parts"
        )
    return rows[order[is_new]]
