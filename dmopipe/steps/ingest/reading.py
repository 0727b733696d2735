"""The input of `scan` and `ingest`: several files read as one sequence of traces."""

import hashlib
import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.formats.segy.positions import Conventions
from dmopipe.formats.segy.trace_file import REMOTE_READ_BYTES, TraceFile
from dmopipe.geometry.sampling import Sampling
from dmopipe.geometry.window import cut
from dmopipe.store.survey_writer import chunk_shape

Parts = tuple[tuple[TraceFile, range], ...]  # files, and a range of traces in each

_RUN_BYTES = 256 << 20  # longer runs sort into tighter chunks; beyond this little is gained
_WORK_BYTES = 700  # for each trace of a run: its header values, positions and sort keys


@dataclass(frozen=True)
class Run:
    """Consecutive traces of the input, which may span files. Cheap to pickle."""

    parts: Parts
    conventions: Conventions
    header_bytes: int
    samples: int

    @property
    def size(self) -> int:
        """Bytes in the files."""
        return sum(file.layout.stride * len(traces) for file, traces in self.parts)

    def read(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Header bytes, samples and GEOMETRY rows. Short headers and traces end in zeros."""
        count = sum(len(traces) for _, traces in self.parts)
        headers = np.zeros((count, self.header_bytes), np.uint8)
        amplitude = np.empty((count, self.samples), np.float32)
        geometry, done = [], 0
        for file, traces in self.parts:
            rows = slice(done, done + len(traces))
            own = headers[rows, : file.layout.header_bytes]
            recorded = amplitude[rows, : file.layout.samples]
            amplitude[rows, file.layout.samples :] = 0
            file.read_into(traces, own, recorded)
            file.check_unchanged()
            geometry.append(file.geometry(self.conventions, traces, own, amplitude[rows]))
            done = rows.stop
        return headers, amplitude, np.concatenate(geometry)


@dataclass(frozen=True)
class Input:
    """Files that agree in sample interval and units, and what a sample of their traces shows."""

    files: tuple[TraceFile, ...]
    conventions: Conventions
    sampling: Sampling  # starting with most of the sampled traces
    units: str
    sample: np.ndarray  # GEOMETRY rows
    suggested_headers: list[str]  # given only if the positions as read look wrong
    advice: str  # what to do if no trace has a position
    notes: list[str]
    crs: str | None
    units_assumed: bool  # nothing states them

    def __str__(self) -> str:
        return name_files(self.files)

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
        trace = 4 * self.sampling.count
        writing = 2 * trace * chunk_shape(traces, self.sampling.count)[0]
        fetching = 0 if all(file.file.is_local for file in self.files) else 2 * REMOTE_READ_BYTES
        sps = self.conventions.sps.memory if self.conventions.sps else 0
        return writing + fetching + sps + traces * (trace + 2 * self.header_bytes + _WORK_BYTES)

    def run_length(self, memory: int, step: int) -> int:
        """Traces in a run: a multiple of `step` that takes at most half of a worker's memory."""
        most = min(_RUN_BYTES // (4 * self.sampling.count + _WORK_BYTES), self.traces) // step + 1
        steps = bisect_right(range(1, most + 1), memory // 2, key=lambda count: self.run_memory(count * step))
        if steps < 1:
            least = 2 * self.run_memory(step) / 1e6
            raise DmopipeError(
                f"--memory {memory / 1e6:.0f}MB is too little for {self}. Give {least + 1:.0f}MB or more."
            )
        runs = math.ceil(self.traces / (steps * step))
        # Equal runs, and an even number: cores then end together, yet the store does not depend on them.
        return step * math.ceil(self.traces / ((runs + runs % 2 if runs > 1 else 1) * step))

    def runs(self, length: int) -> dict[range, Run]:
        """The whole input, by ranges of trace numbers."""
        spans = cut(range(self.traces), length)
        parts, header_bytes = split_among(self.files, spans), self.header_bytes
        return {
            span: Run(found, self.conventions, header_bytes, self.sampling.count)
            for span, found in zip(spans, parts, strict=True)
        }


def name_files(files: Sequence[TraceFile]) -> str:
    return str(files[0]) + (f" and {len(files) - 1:,} more" if len(files) > 1 else "")


def split_among(files: Sequence[TraceFile], spans: list[range]) -> Iterator[Parts]:
    """For each range of the input's traces, the files it touches and its range in each."""
    edges = np.cumsum([0, *(file.layout.traces for file in files)])
    for span in spans:
        touched = range(edges.searchsorted(span.start, "right") - 1, edges.searchsorted(span.stop))
        yield tuple(
            (files[n], range(max(span.start - edges[n], 0), min(span.stop, edges[n + 1]) - edges[n]))
            for n in touched
        )
