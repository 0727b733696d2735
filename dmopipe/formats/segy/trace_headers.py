"""Trace headers of a survey that was not read straight from files: one byte order, and true to the traces."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from dmopipe.formats.segy.headers import POSITIONS, TRACE, TRACE_HEADER_BYTES, Field, scaled, swap_byte_order
from dmopipe.formats.segy.writer import trace_records
from dmopipe.geometry.sampling import Sampling

_ELEVATION_SCALAR = Field(69, "int16")
# All the words that the elevation scalar applies to, and those of them that a Dataset may give by name.
_HEIGHTS = [Field(byte) for byte in range(41, 69, 4)]
_NAMED_HEIGHTS = {"receiver_elevation": Field(41), "source_elevation": Field(45), "source_depth": Field(49)}
_UPHOLE_TIME = Field(95, "int16")
_NUMBERS = ("record", "channel", "cdp")
_DEAD = 2  # SEG-Y's trace identification code


def to_big_endian(
    headers: np.ndarray, files: Sequence[Mapping[str, Any]], numbers: Callable[[], np.ndarray]
) -> np.ndarray:
    """Swap, in place, the headers from little-endian files. `numbers` gives their places in the input."""
    if little := [file for file in files if file["byte_order"] == "little"]:
        places = numbers()
        for file in little:
            rows = (places >= file["first_trace"]) & (places < file["first_trace"] + file["traces"])
            headers[rows] = swap_byte_order(headers[rows], seismic_unix=file["kind"] == "SU")
    return headers


def blank_headers(first: int, count: int) -> np.ndarray:
    """Headers of seismic traces that are numbered from `first` + 1, and say nothing else."""
    headers = np.zeros((count, TRACE_HEADER_BYTES), np.uint8)
    for name in ("line_sequence", "file_sequence"):
        TRACE[name].write(headers, ">", (first + np.arange(count)) % (2**31 - 1) + 1)
    TRACE["trace_id"].write(headers, ">", 1)
    return headers


def write_sampling(headers: np.ndarray, sampling: Sampling, starts: np.ndarray) -> None:
    """Put in the sampling, and the time of each trace's first sample."""
    microseconds = round(sampling.interval * 1e6, 6)
    TRACE["samples"].write(headers, ">", sampling.count if sampling.count < 2**16 else 0)
    TRACE["interval"].write(
        headers, ">", microseconds if microseconds % 1 == 0 and microseconds < 2**15 else 0
    )
    TRACE["delay"].write(headers, ">", _as_short_time(headers, starts))


def write_positions(headers: np.ndarray, source: np.ndarray, receiver: np.ndarray) -> None:
    """Put positions (n, 2) into the headers that have others, or have them at other bytes."""
    wanted, scalar = np.c_[source, receiver], TRACE["scalar"].read(headers, ">")
    found = np.column_stack([scaled(TRACE[name].read(headers, ">"), scalar) for name in POSITIONS])
    rows = np.flatnonzero((np.abs(found - wanted).max(axis=1) > 0.01) & (np.abs(wanted).max(axis=1) < 1e9))
    columns = dict(zip(POSITIONS, wanted[rows].T, strict=True))
    columns["cdp_x"], columns["cdp_y"] = (source[rows] + receiver[rows]).T / 2
    columns["offset"] = np.hypot(*(receiver[rows] - source[rows]).T).clip(max=2**31 - 1)
    fresh = trace_records(columns, np.empty((len(rows), 0)), Sampling(0.0, 1e-3, 0))
    for name in (*columns, "scalar", "coordinate_units"):
        word = slice(TRACE[name].byte - 1, TRACE[name].last)
        headers[rows, word] = fresh[:, word]


def write_named(headers: np.ndarray, values: Mapping[str, np.ndarray]) -> None:
    """Put in those of the values that SEG-Y has a word for. NaN stands for unknown, which there is zero."""
    known = {name: np.nan_to_num(column.astype(float)) for name, column in values.items()}
    for name in known.keys() & _NUMBERS:
        TRACE[name].write(headers, ">", known[name].clip(-(2**31), 2**31 - 1))
    if "uphole_time" in known:
        _UPHOLE_TIME.write(headers, ">", _as_short_time(headers, known["uphole_time"]))
    if given := {field: known[name] for name, field in _NAMED_HEIGHTS.items() if name in known}:
        scalar = _ELEVATION_SCALAR.read(headers, ">")
        for field in _HEIGHTS:
            heights = given.get(field, scaled(field.read(headers, ">"), scalar))
            field.write(headers, ">", np.rint(100 * heights).clip(-(2**31), 2**31 - 1))
        _ELEVATION_SCALAR.write(headers, ">", -100)


def mark_dead(headers: np.ndarray, rows: np.ndarray) -> None:
    TRACE["trace_id"].write(headers, ">", np.where(rows, _DEAD, TRACE["trace_id"].read(headers, ">")))


def _as_short_time(headers: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """Milliseconds over the header's time scalar, as a two-byte word holds them."""
    scalar = TRACE["time_scalar"].read(headers, ">")
    scalar = np.where(np.isin(np.abs(scalar), (10, 100, 1000, 10000)), scalar, 1)
    return np.rint(scaled(1000 * seconds, -scalar)).clip(-(2**15), 2**15 - 1)
