"""Any xarray Dataset of traces and positions as a survey store."""

import atexit
import hashlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.formats.segy.headers import POSITIONS, TRACE_HEADER_BYTES
from dmopipe.formats.segy.trace_headers import blank_headers, to_standard, write_named
from dmopipe.geometry.records import GEOMETRY, Status
from dmopipe.geometry.sampling import Sampling
from dmopipe.runtime.cluster import Resources
from dmopipe.runtime.progress import note
from dmopipe.storage.folder import Folder
from dmopipe.storage.urls import Location, display
from dmopipe.store.catalog import store_url
from dmopipe.store.lifecycle import Occupied, begin
from dmopipe.store.opening import FROM_GEOMETRY
from dmopipe.store.survey import OWN_ARRAYS, Survey
from dmopipe.store.survey_writer import chunk_shape
from dmopipe.surveys.dataset_checks import checked_dataset, is_unchanged, sampling_of, units_of
from dmopipe.surveys.rewriting import NewSurvey, Run, judge_samples
from dmopipe.wording import size_text

if TYPE_CHECKING:
    import xarray as xr

_RUN_BYTES = 32 << 20  # fixed, so that the survey's fingerprint does not depend on the workers' memory
_RUN_COPIES = 6  # as a run is sent, computed, joined and written
_SAMPLED_TRACES = 16


def store_dataset(
    dataset: "xr.Dataset",
    store: Location,
    resources: Resources,
    *,
    units: str | None = None,
    sort: bool = False,
    overwrite: bool = False,
) -> Survey:
    """Write the Dataset a run of traces at a time. Each task computes its own part of a lazy one."""
    dataset = checked_dataset(dataset)
    read = dataset.encoding.get("source")
    traces, sampling, units = dataset.sizes["trace"], sampling_of(dataset), units_of(dataset, units)
    chunks = chunk_shape(traces, sampling.count)
    chunk_bytes = chunks[0] * (4 * sampling.count + TRACE_HEADER_BYTES)
    steps = min(max(_RUN_BYTES // chunk_bytes, 1), -(-traces // chunks[0]))
    if (needed := _RUN_COPIES * steps * chunk_bytes) > (memory := resources.capacity().memory):
        raise DmopipeError(
            f"--memory {size_text(memory)} is too little to store this Dataset; "
            f"give at least {size_text(needed, up=True)}"
        )
    job = {"dataset": _token(dataset), "units": units}
    layout = {"chunks": chunks, "run": steps * chunks[0]}
    output = begin(store, "survey", job, layout=layout, inputs=[read] if read else [], overwrite=overwrite)
    columns = {
        str(name): (column.dtype, {key: text for key, text in column.attrs.items() if isinstance(text, str)})
        for name, column in dataset.variables.items()
        if name not in OWN_ARRAYS and name not in FROM_GEOMETRY
    }
    attrs = {key: dataset.attrs[key] for key in ("cdp_spacing", "field_files", "crs") if key in dataset.attrs}
    new = NewSurvey(traces, sampling, units, columns, attrs, sort)
    return new.write(output, "write_survey", lambda span: _Part(dataset, span, sampling), resources)


@contextmanager
def as_stored(
    survey: "Location | xr.Dataset", beside: Location | None, resources: Resources
) -> Iterator[Location]:
    """A store that holds the survey. Tasks read stores, so a Dataset that is not one is written out first.

    The copy lies beside the job's output, where every worker sees it, and stays if the job is stopped.
    With no output, it lies in the temporary folder until Python ends.
    """
    if isinstance(survey, str | os.PathLike):
        yield survey
    elif is_unchanged(survey):
        yield survey.encoding.get("entry") or survey.encoding["source"]
    elif beside is None:
        folder = tempfile.mkdtemp(prefix="dmopipe-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        yield store_dataset(survey, os.path.join(folder, "survey.zarr"), Resources(), sort=True).url
    else:
        address, mark, query = store_url(beside).partition("?")
        copy = Folder(f"{address}.input-copy.zarr{mark}{query}")
        try:
            store_dataset(survey, copy.url, resources, sort=True)  # a stopped job's copy is kept
        except Occupied:
            store_dataset(survey, copy.url, resources, sort=True, overwrite=True)
        note(f"The Dataset is copied to {display(copy.url)} until the job ends")
        try:
            yield copy.url
        except DmopipeError as error:
            if type(error) in (DmopipeError, Occupied):  # refused, rather than stopped on the way
                copy.remove("")
            raise
        copy.remove("")


def _token(dataset: "xr.Dataset") -> str:
    """A hash of the content. Dask's token can miss a change to a file, so a few traces are hashed too."""
    from dask.base import tokenize

    some = np.unique(np.linspace(0, dataset.sizes["trace"] - 1, _SAMPLED_TRACES).astype(int))
    sample = dataset.isel(trace=some).compute()
    return hashlib.sha256((tokenize(dataset) + tokenize(sample)).encode()).hexdigest()[:24]


@dataclass(frozen=True)
class _Part:
    """Makes one run. Only its own traces travel to the worker."""

    dataset: "xr.Dataset"
    span: range
    sampling: Sampling

    def __reduce__(self) -> tuple[Any, ...]:
        from dask.base import is_dask_collection
        from distributed import futures_of

        part = self._traces()
        if is_dask_collection(part) and futures_of(part):  # persisted, so only its own client can fetch it
            part = part.compute()
        return partial, (_as_run, part, self.span, self.sampling)

    def __call__(self) -> Run:
        return _as_run(self._traces(), self.span, self.sampling)

    def _traces(self) -> "xr.Dataset":
        return self.dataset.isel(trace=slice(self.span.start, self.span.stop))


def _as_run(part: "xr.Dataset", span: range, sampling: Sampling) -> Run:
    part = part.compute(scheduler="synchronous")
    values = {str(name): item.values for name, item in part.variables.items()}
    with np.errstate(over="ignore"):
        amplitude = np.ascontiguousarray(values["amplitude"], np.float32)
    geometry = np.zeros(len(span), GEOMETRY)
    ends = np.column_stack([values[name] for name in POSITIONS]).astype(float)
    geometry["source"], geometry["receiver"] = ends[:, :2], ends[:, 2:]
    for name, column in FROM_GEOMETRY.items():
        geometry[column] = np.nan_to_num(values.get(name, 0))
    geometry["start"] = (geometry["start"] + sampling.start).round(9)
    status = values.get("status", np.zeros(len(span)))
    geometry["status"] = np.where(np.isin(status, list(Status)), status, Status.DEAD)
    judge_samples(geometry, amplitude, Status.ALL_ZERO)
    unplaced = (geometry["status"] == Status.LIVE) & ~np.isfinite(ends).all(axis=1)
    geometry["status"][unplaced] = Status.NO_POSITION

    headers = blank_headers(span.start, len(span))
    columns = {name: column for name, column in values.items() if name not in OWN_ARRAYS}
    if "header" in values:
        headers[:] = np.nan_to_num(values["header"][:, :TRACE_HEADER_BYTES])
        to_standard(headers, part["header"].attrs.get("files", ()), lambda: values["file_trace"])
        columns.pop("cdp", None)
    write_named(headers, columns)
    kept = {name: column for name, column in columns.items() if name not in FROM_GEOMETRY}
    return Run(headers, amplitude, geometry, kept, bytes_read=amplitude.nbytes)
