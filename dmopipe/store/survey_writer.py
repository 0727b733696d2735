"""Writing a survey store. Each run of consecutive input traces is sorted and written on its own."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import google_crc32c
import numpy as np

from dmopipe.geometry.records import GEOMETRY_COLUMNS, Status
from dmopipe.geometry.sampling import Sampling
from dmopipe.storage.folder import Folder
from dmopipe.store.chunks import ChunkedArray
from dmopipe.store.index import INDEX_COLUMNS, add_tallies, index_row, live_first, storage_order, tally
from dmopipe.store.survey import NUMBERINGS

CHUNK_TRACES = 2048
CHUNK_SAMPLES = 128  # so a chunk is 1 MB
_BATCH_BYTES = 16 << 20  # whole traces of one chunk; very long traces get fewer to a chunk
_MOST_PIECES = 32  # chunks along time; longer traces get more samples to a chunk
_COPIED_TRACES = 128  # at a time, so that they stay in cache
_COORDINATES = dict.fromkeys(GEOMETRY_COLUMNS[:4], "f8") | {"status": "u1"}


def chunk_shape(traces: int, samples: int) -> tuple[int, int]:
    """Time is cut evenly, so that the last chunk is not mostly padding."""
    pieces = min(-(-samples // CHUNK_SAMPLES), _MOST_PIECES)
    return min(CHUNK_TRACES, max(_BATCH_BYTES // (4 * samples), 1), traces), -(-samples // pieces)


@dataclass(frozen=True)
class SurveyWriter:
    """The arrays of an unfinished survey, by name. Cheap to pickle."""

    arrays: dict[str, ChunkedArray]
    numbering: str  # the array that holds each trace's place in the input

    @classmethod
    def create(
        cls,
        folder: Folder,
        shape: tuple[int, int],
        chunks: Sequence[int],
        run: int,
        header_bytes: int,
        units: str,
        columns: Mapping[str, tuple[np.dtype, dict[str, Any]]] | None = None,
    ) -> "SurveyWriter":
        """`run` is a whole number of chunks. The one-dimensional arrays have a single file for each run.

        `columns` gives the type and attributes of any further values that each trace has.
        """
        traces, columns = shape[0], columns or {}
        numbering = NUMBERINGS[NUMBERINGS[0] in columns]

        def table(name: str, width: int, dtype: str, dim: str, **attrs: Any) -> ChunkedArray:
            sizes = (traces, width), (chunks[0], width)
            return ChunkedArray.create(folder, name, *sizes, dtype, ("trace", dim), attrs)

        def column(name: str, dtype: Any, /, **attrs: Any) -> ChunkedArray:
            return ChunkedArray.create(folder, name, (traces,), (min(run, traces),), dtype, ("trace",), attrs)

        on_traces = {"coordinates": " ".join((*_COORDINATES, numbering, *columns))}
        meanings = " ".join(status.name.lower() for status in Status)
        arrays = [
            ChunkedArray.create(folder, "amplitude", shape, chunks, "f4", ("trace", "time"), on_traces),
            table("header", header_bytes, "u1", "header_byte"),
            table("geometry", len(GEOMETRY_COLUMNS), "f8", "geometry_column", columns=GEOMETRY_COLUMNS),
            *(column(name, "f8", units=units) for name in GEOMETRY_COLUMNS[:4]),
            column("status", "u1", flag_values=list(Status), flag_meanings=meanings),
            column(numbering, "i8"),
            *(column(name, dtype, **attrs) for name, (dtype, attrs) in columns.items()),
        ]
        return cls({array.name: array for array in arrays}, numbering)

    def write_run(
        self,
        first: int,
        headers: np.ndarray,
        amplitude: np.ndarray,
        geometry: np.ndarray,
        columns: Mapping[str, np.ndarray] | None = None,
        *,
        sort: bool = True,
    ) -> dict[str, Any]:
        """Write the input's traces from number `first` on. Returns what `finish` needs to know of them."""
        height = self.arrays["amplitude"].chunks[0]
        order = storage_order(geometry) if sort else live_first(geometry, height)
        stored = geometry[order]
        numbers = stored.view("<f8").reshape(len(stored), -1)
        starts = range(0, len(order), height)
        self._write_amplitude(first // height, amplitude, [order[start : start + height] for start in starts])
        self.arrays["header"].write((first, 0), headers[order])
        self.arrays["geometry"].write((first, 0), numbers)
        self.arrays[self.numbering].write((first,), first + order)
        for name, values in (columns or {}).items():
            self.arrays[name].write((first,), values[order])
        for name in _COORDINATES:
            self.arrays[name].write((first,), numbers[:, GEOMETRY_COLUMNS.index(name)])

        checksums = [google_crc32c.value(values.reshape(-1).view("u1")) for values in (amplitude, numbers)]
        index = [index_row(stored[start : start + height]) for start in starts]
        return {**tally(geometry), "index": index, "checksums": checksums}

    def _write_amplitude(self, first_chunk: int, amplitude: np.ndarray, chunks: list[np.ndarray]) -> None:
        array = self.arrays["amplitude"]
        width, columns = array.chunks[1], range(array.counts[1])
        pieces = np.zeros((len(columns), *array.chunks), np.float32)

        def write(index: tuple[int, int]) -> None:
            array.write_chunk(index, pieces[index[1]])

        for chunk, rows in enumerate(chunks, first_chunk):
            # Copying whole traces and then cutting them is several times faster than a piece of each.
            for start in range(0, len(rows), _COPIED_TRACES):
                traces = amplitude[rows[start : start + _COPIED_TRACES]]
                for column in columns:
                    part = traces[:, column * width : (column + 1) * width]
                    pieces[column, start : start + len(part), : part.shape[1]] = part
            pieces[:, len(rows) :] = 0
            list(array.folder.map(write, [(chunk, column) for column in columns]))

    def finish(
        self, runs: Sequence[dict[str, Any]], nominal: Sampling, files: list[dict[str, Any]], texts: bytes
    ) -> dict[str, Any]:
        """Write what depends on all runs, given in order, and return the store's attributes.

        `texts` is every file's bytes outside its traces, end to end.
        """
        folder = self.arrays["amplitude"].folder
        totals = add_tallies(runs, nominal.start)
        sampling = Sampling(totals.pop("start"), nominal.interval, nominal.count)

        index = np.array([row for run in runs for row in run["index"]], float)
        ChunkedArray.save(folder, "time", sampling.times().round(9), ("time",), {"units": "s"})
        ChunkedArray.save(folder, "chunk_index", index, ("chunk", "index_column"), {"columns": INDEX_COLUMNS})
        text_bytes = np.frombuffer(texts or b"\0", np.uint8)  # SU files have none, and zarr needs a chunk
        ChunkedArray.save(folder, "file_header", text_bytes, ("file_byte",), {"files": files})

        units = self.arrays["source_x"].attrs["units"]
        content = repr((sampling, units, [run["checksums"] for run in runs]))
        return {
            "sampling": asdict(sampling),
            "units": units,
            "fingerprint": hashlib.sha256(content.encode()).hexdigest()[:24],
            **totals,
            "max_delay": max(abs(time - sampling.start) for time in totals["start_range"]),
        }
