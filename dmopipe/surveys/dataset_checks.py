"""What makes a Dataset a survey."""

import re
from typing import TYPE_CHECKING, Any

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.formats.segy.headers import POSITIONS, TRACE_HEADER_BYTES
from dmopipe.formats.segy.layout import MAX_SAMPLES
from dmopipe.geometry.sampling import Sampling
from dmopipe.runtime.progress import warn
from dmopipe.settings.reading import ReadSettings
from dmopipe.storage.files import if_readable
from dmopipe.store.opening import open_survey, with_geometry_columns
from dmopipe.store.survey import NUMBERINGS

if TYPE_CHECKING:
    import xarray as xr

_NEEDS = "a survey has amplitude(trace, time), time in seconds, and " + ", ".join(POSITIONS) + " on trace"
_UNEVEN = 0.01  # of the interval: more than float32 rounding, and far less than a missing sample
_COMPARED_BYTES = 2 * 10**9


def checked_dataset(dataset: Any) -> "xr.Dataset":
    """The variables that a survey store can hold, with `trace` as their first dimension."""
    if not hasattr(dataset, "data_vars"):
        raise DmopipeError(
            f"the survey is a {type(dataset).__name__}; give a path, a URL or an xarray Dataset"
        )
    if missing := [name for name in ("amplitude", "time", *POSITIONS) if name not in dataset.variables]:
        raise DmopipeError(f"the Dataset has no {', '.join(missing)}; {_NEEDS}")
    if set(dataset["amplitude"].dims) != {"trace", "time"}:
        raise DmopipeError(f"the Dataset's amplitude lies on {dataset['amplitude'].dims}; {_NEEDS}")
    if not dataset.sizes["trace"]:
        raise DmopipeError("the Dataset has no traces; check the selection that made it")
    dataset = with_geometry_columns(dataset)
    for name in POSITIONS:
        if not dataset[name].dims:  # as the source of one shot may be
            repeated = dataset[name].variable.set_dims({"trace": dataset.sizes["trace"]})
            dataset = dataset.assign({name: repeated})
    for name in ("amplitude", *POSITIONS):
        misplaced = name != "amplitude" and dataset[name].dims != ("trace",)
        if misplaced or dataset[name].dtype.kind not in "fiu":
            found = f"{dataset[name].dtype} on {dataset[name].dims}"
            raise DmopipeError(f"the Dataset's {name} is {found}; {_NEEDS}, all real numbers")

    on_trace = [name for name, variable in dataset.variables.items() if "trace" in variable.dims]
    kept = [name for name in on_trace if _can_store(name, dataset.variables[name])]
    if lost := [str(name) for name in on_trace if name not in (*kept, "geometry", NUMBERINGS[1])]:
        warn(f"Not stored, as a survey keeps only plainly named numbers on trace: {', '.join(lost)}")
    if "header" in dataset and dataset["header"].attrs.get("files") and "file_trace" not in kept:
        raise DmopipeError("the Dataset's header needs file_trace, to tell its byte order; keep or drop both")
    others = [name for name in dataset.variables if name not in (*kept, "time")]
    return dataset.drop_vars(others).transpose("trace", ...)


def sampling_of(dataset: "xr.Dataset") -> Sampling:
    times = dataset["time"].values
    times = times / np.timedelta64(1, "s") if times.dtype.kind == "m" else times
    if times.dtype.kind not in "fiu" or not 2 <= len(times) <= MAX_SAMPLES or not np.isfinite(times).all():
        raise DmopipeError(
            f"the Dataset's time is {len(times):,} values of {times.dtype}; "
            f"give 2 to {MAX_SAMPLES:,} finite seconds"
        )
    times = times.astype(float)
    interval = float(f"{(times[-1] - times[0]) / (len(times) - 1):.6g}")
    sampling = Sampling(float(f"{times[0]:.7g}"), interval, len(times))
    if interval <= 0 or np.abs(times - sampling.times()).max() > _UNEVEN * interval + 1e-6 * abs(times[-1]):
        steps = np.diff(times)
        raise DmopipeError(
            f"the Dataset's times are uneven or falling, in steps of {steps.min():g} to {steps.max():g} s; "
            "resample them to one interval, as with .interp(time=...)"
        )
    if interval >= 0.1:
        raise DmopipeError(f"the Dataset's times are {interval:g} apart; give them in seconds")
    return sampling


def units_of(dataset: "xr.Dataset", given: str | None) -> str:
    """Of length: as given, or as the positions or the Dataset say, or else metres."""
    stated = given or dataset["source_x"].attrs.get("units") or dataset.attrs.get("units") or "m"
    return str(ReadSettings.checked({"units": stated}, lambda key: f"the Dataset's {key}").units)


def is_unchanged(dataset: Any) -> bool:
    """Whether a Dataset is still the whole store that it was opened from, so that tasks can read that."""
    source = dataset.encoding.get("source") if hasattr(dataset, "data_vars") else None
    stored = None
    with if_readable():
        stored = open_survey(source) if source else None
    if stored is None:
        return False
    dataset = with_geometry_columns(dataset)
    on_trace = {name for name, variable in dataset.variables.items() if "trace" in variable.dims}
    return (
        on_trace - {"geometry"} == stored.variables.keys() - {"time"}
        and units_of(dataset, None) == stored.units
        and all(_same(name, dataset.variables.get(name), stored) for name in stored.variables)
    )


def _same(name: Any, variable: Any, stored: "xr.Dataset") -> bool:
    """Lazy arrays of one name are equal. Any others are compared, if they are small."""
    import xarray as xr

    original = stored.variables[name]
    if variable is None or (variable.dims, variable.shape) != (original.dims, original.shape):
        return False
    if variable.chunks and original.chunks:
        is_xarrays = variable.data.name.startswith("open_dataset-")
        opened = xr.open_zarr(stored.encoding["source"]) if is_xarrays else stored
        if name in opened.variables and variable.data.name == opened[name].data.name:
            return True
    is_small = variable.nbytes <= _COMPARED_BYTES
    return is_small and np.array_equal(variable.values, original.values, equal_nan=True)


def _can_store(name: Any, variable: Any) -> bool:
    if name == "header":
        return variable.ndim == 2 and variable.sizes.get("header_byte", 0) >= TRACE_HEADER_BYTES
    is_plain = re.fullmatch(r"[A-Za-z][\w-]{0,99}", str(name)) and name not in (NUMBERINGS[1], "dmopipe_job")
    return name == "amplitude" or bool(is_plain and variable.ndim == 1 and variable.dtype.kind in "biuf")
