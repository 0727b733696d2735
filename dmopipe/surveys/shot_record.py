"""One shot's traces, found in a survey that is stored by midpoint."""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.formats.segy.headers import TRACE
from dmopipe.geometry.records import live_rows
from dmopipe.store.survey import Survey

_MOST_CHUNKS = 400  # whose headers or positions are searched: about a million traces
_SAME_PLACE = 0.01  # of the survey's unit


@dataclass(frozen=True)
class Shot:
    number: int  # of the field record; 0 if the headers have none
    source: np.ndarray
    chunk: int  # one that holds a trace of it


@dataclass(frozen=True)
class Record:
    """Where a shot's traces are stored, dead ones included, in the order of the input."""

    rows: np.ndarray
    receiver: np.ndarray

    def read(self, survey: Survey, chosen: np.ndarray) -> np.ndarray:
        """The samples of some of the traces. Dead ones are NaN, and so is a choice of -1."""
        result = np.full((len(chosen), survey.sampling.count), np.nan, np.float32)
        height = survey.chunk_shape[0]
        chunks, within = np.divmod(np.append(self.rows, -1)[chosen], height)
        for chunk in np.unique(chunks[chunks >= 0]).tolist():
            here = (chunks == chunk) & (within < len(live_rows(survey.read_geometry(chunk))))
            stored = range(chunk * height, min((chunk + 1) * height, survey.traces))
            result[here] = survey.amplitude.read(stored)[within[here]]
        return result


def find_shot(survey: Survey, number: int | None) -> Shot:
    """The field record with this number, or else a shot near the middle of the survey."""
    survey.require_positions()
    chunks = np.flatnonzero(survey.read_index().live).tolist()
    if number is None:
        chunk = chunks[len(chunks) // 2]
        source, centre = survey.positions(chunk)[0], np.median(survey.sample_positions(20_000)[0], axis=0)
        row = np.hypot(*(source - centre).T).argmin()
        return Shot(int(_record_numbers(survey, chunk)[row]), source[row], chunk)

    def numbers_in(chunk: int) -> np.ndarray:
        return _record_numbers(survey, chunk)[: len(survey.positions(chunk)[0])]

    # Field records usually rise through a survey, so the search begins where that would put this one.
    start = min(bisect_left(chunks, number, key=lambda chunk: np.median(numbers_in(chunk))), len(chunks) - 1)
    seen = []
    for chunk in _outward(np.array(chunks), chunks[start]):
        numbers = numbers_in(chunk)
        if (rows := np.flatnonzero(numbers == number)).size:
            return Shot(number, survey.positions(chunk)[0][rows[0]], chunk)
        seen += [numbers.min(), numbers.max()]
    searched = "it" if len(chunks) <= _MOST_CHUNKS else "the part of it that was searched"
    raise DmopipeError(
        f"--shot is {number}, but {survey} has no such live field record; {searched} has records "
        f"{min(seen)} to {max(seen)}"
    )


def find_record(survey: Survey, shot: Shot) -> Record:
    """The traces at the shot's position. If several records were shot there, only those with its number."""
    index, height = survey.read_index(), survey.chunk_shape[0]
    gap = np.maximum(np.maximum(index.box[:, :2] - shot.source, shot.source - index.box[:, 2:]), 0)
    reached = np.flatnonzero(np.hypot(*gap.T) <= index.offsets[:, 1] / 2 + 1)
    found = [(np.empty(0, int), np.empty(0, int), np.empty(0, int), np.empty((0, 2)))]
    for chunk in _outward(reached, shot.chunk):
        geometry, first = survey.read_geometry(chunk), chunk * height
        if (rows := np.flatnonzero(np.hypot(*(geometry["source"] - shot.source).T) < _SAME_PLACE)).size:
            places = survey.numbering.read(range(first, first + len(geometry)))[rows]
            numbers = _record_numbers(survey, chunk)[rows]
            found.append((first + rows, places, numbers, geometry["receiver"][rows]))
    rows, places, numbers, receiver = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(places)
    # Some files number every trace as a record of its own.
    if np.count_nonzero(numbers == shot.number) > 1:
        order = order[numbers[order] == shot.number]
    return Record(rows[order], receiver[order])


def same_traces(record: Record, receivers: np.ndarray) -> np.ndarray:
    """For each of these receivers, its trace in the record, or -1."""
    if not len(record.rows):
        return np.full(len(receivers), -1)
    same = np.abs(receivers[:, None] - record.receiver).max(axis=2) < _SAME_PLACE
    return np.where(same.any(axis=1), same.argmax(axis=1), -1)


def _outward(chunks: np.ndarray, start: int) -> Iterator[int]:
    return iter(chunks[np.argsort(np.abs(chunks - start), kind="stable")[:_MOST_CHUNKS]].tolist())


def _record_numbers(survey: Survey, chunk: int) -> np.ndarray:
    return TRACE["record"].read(survey.read_headers(chunk), ">").astype(int)
