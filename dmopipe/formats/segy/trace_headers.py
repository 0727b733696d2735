"""Trace headers for a survey made from another survey or a Dataset. They are all big-endian."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from dmopipe.formats.segy.headers import (
    POSITIONS,
    TRACE,
    TRACE_HEADER_BYTES,
    Field,
    scaled,
    swap_byte_order,
    valid_time_scalar,
)
from dmopipe.formats.segy.writer import short_sampling, trace_records
from dmopipe.geometry.sampling import Sampling

_HEIGHTS = [Field(byte) for byte in range(41, 69, 4)]  # all the words that the elevation scalar applies to
_NAMED_HEIGHTS = ("receiver_elevation", "source_elevation", "source_depth")
_NUMBERS = ("record", "channel", "cdp")
_DEAD = 2  # SEG-Y's trace identification code


def is_standard(file: Mapping[str, Any]) -> bool:
    """Whether the trace headers of one of a survey's files can be read without knowing the file."""
    return file["byte_order"] == "big" and file.get("time_scalar") != "ignored"


def to_standard(
    headers: np.ndarray, files: Sequence[Mapping[str, Any]], numbers: Callable[[], np.ndarray]
) -> np.ndarray:
    """Make headers big-endian, in place, and blank the words that must not be applied to stored traces.

    `numbers` gives their places in the input.
    """
    if unusual := [file for file in files if not is_standard(file)]:
        places = numbers()
        for file in unusual:
            rows = (places >= file["first_trace"]) & (places < file["first_trace"] + file["traces"])
            if file["byte_order"] == "little":
                headers[rows] = swap_byte_order(headers[rows], seismic_unix=file["kind"] == "SU")
            if file.get("time_scalar") == "ignored":
                headers[rows, TRACE["time_scalar"].byte - 1 : TRACE["time_scalar"].last] = 0
    TRACE["weighting"].write(headers, ">", 0)  # stored samples already have their true size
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
    microseconds, count = short_sampling(sampling)
    TRACE["samples"].write(headers, ">", count)
    TRACE["interval"].write(headers, ">", microseconds)
    TRACE["delay"].write(headers, ">", _as_short_time(headers, starts))


def write_positions(headers: np.ndarray, source: np.ndarray, receiver: np.ndarray) -> None:
    """Write positions (n, 2) at the standard bytes, in the headers that do not already hold them."""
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
    """Write the values that have a standard header word. NaN becomes zero."""
    known = {name: np.nan_to_num(column.astype(float)) for name, column in values.items()}
    for name in known.keys() & _NUMBERS:
        TRACE[name].write(headers, ">", known[name].clip(-(2**31), 2**31 - 1))
    if "uphole_time" in known:
        TRACE["source_uphole"].write(headers, ">", _as_short_time(headers, known["uphole_time"]))
    if given := {TRACE[name]: known[name] for name in _NAMED_HEIGHTS if name in known}:
        scalar = TRACE["elevation_scalar"].read(headers, ">")
        for field in _HEIGHTS:
            heights = given.get(field, scaled(field.read(headers, ">"), scalar))
            field.write(headers, ">", np.rint(100 * heights).clip(-(2**31), 2**31 - 1))
        TRACE["elevation_scalar"].write(headers, ">", -100)


def clear_statics(headers: np.ndarray) -> None:
    for name in ("source_static", "receiver_static", "applied_static"):
        TRACE[name].write(headers, ">", 0)


def mark_live(headers: np.ndarray, rows: np.ndarray) -> None:
    TRACE["trace_id"].write(headers, ">", np.where(rows, 1, TRACE["trace_id"].read(headers, ">")))


def mark_dead(headers: np.ndarray, rows: np.ndarray) -> None:
    TRACE["trace_id"].write(headers, ">", np.where(rows, _DEAD, TRACE["trace_id"].read(headers, ">")))


def _as_short_time(headers: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """Milliseconds over the header's time scalar, as a two-byte word holds them."""
    scalar = valid_time_scalar(TRACE["time_scalar"].read(headers, ">"))
    return np.rint(scaled(1000 * seconds, -scalar)).clip(-(2**15), 2**15 - 1)
