"""Stores as lazy xarray Datasets, whose chunks are checked as they are read."""

import math
import os
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from dmopipe.store.chunks import ChunkedArray, Index
from dmopipe.store.status import open_store
from dmopipe.store.urls import Location, absolute, split_entry

if TYPE_CHECKING:
    import xarray as xr

_INTERNAL = ("geometry", "chunk_index", "file_header")
_FEW_TASKS = 2000
_LARGEST_BYTES = 64 << 20  # of a Dask chunk that joins stored ones


def open_survey(store: Location) -> "xr.Dataset":
    """Open a survey made by `ingest`: `amplitude(trace, time)`, with positions and headers on `trace`.

    `store` is a path, a URL or a catalog entry such as "catalogs/surveys.yaml::demo". Nothing is read
    until it is needed. Unlike `xarray.open_zarr`, a missing or damaged chunk is a DmopipeError.
    """
    return _open(store, "survey")


def open_cube(store: Location) -> "xr.Dataset":
    """Open a cube: `amplitude(inline, crossline[, offset[, azimuth]], time)` and `fold`.

    It is found, read and checked as `open_survey` describes.
    """
    return _open(store, "cube")


class Boxed(Protocol):
    """An array that yields any box of its values."""

    @property
    def shape(self) -> Index: ...

    @property
    def dtype(self) -> np.dtype: ...

    def read(self, *box: range) -> np.ndarray: ...


def as_dask(array: Boxed, chunks: Any, name: str) -> Any:
    """A Dask array with one `read` a chunk. A selection reads, whole, the chunks that it meets."""
    import dask.array as da

    meta = np.empty((0,) * len(array.shape), array.dtype)
    return da.from_array(_Sliced(array), chunks=chunks, name=name, fancy=False, meta=meta)


class _Sliced:
    def __init__(self, array: Boxed) -> None:
        self.array, self.shape, self.dtype, self.ndim = array, array.shape, array.dtype, len(array.shape)

    def __getitem__(self, key: tuple[slice | int, ...]) -> np.ndarray:
        key = (*key, *[slice(None)] * (self.ndim - len(key)))
        picks = [range(size)[part] for size, part in zip(self.shape, key, strict=True)]
        box, within = zip(*map(_span, picks), strict=True) if picks else ((), ())
        return self.array.read(*box)[within]


def _span(pick: range | int) -> tuple[range, slice | int]:
    """The run of indices that holds a pick, and how to take the pick from that run."""
    if isinstance(pick, int):
        return range(pick, pick + 1), 0
    if not pick:
        return range(0), slice(None)
    return range(min(pick[0], pick[-1]), max(pick[0], pick[-1]) + 1), slice(None, None, pick.step)


def _open(location: Location, kind: str) -> "xr.Dataset":
    store = open_store(location, kind)

    import xarray as xr

    variables, coordinates = {}, set()
    for array in store.arrays():
        if array.name in _INTERNAL:
            continue
        attrs = {key: value for key, value in array.attrs.items() if key != "_FillValue"}
        coordinates.update(attrs.pop("coordinates", "").split())
        if array.dims == (array.name,):
            values = array.read()
        else:
            # The name is never reused, since the store may be rewritten under the same URL.
            values = as_dask(array, _dask_chunks(array), f"read-{array.name}-{os.urandom(8).hex()}")
        variables[array.name] = xr.Variable(array.dims, values, attrs)
    dataset = xr.Dataset(variables, attrs=store.attrs).set_coords(sorted(coordinates & variables.keys()))
    dataset.encoding["source"] = store.folder.url
    if split_entry(absolute(location))[1] is not None:
        dataset.encoding["entry"] = absolute(location)
    return dataset


def _dask_chunks(array: ChunkedArray) -> Index:
    """The stored chunks, joined along the last dimensions first if there are too many for a Dask graph."""
    chunks = list(array.chunks)
    room = min(-(-math.prod(array.counts) // _FEW_TASKS), _LARGEST_BYTES // array.chunk_bytes)
    for axis in reversed(range(len(chunks))):
        joined = max(min(room, array.counts[axis]), 1)
        chunks[axis] *= joined
        room //= joined
    return tuple(chunks)
