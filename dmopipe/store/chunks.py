"""Zarr v3 arrays, read and written a whole chunk at a time, with checksums.

A chunk is its little-endian values followed by their CRC-32C: zarr's `bytes` and `crc32c` codecs.
Going to the files directly saves zarr's millisecond a call, and lets a missing chunk be an error.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import google_crc32c
import numpy as np
from numpy.typing import DTypeLike

from dmopipe.errors import DmopipeError
from dmopipe.storage.files import MissingFile
from dmopipe.storage.folder import Folder

Index = tuple[int, ...]

CHECKSUM_BYTES = 4
_CODECS = [{"name": "bytes", "configuration": {"endian": "little"}}, {"name": "crc32c"}]
_KEYS = {"name": "default", "configuration": {"separator": "/"}}
_REMEDY = "restore it, or make the store again with --overwrite"


class BadChunk(DmopipeError):
    """A chunk is missing, of the wrong size, or fails its checksum."""


@dataclass(frozen=True)
class ChunkedArray:
    """One array of a store. Every chunk is written, so none may be missing. Cheap to pickle."""

    folder: Folder  # the store
    name: str
    shape: Index
    chunks: Index
    dtype: np.dtype
    dims: tuple[str, ...]
    attrs: dict[str, Any] = field(default_factory=dict)
    rewritten: bool = False  # saved by another program, with codecs that only zarr can read

    @classmethod
    def create(
        cls,
        folder: Folder,
        name: str,
        shape: Sequence[int],
        chunks: Sequence[int],
        dtype: DTypeLike,
        dims: Sequence[str],
        attrs: dict[str, Any] | None = None,
    ) -> "ChunkedArray":
        """Write the array's metadata. Chunks already there are kept."""
        sizes, steps = tuple(map(int, shape)), tuple(max(int(step), 1) for step in chunks)
        array = cls(folder, name, sizes, steps, np.dtype(dtype).newbyteorder("<"), tuple(dims), attrs or {})
        folder.write_json(f"{name}/zarr.json", array._metadata())
        return array

    @classmethod
    def save(
        cls,
        folder: Folder,
        name: str,
        values: np.ndarray,
        dims: Sequence[str],
        attrs: dict[str, Any] | None = None,
    ) -> "ChunkedArray":
        """Write a small array whole, as one chunk."""
        array = cls.create(folder, name, values.shape, values.shape, values.dtype, dims, attrs)
        array.write((0,) * values.ndim, values)
        return array

    @classmethod
    def open(cls, folder: Folder, name: str, metadata: dict[str, Any] | None = None) -> "ChunkedArray":
        key = f"{name}/zarr.json"
        found = metadata or folder.read_json(key) or {}
        try:
            shape = tuple(map(int, found["shape"]))
            chunks = tuple(map(int, found["chunk_grid"]["configuration"]["chunk_shape"]))
            dims = tuple(found.get("dimension_names") or ())
            if not len(shape) == len(chunks) == len(dims) or min(chunks, default=1) < 1:
                raise ValueError
            dtype = np.dtype(found["data_type"]).newbyteorder("<")
            rewritten = found["codecs"] != _CODECS or found["chunk_key_encoding"] != _KEYS
        except (KeyError, TypeError, ValueError):
            raise DmopipeError(f"{folder.file(key)} is missing or damaged; {_REMEDY}") from None
        return cls(folder, name, shape, chunks, dtype, dims, found.get("attributes", {}), rewritten)

    @property
    def counts(self) -> Index:
        """Number of chunks along each dimension."""
        return tuple(-(-size // step) for size, step in zip(self.shape, self.chunks, strict=True))

    @property
    def chunk_bytes(self) -> int:
        """Size of each chunk's file. Chunks at the far edges are padded to the full shape."""
        return math.prod(self.chunks) * self.dtype.itemsize + CHECKSUM_BYTES

    def key(self, index: Index) -> str:
        return "/".join((self.name, "c", *map(str, index)))

    def new_buffer(self) -> np.ndarray:
        """Room for `read_chunk`, with a spare byte that shows up a file that is too long."""
        return np.empty(self.chunk_bytes + 1, np.uint8)

    def read_chunk(self, index: Index, buffer: np.ndarray | None = None) -> np.ndarray:
        """One checked chunk at its full shape, padding included: a view of `buffer`, if one is given."""
        buffer = self.new_buffer() if buffer is None else buffer
        body = buffer[: self.chunk_bytes - CHECKSUM_BYTES]
        values = body.view(self.dtype).reshape(self.chunks)
        if self.rewritten:
            return self._read_with_zarr(index, values)
        try:
            size = self.folder.file(self.key(index)).read_into(buffer[: self.chunk_bytes + 1])
        except MissingFile:
            raise self.fault(index, "is missing") from None
        if size != self.chunk_bytes:
            short = f"is short: {size:,} bytes of {self.chunk_bytes:,}"
            raise self.fault(index, short if size < self.chunk_bytes else "is damaged: it is too long")
        if _checksum(body) != buffer[len(body) : size].tobytes():
            raise self.fault(index, "is damaged: its checksum does not match")
        return values

    def write_chunk(self, index: Index, values: np.ndarray) -> None:
        """Write one chunk. Values that fall short of its shape are padded with zeros."""
        if values.shape != self.chunks:
            padded = np.zeros(self.chunks, self.dtype)
            padded[tuple(map(slice, values.shape))] = values
            values = padded
        body = np.ascontiguousarray(values, self.dtype).reshape(-1).view(np.uint8)
        self.folder.write(self.key(index), body, _checksum(body))

    def read(self, *box: range, gaps: float | None = None) -> np.ndarray:
        """The values in a range along each of the first dimensions, and all along the rest.

        A bad chunk is an error, unless `gaps` gives a value to stand for it.
        """
        box = self._whole_box(box)
        values = np.empty([len(span) for span in box], self.dtype)

        def fetch(index: Index) -> None:
            in_box, in_chunk = self._overlap(index, box)
            try:
                values[in_box] = self.read_chunk(index)[in_chunk]
            except BadChunk:
                if gaps is None:
                    raise
                values[in_box] = gaps

        list(self.folder.map(fetch, self.indices(*box)))
        return values

    def write(self, corner: Index, values: np.ndarray) -> None:
        """Write a box of whole chunks. It may end inside a chunk only where the array ends."""
        box = tuple(range(first, first + size) for first, size in zip(corner, values.shape, strict=True))
        for span, step, size in zip(self._whole_box(box), self.chunks, self.shape, strict=True):
            if span.start % step or (span.stop % step and span.stop != size):
                raise ValueError(f"{self.name}: {span} would share a chunk of {step} with another writer")

        def store(index: Index) -> None:
            self.write_chunk(index, values[self._overlap(index, box)[0]])

        list(self.folder.map(store, self.indices(*box)))

    def indices(self, *box: range) -> Iterator[Index]:
        """The chunks that a box touches."""
        spans = zip(self._whole_box(box), self.chunks, strict=True)
        return itertools.product(
            *(range(span.start // step, -(-span.stop // step)) if span else () for span, step in spans)
        )

    def absent(self) -> Iterator[Index]:
        """The chunks whose files are missing or of the wrong size, from one listing."""
        sizes, expected = self.folder.sizes(self.name), self.chunk_bytes
        return (index for index in self.indices() if sizes.get(self.key(index)) != expected)

    def fault(self, index: Index, what: str) -> BadChunk:
        return BadChunk(f"{self.folder}: chunk {self.key(index)} {what}; {_REMEDY}")

    def _whole_box(self, box: tuple[range, ...]) -> tuple[range, ...]:
        box = (*box, *map(range, self.shape[len(box) :]))
        for span, size in zip(box, self.shape, strict=True):
            if span and not (span.step == 1 and span.start >= 0 and span.stop <= size):
                raise IndexError(f"{self.name}: {span} is not a run within 0 to {size}")
        return box

    def _overlap(self, index: Index, box: tuple[range, ...]) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
        """Where a chunk and a box meet, as slices of the box and of the chunk."""
        in_box, in_chunk = [], []
        for number, step, span in zip(index, self.chunks, box, strict=True):
            edge = number * step
            first, stop = max(edge, span.start), min(edge + step, span.stop)
            in_box.append(slice(first - span.start, stop - span.start))
            in_chunk.append(slice(first - edge, stop - edge))
        return tuple(in_box), tuple(in_chunk)

    def _read_with_zarr(self, index: Index, values: np.ndarray) -> np.ndarray:
        import zarr

        box = tuple(slice(at * step, (at + 1) * step) for at, step in zip(index, self.chunks, strict=True))
        try:
            found = np.asarray(zarr.open_array(self.folder.file(self.name).url, mode="r")[box])
        except Exception:
            raise self.fault(index, "cannot be decoded") from None
        values[...] = 0
        values[tuple(map(slice, found.shape))] = found
        return values

    def _metadata(self) -> dict[str, Any]:
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": self.shape,
            "data_type": self.dtype.name,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": self.chunks}},
            "chunk_key_encoding": _KEYS,
            # Other readers show a lost chunk as the fill value, and NaN cannot pass for data.
            "fill_value": {"f": "NaN", "b": False}.get(self.dtype.kind, 0),
            "codecs": _CODECS,
            "dimension_names": self.dims,
            "attributes": self.attrs,
        }


def _checksum(body: np.ndarray) -> bytes:
    return google_crc32c.value(body).to_bytes(CHECKSUM_BYTES, "little")
