"""Reading a survey store: a table of traces, chunked along both trace and time."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.formats.segy.trace_headers import to_standard
from dmopipe.geometry.records import GEOMETRY, GEOMETRY_COLUMNS, live_rows, midpoints, offsets
from dmopipe.geometry.sampling import Sampling
from dmopipe.geometry.traces import Traces
from dmopipe.storage.files import REQUESTS
from dmopipe.storage.urls import Location
from dmopipe.store.chunks import ChunkedArray
from dmopipe.store.index import ChunkIndex
from dmopipe.store.status import open_store

Keep = Callable[[np.ndarray, np.ndarray], np.ndarray]  # (source, receiver) -> which traces are wanted

# The array of each trace's number in the input. It takes the second name if a column has the first.
NUMBERINGS = ("file_trace", "input_trace")
OWN_ARRAYS = frozenset(
    ("amplitude", "time", "header", "geometry", "chunk_index", "file_header", "status", *GEOMETRY_COLUMNS[:4])
)


def inherited(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """The attributes that pass from a store to all that is made from it."""
    return {key: attrs[key] for key in ("crs", "units_assumed") if attrs.get(key)}


@dataclass(frozen=True)
class Survey:
    """A whole survey store. It holds nothing for each trace or chunk, so tasks can carry it."""

    attrs: dict[str, Any]
    sampling: Sampling
    amplitude: ChunkedArray
    geometry: ChunkedArray

    @classmethod
    def open(cls, location: Location) -> "Survey":
        store = open_store(location, "survey")
        try:
            sampling = Sampling(**store.attrs["sampling"])
        except (KeyError, TypeError):
            raise DmopipeError(f"{store.folder} has lost its attributes; ingest it again") from None
        return cls(store.attrs, sampling, store.array("amplitude"), store.array("geometry"))

    def __str__(self) -> str:
        return str(self.amplitude.folder)

    @property
    def url(self) -> str:
        return self.amplitude.folder.url

    @property
    def traces(self) -> int:
        """All traces, those left out included."""
        return self.amplitude.shape[0]

    @property
    def live(self) -> int:
        return self.traces - sum(self.left_out.values())

    @property
    def chunk_shape(self) -> tuple[int, int]:
        traces, samples = self.amplitude.chunks
        return traces, samples

    @property
    def units(self) -> str:
        """Of length: "m" or "ft"."""
        return self.attrs["units"]

    @property
    def fingerprint(self) -> str:
        """Changes when any sample or position does."""
        return self.attrs["fingerprint"]

    @property
    def left_out(self) -> dict[str, int]:
        """The number of traces that are not used, by reason."""
        return self.attrs["left_out"]

    @property
    def cdp_spacing(self) -> float | None:
        """Set for a line placed by CDP and offset, whose midpoints lie at x = CDP × spacing, y = 0."""
        return self.attrs["cdp_spacing"]

    @property
    def sps(self) -> list[str]:
        """The SPS files that placed its traces, if any did."""
        named = self.attrs.get("sps") or self.attrs["job"].get("sps")
        return named.split(", ") if named else []

    @property
    def field_files(self) -> list[str]:
        """The files that were ingested to make it, or the survey that it comes from."""
        return self.attrs.get("field_files") or [*(file["name"] for file in self.files()), *self.sps]

    @property
    def numbering(self) -> ChunkedArray:
        """Each trace's number in the input. One chunk of this array is one run."""
        return self.array(NUMBERINGS[NUMBERINGS[0] in self.attrs.get("columns", ())])

    @property
    def has_positions(self) -> bool:
        return self.live > 0

    def require_positions(self) -> None:
        """Refuse a survey that cannot be imaged."""
        if not self.has_positions:
            raise DmopipeError(f"{self} has {self.attrs['unusable']}")

    def max_delay(self, statics: bool) -> float:
        """A bound on the size of `Traces.delay`."""
        return self.attrs["max_delay"] + statics * self.attrs["max_static"]

    def array(self, name: str) -> ChunkedArray:
        return ChunkedArray.open(self.amplitude.folder, name)

    def read_index(self) -> ChunkIndex:
        return ChunkIndex.from_rows(self.array("chunk_index").read())

    def read_geometry(self, chunk: int) -> np.ndarray:
        """GEOMETRY rows of all a chunk's traces. The live ones come first."""
        rows = self.geometry.read_chunk((int(chunk), 0))[: self.traces - chunk * self.chunk_shape[0]]
        return rows.view(GEOMETRY)[:, 0]

    def read_headers(self, chunk: int) -> np.ndarray:
        """The header bytes of the same traces, in standard form whatever their files were."""
        rows = range(chunk * self.chunk_shape[0], min((chunk + 1) * self.chunk_shape[0], self.traces))
        return to_standard(self.array("header").read(rows), self.files(), lambda: self.numbering.read(rows))

    def positions(self, chunk: int) -> tuple[np.ndarray, np.ndarray]:
        """Sources and receivers of a chunk's live traces."""
        return _ends(live_rows(self.read_geometry(chunk)))

    def sample_geometry(self, limit: int) -> np.ndarray:
        """GEOMETRY rows of about `limit` live traces at most: whole chunks, spread through the survey."""
        counts = self.read_index().live
        chunks = np.flatnonzero(counts)
        if counts.sum() > limit:
            wanted = min(max(limit // self.chunk_shape[0], 1), len(chunks))
            # Spaced by the golden ratio, since a fixed step could keep to one side of a swath.
            places = np.arange(wanted) + np.arange(1, wanted + 1) * 0.6180339887 % 1
            chunks = np.unique(chunks[(places * len(chunks) / wanted).astype(int)])
        found = self.geometry.folder.map(self.read_geometry, chunks.tolist())
        return np.concatenate([np.empty(0, GEOMETRY), *map(live_rows, found)])

    def sample_positions(self, limit: int) -> tuple[np.ndarray, np.ndarray]:
        return _ends(self.sample_geometry(limit))

    def cdp_midpoints(self, numbers: np.ndarray) -> np.ndarray:
        """The mean live midpoint (n, 2) of each of these CDPs; NaN for one that the survey lacks."""
        wanted, asked = np.unique(np.asarray(numbers, float), return_inverse=True)
        sums = np.zeros((len(wanted), 3))
        for geometry in self.geometry.folder.map(self.read_geometry, range(self.geometry.counts[0])):
            rows = live_rows(geometry)
            rows = rows[np.isin(rows["cdp"], wanted)]
            np.add.at(sums, np.searchsorted(wanted, rows["cdp"]), np.c_[midpoints(rows), np.ones(len(rows))])
        return (sums[:, :2] / np.where(sums[:, 2:] > 0, sums[:, 2:], np.nan))[asked]

    def describe_outermost(self) -> str:
        """In words, the live trace whose midpoint lies farthest from the bulk: the likeliest stray."""
        box = self.read_index().box
        centre = np.median(np.add(*self.sample_positions(50_000)), axis=0) / 2
        reach = np.maximum(np.abs(box[:, :2] - centre), np.abs(box[:, 2:] - centre))
        chunk = int(np.nanargmax(reach.max(axis=1)))
        rows = live_rows(self.read_geometry(chunk))
        return self._describe(chunk, rows, int(np.abs(midpoints(rows) - centre).max(axis=1).argmax()))

    def describe_longest(self) -> str:
        """In words, the live trace with the longest offset."""
        chunk = int(np.nanargmax(self.read_index().offsets[:, 1]))
        rows = live_rows(self.read_geometry(chunk))
        return self._describe(chunk, rows, int(offsets(rows).argmax()))

    def _describe(self, chunk: int, rows: np.ndarray, row: int) -> str:
        at = chunk * self.chunk_shape[0] + row
        number = int(self.numbering.read(range(at, at + 1))[0])
        file = next(file for file in reversed(self.files()) if file["first_trace"] <= number)
        source, receiver = ("({:.10g}, {:.10g})".format(*rows[end][row]) for end in ("source", "receiver"))
        place = f"trace {number - file['first_trace'] + 1} of {file['name']}"
        return f"{place}, with source {source} and receiver {receiver}"

    def files(self) -> list[dict[str, Any]]:
        """What the store keeps about each input file, in their order."""
        return self.array("file_header").attrs["files"]

    def outside_traces(self, file: dict[str, Any]) -> tuple[bytes, bytes]:
        """The bytes that one of `files` had before its first trace, and after its last."""
        start, middle, stop = file["file_bytes"]
        data = self.array("file_header").read(range(start, stop)).tobytes()
        return data[: middle - start], data[middle - start :]

    def read_input(self, traces: range) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Numbers, header bytes and samples of a range of the input's traces, in batches of any order."""
        header = self.array("header")
        for rows, wanted, numbers in self.find_input(traces):
            yield numbers, header.read(rows)[wanted], self.amplitude.read(rows)[wanted]

    def find_input(self, traces: range) -> Iterator[tuple[range, np.ndarray, np.ndarray]]:
        """For each chunk with some of these input traces: its rows, which are wanted, and their numbers."""
        numbering, height = self.numbering, self.chunk_shape[0]
        run = numbering.chunks[0]
        stored = range(traces.start - traces.start % run, min(-(-traces.stop // run) * run, self.traces))
        numbers = numbering.read(stored)
        for first in range(0, len(stored), height):
            found, rows = numbers[first : first + height], stored[first : first + height]
            wanted = (found >= traces.start) & (found < traces.stop)
            if wanted.any():
                yield rows, wanted, found[wanted]

    def batch_bytes(self, samples: range) -> int:
        """Peak memory of `read`."""
        waiting = 1 if self.amplitude.folder.is_local else 2 * (REQUESTS + 1)  # a reply is copied once
        batch = 4 * self.chunk_shape[0] * len(samples)
        return batch + (waiting + 1) * (self.amplitude.chunk_bytes + 2 * self.geometry.chunk_bytes)

    def read(
        self, chunks: Iterable[int], samples: range, *, statics: int = 0, keep: Keep | None = None
    ) -> Iterator[Traces]:
        """The live traces that `keep` wants, a batch for each chunk. Every batch is in the same buffer.

        `statics` multiplies the headers' statics, which then join each trace's delay.
        """
        samples = range(max(samples.start, 0), min(samples.stop, self.sampling.count))
        if not samples:
            return
        folder, (height, width) = self.amplitude.folder, self.chunk_shape
        columns = range(samples.start // width, -(-samples.stop // width))
        # One buffer that stays in cache, unless several fetches are under way.
        shared = self.amplitude.new_buffer() if folder.is_local else None

        def select(chunk: int) -> _Selection:
            live = live_rows(self.read_geometry(chunk))
            if keep is None or not len(live) or (kept := keep(*_ends(live))).all():
                return _Selection(int(chunk), slice(len(live)), live)
            return _Selection(int(chunk), np.flatnonzero(kept), live[kept])

        def fetch(piece: tuple[_Selection, int]) -> tuple[_Selection, int, np.ndarray]:
            selection, column = piece
            return selection, column, self.amplitude.read_chunk((selection.chunk, column), shared)

        selections = folder.map(select, chunks)
        wanted = ((found, column) for found in selections if len(found.geometry) for column in columns)
        batch = np.empty((height, len(samples)), np.float32)
        for selection, column, values in folder.map(fetch, wanted):
            rows, edge = selection.geometry, column * width
            first, stop = max(edge, samples.start), min(edge + width, samples.stop)
            part = values[selection.rows, first - edge : stop - edge]
            batch[: len(rows), first - samples.start : stop - samples.start] = part
            if column == columns[-1]:
                yield self._traces(batch[: len(rows)], samples.start, rows, statics)

    def read_positions(self, chunks: Iterable[int], *, statics: int = 0, keep: Keep) -> Traces:
        """As `read`, but in one batch and with no samples."""
        rows = live_rows(np.concatenate(list(self.geometry.folder.map(self.read_geometry, chunks))))
        rows = rows[keep(*_ends(rows))]
        return self._traces(np.empty((len(rows), 0), np.float32), 0, rows, statics)

    def _traces(self, amplitude: np.ndarray, first: int, rows: np.ndarray, statics: int) -> Traces:
        delay = rows["start"] - self.sampling.start + statics * rows["static"]
        return Traces(amplitude, first, *_ends(rows), delay)


class _Selection(NamedTuple):
    """The wanted traces of one chunk."""

    chunk: int
    rows: slice | np.ndarray
    geometry: np.ndarray


def _ends(geometry: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.ascontiguousarray(geometry["source"]), np.ascontiguousarray(geometry["receiver"])
