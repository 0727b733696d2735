"""One SEG-Y or SU file, read by byte ranges."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.formats.segy import text_mode
from dmopipe.formats.segy.crs import stated_crs
from dmopipe.formats.segy.habits import Habits, find_habits, format_doubts, some_records
from dmopipe.formats.segy.headers import (
    BINARY,
    FILE_HEADER_BYTES,
    TRACE,
    UNIT_CODES,
    HeaderMap,
    weighting_powers,
)
from dmopipe.formats.segy.layout import BinaryHeader, Layout, Read, find_layout
from dmopipe.formats.segy.positions import Conventions
from dmopipe.formats.segy.samples import SampleFormat, apparent_format
from dmopipe.geometry.records import Status
from dmopipe.storage.files import RANGE_BYTES, File
from dmopipe.storage.urls import Location

SU_DEFAULT_INTERVAL = 0.004  # what Seismic Unix's own programs assume when dt is not set
BLOCK_BYTES = 1 << 20  # converted while it is still in cache
REMOTE_READ_BYTES = 4 * RANGE_BYTES
_PAGE_BYTES = 1 << 15


@dataclass(frozen=True)
class Overrides:
    """What the user knows better than a file's headers."""

    samples: int | None = None
    interval: float | None = None
    sample_format: SampleFormat | None = None
    allow_truncated: bool = False
    moved: HeaderMap = field(default_factory=dict)
    guess_format: bool = False  # believe the look of the samples rather than the format code


@dataclass(frozen=True)
class TraceFile:
    """A file whose layout and sampling are known. Cheap to pickle."""

    file: File
    stamp: tuple[int, str]  # size and version when it was opened
    layout: Layout
    interval: float
    units: str | None  # "m" or "ft", if the binary header says
    revision: str
    expected: dict[str, tuple[int, int, int]]  # allowed "samples" and "interval" of a live trace
    notes: tuple[str, ...]
    habits: Habits
    crs: str | None  # if the text header names one

    def __str__(self) -> str:
        return str(self.file)

    @classmethod
    def open(cls, location: Location, overrides: Overrides) -> "TraceFile":
        file = File(location)
        stamp, name = file.stamp(), str(file)
        file, read, layout = _lay_out(file, stamp[0], overrides)
        head = bytes(FILE_HEADER_BYTES) if layout.is_su else read(0, FILE_HEADER_BYTES)
        binary = BinaryHeader(head, layout.order)
        notes = _check_whole(file, layout, binary, overrides.allow_truncated)

        probes = sorted({0, min(1, layout.traces - 1), layout.traces // 2, layout.traces - 1})
        headers = b"".join(read(layout.start + n * layout.stride, layout.header_bytes) for n in probes)
        rows = np.frombuffer(headers, np.uint8).reshape(len(probes), -1)
        stated = {key: _usual(TRACE[key].read(rows, layout.order)) for key in ("samples", "interval")}
        interval = overrides.interval or _interval(name, layout, binary, stated["interval"], notes)
        expected = {
            "samples": (0, stated["samples"], layout.samples),
            "interval": (0, stated["interval"], round(interval * 1e6)),
        }
        expected = {key: values for key, values in expected.items() if not getattr(overrides, key)}
        units = next((name for name, code in UNIT_CODES.items() if code == binary["units"]), None)

        records = some_records(file, layout)
        if overrides.guess_format and not layout.is_su:
            seen = apparent_format(records[:, layout.header_bytes :], layout.order, layout.format)
            notes += [f"{name} is read as {seen.name}, which its samples look like."] * (
                seen != layout.format
            )
            layout = replace(layout, format=seen)
        notes += format_doubts(records, layout, name)
        habits = find_habits(records, layout, binary.revision, overrides.moved, name, notes)
        crs = None if layout.is_su else stated_crs(read(0, min(layout.start, _PAGE_BYTES)))
        return cls(file, stamp, layout, interval, units, binary.revision, expected, tuple(notes), habits, crs)

    def read(self, traces: range) -> tuple[np.ndarray, np.ndarray]:
        """Header bytes (n, header_bytes) and float32 samples (n, samples) of consecutive traces."""
        headers = np.empty((len(traces), self.layout.header_bytes), np.uint8)
        samples = np.empty((len(traces), self.layout.samples), np.float32)
        self.read_into(traces, headers, samples)
        return headers, samples

    def read_into(self, traces: range, headers: np.ndarray, samples: np.ndarray) -> None:
        layout, done = self.layout, 0
        for records in self.records(traces):
            rows = slice(done, done + len(records))
            headers[rows] = records[:, : layout.header_bytes]
            layout.format.decode(records[:, layout.header_bytes :], layout.order, samples[rows])
            if weighting := self.habits.weighting:
                powers = weighting_powers(weighting, records, layout.order)
                samples[rows] *= np.ldexp(np.float32(1), -powers)
            done = rows.stop

    def records(self, traces: range) -> Iterator[np.ndarray]:
        """The bytes of consecutive traces, a row each, in small blocks that share one buffer."""
        stride = self.layout.stride
        small = max(BLOCK_BYTES // stride, 1)
        step = small if self.file.is_local else max(REMOTE_READ_BYTES // stride, 1)
        buffer = np.empty((min(step, len(traces)), stride), np.uint8)
        for first in traces[::step]:
            block = buffer[: traces.stop - first]
            if self.file.read_into(block, self.layout.start + first * stride) != block.size:
                raise self._changed()
            yield from (block[row : row + small] for row in range(0, len(block), small))

    def check_unchanged(self) -> None:
        if self.file.stamp() != self.stamp:
            raise self._changed()

    def values(self, conventions: Conventions, headers: np.ndarray) -> dict[str, np.ndarray]:
        scaled = self.revision != "0" and self.habits.time_scalar != "ignored"
        return conventions.values(headers, self.layout.order, time_scalar=scaled)

    def geometry(
        self, conventions: Conventions, traces: range, headers: np.ndarray, samples: np.ndarray
    ) -> np.ndarray:
        """GEOMETRY rows of traces that were read. One whose header gives it another sampling is refused."""
        rows = conventions.geometry(self.values(conventions, headers), samples)
        is_seismic = ~np.isin(rows["status"], (Status.DEAD, Status.AUXILIARY, Status.ALL_ZERO))
        for key, allowed in self.expected.items():
            values = TRACE[key].read(headers, self.layout.order)
            for row in np.flatnonzero(is_seismic & (values > 0) & ~np.isin(values, allowed))[:1]:
                if self.layout.spare and key == "samples":  # --samples would only have the rest read as noise
                    raise DmopipeError(
                        f"{self}: trace headers are out of place from trace {traces[row] + 1} or before. "
                        "Traces must have one length; copy the file again, or if it joins several, name each."
                    )
                raise DmopipeError(
                    f"{self}: trace {traces[row] + 1} has {key} {values[row]:.0f} (bytes {TRACE[key]}), not "
                    f"{allowed[-1]}. All traces must be sampled alike; if they are, give --{key}."
                )
        return rows

    def outside_traces(self) -> tuple[bytes, bytes]:
        """The file headers before the first trace, and any trailing text after the last."""
        return self.file.read(0, self.layout.start), self.file.read(self.layout.end, self.stamp[0])

    def describe(self) -> dict[str, Any]:
        """The file's layout, as `scan` shows it and a survey store keeps it."""
        layout, weighting = self.layout, self.habits.weighting
        return {
            "name": str(self),
            "kind": "SU" if layout.is_su else "SEG-Y",
            "revision": None if layout.is_su else self.revision,
            "byte_order": "big" if layout.order == ">" else "little",
            "sample_format": layout.format.name,
            "header_bytes": layout.header_bytes,
            "traces": layout.traces,
            "samples": layout.samples,
            "weighting": [weighting.byte, weighting.type] if weighting else None,
            "time_scalar": self.habits.time_scalar,
        }

    def _changed(self) -> DmopipeError:
        return DmopipeError(
            f"{self} changed while it was read. Wait until it is whole, then add --overwrite."
        )


def _lay_out(file: File, size: int, overrides: Overrides) -> tuple[File, Read, Layout]:
    """The file, a reader of it and its layout. A file that was copied as text is repaired first."""

    def attempt(source: File, length: int) -> tuple[File, Read, Layout]:
        read = _paged(source)
        return source, read, find_layout(read, length, str(file), overrides.samples, overrides.sample_format)

    try:
        found, failure = attempt(file, size), None
    except DmopipeError as error:
        failure = error
    if (failure or found[2].spare) and text_mode.was_copied_as_text(file):
        if size > text_mode.MAX_BYTES:
            raise DmopipeError(
                f"{file} was copied as text, which shifts its traces. Copy it again as binary."
            )
        with suppress(DmopipeError):
            repaired = text_mode.RepairedFile(file)
            if not (mended := attempt(repaired, len(repaired.read())))[2].spare:
                return mended
    if failure:
        raise failure
    return found


def _paged(file: File) -> Read:
    """Small reads through a cache, since finding the layout looks at the same places many times."""

    @lru_cache(maxsize=64)
    def page(number: int) -> bytes:
        return file.read(number * _PAGE_BYTES, (number + 1) * _PAGE_BYTES)

    def read(start: int, length: int) -> bytes:
        pages = range(start // _PAGE_BYTES, (start + length - 1) // _PAGE_BYTES + 1)
        return b"".join(map(page, pages))[start % _PAGE_BYTES :][:length]

    return read


def _check_whole(file: File, layout: Layout, binary: BinaryHeader, allow_truncated: bool) -> list[str]:
    """Refuse a file without traces, or one that is cut off unless that is allowed. Returns notes."""
    name = str(file)
    if layout.start == layout.end:
        raise DmopipeError(f"{name} has file headers and no trace. Check that it was copied whole.")
    if not layout.traces:
        raise DmopipeError(
            f"{name} has no whole trace: {layout.samples:,} samples need {layout.stride:,} bytes, and "
            f"there are {layout.spare:,}. Copy it again, or give the true count with --samples."
        )
    promised = binary["traces"] if binary.is_revision_2 else 0
    if isinstance(file, text_mode.RepairedFile):
        fault = (
            f"{name} is cut off inside a trace, since copying it as text added carriage returns; "
            f"without them it has {layout.traces:,} whole traces"
        )
    elif layout.spare:
        fault = f"{name} is cut off inside a trace, after {layout.traces:,} whole traces"
    elif promised > layout.traces:
        fault = f"{name} is cut off after {layout.traces:,} whole traces of the {promised:,.0f} in its header"
    else:
        return []
    if not allow_truncated:
        raise DmopipeError(f"{fault}. Copy it again, or add --allow-truncated to keep those.")
    return [f"{fault}."]


def _usual(values: np.ndarray) -> int:
    """The commonest value that is not zero, since a dead trace may have a blank header."""
    given = [int(value) for value in values if value]
    return max(given, key=given.count, default=0)


def _interval(name: str, layout: Layout, binary: BinaryHeader, in_traces: int, notes: list[str]) -> float:
    """Seconds between samples, from whichever header holds a valid number of microseconds."""
    in_file = binary["interval"]
    if binary.is_revision_2 and 1e-3 < binary["long_interval"] < 1e6:
        return float(binary["long_interval"]) / 1e6
    valid = {float(microseconds) for microseconds in (in_file, in_traces) if microseconds > 0}
    if len(valid) == 1:
        return valid.pop() / 1e6
    if layout.is_su and in_traces == 0:
        notes.append(f"{name} gives no sample interval, so it is taken as 0.004 s; --interval sets another.")
        return SU_DEFAULT_INTERVAL
    found = f"{in_traces} µs in the trace headers (bytes {TRACE['interval']})"
    if not layout.is_su:
        found = f"{in_file:.0f} µs in the binary header (bytes {BINARY['interval']}) and {found}"
    raise DmopipeError(
        f"{name}: the sample interval is {found}. Give the true one, in seconds, with --interval."
    )
