"""Stores as lazy xarray Datasets, whose chunks are checked as they are read."""

import math
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from dmopipe.formats.segy.trace_headers import is_standard
from dmopipe.geometry.records import GEOMETRY_COLUMNS
from dmopipe.storage.urls import Location, absolute, split_entry
from dmopipe.store.chunks import ChunkedArray, Index
from dmopipe.store.fence import ROOT
from dmopipe.store.status import open_store

if TYPE_CHECKING:
    import xarray as xr

# Variables of a survey that its store keeps as columns of `geometry`. Both times are in seconds.
FROM_GEOMETRY = {"start_delay": "start", "header_static": "static", "cdp": "cdp"}
_INTERNAL = ("geometry", "chunk_index", "file_header")
_FEW_TASKS = 2000  # Dask chunks to aim at
_LARGEST_BYTES = 64 << 20  # of a Dask chunk that joins stored ones


def open_survey(store: Location) -> "xr.Dataset":
    """Open a survey made by `ingest`: `amplitude(trace, time)`, with positions and headers on `trace`.

    Parameters
    ----------
    store : path, URL or catalog entry
        It is read lazily. Unlike with `xarray.open_zarr`, a missing or damaged chunk is a DmopipeError.

    Examples
    --------
    >>> dmopipe.open_survey("survey.zarr").source_x.dims
    ('trace',)
    """
    return _open(store, "survey")


def open_cube(store: Location) -> "xr.Dataset":
    """Open a cube: `amplitude(inline, crossline[, offset[, azimuth]], time)` and `fold`.

    Parameters
    ----------
    store : path, URL or catalog entry
        It is read and checked as by `open_survey`.

    Examples
    --------
    >>> dmopipe.open_cube("cube.zarr").sizes["crossline"]
    60
    """
    return _open(store, "cube")


def with_geometry_columns(dataset: "xr.Dataset") -> "xr.Dataset":
    """A survey whose traces carry all that its store knows of them, so that a selection loses nothing."""
    if "geometry" not in dataset.variables or "sampling" not in dataset.attrs:
        return dataset
    geometry = dataset.variables["geometry"]
    columns = {
        name: geometry.isel(geometry_column=GEOMETRY_COLUMNS.index(column))
        for name, column in FROM_GEOMETRY.items()
    }
    for column in columns.values():
        column.attrs = {}
    columns["start_delay"] = columns["start_delay"] - dataset.attrs["sampling"]["start"]
    dataset = dataset.assign_coords(columns)
    files = dataset["file_header"].attrs["files"] if "file_header" in dataset.variables else ()
    if "header" in dataset.variables and not all(map(is_standard, files)):
        dataset["header"] = dataset["header"].assign_attrs(files=files)
    return dataset


class Boxed(Protocol):
    """An array that is read by a range along each axis."""

    @property
    def shape(self) -> Index: ...
    @property
    def dtype(self) -> np.dtype: ...
    def read(self, *box: range) -> np.ndarray: ...


def as_dask(array: Boxed, chunks: Any, name: str) -> Any:
    """A Dask array. Dask folds a plain slice into each chunk's `read`, so only that box is read."""
    import dask.array as da

    meta = np.empty((0,) * len(array.shape), array.dtype)
    # With fancy=False it would fold nothing.
    return da.from_array(_Sliced(array), chunks=chunks, name=name, meta=meta)


class _Sliced:
    def __init__(self, array: Boxed) -> None:
        self.array, self.shape, self.dtype, self.ndim = array, array.shape, array.dtype, len(array.shape)

    def __getitem__(self, key: tuple[Any, ...]) -> np.ndarray:
        picks = [pick for pick in key if pick is not None]
        picks += [slice(None)] * (self.ndim - len(picks))
        spans = [_span(pick, size) for pick, size in zip(picks, self.shape, strict=True)]
        within = iter(inside for _, inside in spans)
        values = self.array.read(*(span for span, _ in spans))
        return values[tuple(None if pick is None else next(within) for pick in key)]


def _span(pick: Any, size: int) -> tuple[range, Any]:
    """The run of indices that holds a slice, an index or a list of them, and the same pick from that run."""
    indices = range(size)[pick] if isinstance(pick, slice) else np.asarray(pick) % size
    if isinstance(indices, range):
        ends = sorted((indices[0], indices[-1])) if indices else (0, -1)
        return range(ends[0], ends[1] + 1), slice(None, None, indices.step)
    first = int(indices.min(initial=size))
    return range(first, int(indices.max(initial=first - 1)) + 1), (indices - first).tolist()


def _open(location: Location, kind: str) -> "xr.Dataset":
    store = open_store(location, kind)

    import xarray as xr
    from dask.base import tokenize

    # The store may be rewritten under the same URL, so a Dask array's name must change with its content.
    version = tokenize(store.folder.url, store.attrs, store.folder.file(ROOT).stamp())
    variables, coordinates = {}, set()
    for array in store.arrays():
        attrs = {key: value for key, value in array.attrs.items() if key != "_FillValue"}
        coordinates.update(attrs.pop("coordinates", "").split())
        if array.dims == (array.name,):
            values = array.read()
        else:
            values = as_dask(array, _dask_chunks(array), f"read-{array.name}-{version}")
        variables[array.name] = xr.Variable(array.dims, values, attrs)
    dataset = xr.Dataset(variables, attrs=store.attrs).set_coords(sorted(coordinates & variables.keys()))
    if kind == "survey":
        dataset = with_geometry_columns(dataset).drop_vars(_INTERNAL)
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
