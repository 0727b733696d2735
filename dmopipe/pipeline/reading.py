"""The input of `scan` and `ingest`: several files read as one sequence of traces."""

import glob
import hashlib
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.formats.headers import parse_header_map
from dmopipe.formats.positions import Conventions, check_lengths
from dmopipe.formats.samples import IBM, find_format, looks_like_ieee
from dmopipe.formats.sps import SpsFiles
from dmopipe.formats.suggestions import suggest_headers
from dmopipe.formats.trace_file import REMOTE_READ_BYTES, Overrides, TraceFile
from dmopipe.geometry.sampling import Sampling
from dmopipe.pipeline.findings import advise
from dmopipe.pipeline.read_settings import Locations, ReadSettings
from dmopipe.store.files import REQUESTS, concurrently, explained
from dmopipe.store.index import Status
from dmopipe.store.remote import locate, persist
from dmopipe.store.urls import absolute, display, is_local

_SAMPLE_SPOTS = 64
_SAMPLE_BYTES = 16 << 20
_RUN_BYTES = 256 << 20  # longer runs sort into tighter chunks; beyond this little is gained
_WORK_BYTES = 700  # for each trace of a run: its header values, positions and sort keys


@dataclass(frozen=True)
class Run:
    """Consecutive traces of the input, which may span files. Cheap to pickle."""

    parts: tuple[tuple[TraceFile, range], ...]
    conventions: Conventions
    header_bytes: int

    @property
    def size(self) -> int:
        """Bytes in the files."""
        return sum(file.layout.stride * len(traces) for file, traces in self.parts)

    def read(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Header bytes, samples and GEOMETRY rows. Headers shorter than the longest end in zeros."""
        count = sum(len(traces) for _, traces in self.parts)
        headers = np.zeros((count, self.header_bytes), np.uint8)
        amplitude = np.empty((count, self.parts[0][0].layout.samples), np.float32)
        geometry, done = [], 0
        for file, traces in self.parts:
            rows = slice(done, done + len(traces))
            own = headers[rows, : file.layout.header_bytes]
            file.read_into(traces, own, amplitude[rows])
            file.check_unchanged()
            found = self.conventions.geometry(self.conventions.values(own, file.layout), amplitude[rows])
            file.check_sampling(own, ~np.isin(found["status"], (Status.DEAD, Status.AUXILIARY)), traces.start)
            geometry.append(found)
            done = rows.stop
        return headers, amplitude, np.concatenate(geometry)


@dataclass(frozen=True)
class Input:
    """Files that agree in sampling and units, and what a sample of their traces shows."""

    files: tuple[TraceFile, ...]
    conventions: Conventions
    sampling: Sampling  # starting with most of the sampled traces
    units: str
    sample: np.ndarray  # GEOMETRY rows
    suggested_headers: list[str]  # given only if the positions as read look wrong
    advice: str  # what to do if no trace has a position
    notes: list[str]

    def __str__(self) -> str:
        return _name(self.files)

    @property
    def traces(self) -> int:
        return sum(file.layout.traces for file in self.files)

    @property
    def header_bytes(self) -> int:
        return max(file.layout.header_bytes for file in self.files)

    @property
    def urls(self) -> list[str]:
        sps = self.conventions.sps
        return [*(file.file.url for file in self.files), *(sps.urls if sps else ())]

    @property
    def version(self) -> str:
        """Changes when any file does."""
        sps = self.conventions.sps
        stamps = [(str(file), file.stamp) for file in self.files], sps and sps.stamps
        return hashlib.sha256(repr(stamps).encode()).hexdigest()[:24]

    def run_memory(self, traces: int) -> int:
        """Peak bytes for a run of this many traces."""
        fetching = 0 if all(file.file.is_local for file in self.files) else 2 * REMOTE_READ_BYTES
        return fetching + traces * (4 * self.sampling.count + 2 * self.header_bytes + _WORK_BYTES)

    def run_length(self, memory: int, step: int) -> int:
        """Traces in a run: a multiple of `step` that takes at most half of a worker's memory."""
        fixed = self.run_memory(0)
        steps = min(memory // 2 - fixed, _RUN_BYTES) // (self.run_memory(step) - fixed)
        if steps < 1:
            least = 2 * self.run_memory(step) / 1e6
            raise DmopipeError(
                f"--memory {memory / 1e6:.0f}MB is too little for {self}. Give {least + 1:.0f}MB or more."
            )
        runs = -(-self.traces // (steps * step))
        return step * -(
            -self.traces // (runs * step)
        )  # equal runs, so that no worker waits for a long last one

    def runs(self, length: int) -> dict[range, Run]:
        """The whole input, by ranges of trace numbers."""
        spans = [range(first, min(first + length, self.traces)) for first in range(0, self.traces, length)]
        parts, header_bytes = _parts(self.files, spans), self.header_bytes
        return {
            span: Run(found, self.conventions, header_bytes) for span, found in zip(spans, parts, strict=True)
        }


def open_input(locations: Locations, settings: ReadSettings) -> Input:
    """Open the files and judge them by a sample, so that bad input is refused before the long read."""
    sample_format = None if settings.sample_format is None else find_format(settings.sample_format)
    overrides = Overrides(settings.samples, settings.interval, sample_format, settings.allow_truncated)
    moved = parse_header_map(settings.headers)
    urls = expand(locations)
    ahead = 1 if all(map(is_local, urls)) else REQUESTS
    files = tuple(concurrently(lambda url: TraceFile.open(url, overrides), urls, ahead))
    name, first = _name(files), files[0]
    for file in files:
        _check_alike(file, first, moved)
    sps = SpsFiles.open(expand(settings.sps)) if settings.sps else None
    units = settings.units or (sps and sps.load().units) or _stated_units(files)
    notes = [note for file in files for note in file.notes]
    notes[5:] = [f"There are {len(notes) - 5} more notes like these."] if len(notes) > 5 else []

    spots = [part for parts in _parts(files, _spots(files)) for part in parts]
    read = list(concurrently(lambda spot: spot[0].read(spot[1]), spots, ahead))
    headers = [(found, file.layout) for (found, _), (file, _) in zip(read, spots, strict=True)]

    def sampled_values(conventions: Conventions) -> dict[str, np.ndarray]:
        found = [conventions.values(*pair) for pair in headers]
        return {key: np.concatenate([values[key] for values in found]) for key in found[0]}

    conventions = Conventions(moved, settings.start_time, settings.cdp_spacing, sps)
    conventions = conventions.learn(sampled_values(conventions))
    values = sampled_values(conventions)
    sample = conventions.geometry(values, np.concatenate([samples for _, samples in read]))
    doubts = (
        [] if sps or settings.cdp_spacing else check_lengths(values, name, units_given=bool(settings.units))
    )
    if first.layout.format == IBM and not sample_format and _mislabelled(first):
        notes.append(f"{first} says that it holds IBM floats, but they look like IEEE: see --sample-format.")

    suggested = []
    if doubts or (sample["status"] == Status.NO_POSITION).mean() > 0.5:
        alike = [
            rows
            for rows, layout in headers
            if replace(layout, start=0, end=0) == replace(first.layout, start=0, end=0)
        ]
        suggested = suggest_headers(np.concatenate(alike), first.layout.order)
    start = Counter(sample["start"].tolist()).most_common(1)[0][0]
    sampling = Sampling(start, first.interval, first.layout.samples)
    return Input(
        files,
        conventions,
        sampling,
        units,
        sample,
        suggested,
        advise(values, suggested, sps),
        notes + doubts,
    )


def expand(locations: Locations) -> list[str]:
    """Absolute URLs, with each `*` pattern replaced by its matches in order of name."""
    given = [locations] if isinstance(locations, str | os.PathLike) else list(locations)
    urls = [match for location in given for match in _matches(absolute(location))]
    if not urls:
        raise DmopipeError(
            "no input was given. Name one or more SEG-Y or SU files, and for `ingest` the store after them."
        )
    for url, count in Counter(os.path.realpath(url) if is_local(url) else url for url in urls).most_common(1):
        if count > 1:
            raise DmopipeError(f"{display(url)} is given {count} times. Name each file once.")
    return urls


def _matches(url: str) -> list[str]:
    if "*" not in url.partition("?")[0] or os.path.exists(url):
        return [url]
    if is_local(url):
        found = glob.glob("*".join(map(glob.escape, url.split("*"))))
    else:
        with explained("list", url):
            fs, path = locate(url)
            found = [fs.unstrip_protocol(match) for match in persist(lambda: fs.glob(path))]
    if not found:
        raise DmopipeError(f"{display(url)} matches no file. Check the pattern.")
    return sorted(found)


def _name(files: Sequence[TraceFile]) -> str:
    return str(files[0]) + (f" and {len(files) - 1:,} more" if len(files) > 1 else "")


def _check_alike(file: TraceFile, first: TraceFile, moved: dict[str, Any]) -> None:
    if (file.layout.samples, file.interval) != (first.layout.samples, first.interval):
        this, that = (
            f"{one} has {one.layout.samples} samples at {one.interval:g} s" for one in (file, first)
        )
        raise DmopipeError(f"{this}, but {that}. Resample one, or ingest them as separate surveys.")
    for name, field in moved.items():
        if field and field.last > file.layout.header_bytes:
            raise DmopipeError(
                f"--headers {name}={field.byte} ends at byte {field.last}, but the trace headers of {file} have "
                f"{file.layout.header_bytes} bytes. Count from 1 at the start of the trace."
            )


def _stated_units(files: Sequence[TraceFile]) -> str:
    stating = {file.units: file for file in files if file.units}
    if len(stating) > 1:
        raise DmopipeError(
            f"{stating['m']} is in metres and {stating['ft']} is in feet. If one header is wrong, give --units."
        )
    return next(iter(stating), "m")


def _spots(files: Sequence[TraceFile]) -> list[range]:
    """Short ranges of traces spread from the first to the last; all of a small input."""
    traces = sum(file.layout.traces for file in files)
    affordable = max(min(_SAMPLE_BYTES // (4 * files[0].layout.samples), 8192), 2)
    if traces <= affordable:
        return [range(traces)]
    count = min(_SAMPLE_SPOTS, affordable)
    length = affordable // count
    return [range(first, first + length) for first in np.linspace(0, traces - length, count).astype(int)]


def _parts(files: Sequence[TraceFile], spans: list[range]) -> Iterator[tuple[tuple[TraceFile, range], ...]]:
    """For each range of the input's traces, the files it touches and its range in each."""
    edges = np.cumsum([0, *(file.layout.traces for file in files)])
    for span in spans:
        touched = range(edges.searchsorted(span.start, "right") - 1, edges.searchsorted(span.stop))
        yield tuple(
            (files[n], range(max(span.start - edges[n], 0), min(span.stop, edges[n + 1]) - edges[n]))
            for n in touched
        )


def _mislabelled(file: TraceFile) -> bool:
    records = next(file.records(range(min(file.layout.traces, 50))))
    return looks_like_ieee(records[:, file.layout.header_bytes :], file.layout.order)
