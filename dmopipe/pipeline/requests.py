"""From what a caller passes, a path, a catalog entry or a Dataset and keywords, to a survey and settings."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.pipeline.opening import AS_STORED
from dmopipe.pipeline.settings import RIVALS, DmoSettings
from dmopipe.store.catalog import find_entry
from dmopipe.store.survey import Survey
from dmopipe.store.urls import Location
from dmopipe.wording import flag

if TYPE_CHECKING:
    import xarray as xr

_USED = ("amplitude", "time", "source_x", "source_y", "receiver_x", "receiver_y")
_UNTOUCHED = (AS_STORED, "open_dataset-{}-")  # names of Dask arrays from open_survey and from xarray
_COMPARED_BYTES = 2 * 10**9


def understand(survey: "Location | xr.Dataset", given: Mapping[str, Any]) -> tuple[Survey, DmoSettings]:
    """The store, and the caller's settings over those of its catalog entry. None means not given."""
    is_location = isinstance(survey, str | os.PathLike)
    location = survey if is_location else _source(survey)
    given = {key: value for key, value in given.items() if value is not None}
    entry = find_entry(location)
    section = entry.metadata.section("dmo") if entry else None
    overruled = {one for pair in RIVALS for one, other in (pair, pair[::-1]) if other in given} | set(given)
    inherited = {
        key: value for key, value in (section.keywords() if section else {}).items() if key not in overruled
    }
    settings = DmoSettings.checked(
        inherited | given, lambda key: section.name(key) if section and key in inherited else flag(key)
    )
    opened = Survey.open(location)
    if not is_location:
        _refuse_changes(survey, opened)
    return opened, settings


def _source(dataset: Any) -> Any:
    encoding = getattr(dataset, "encoding", {}) if hasattr(dataset, "data_vars") else {}
    if "source" not in encoding:
        raise DmopipeError(
            f"the survey is a {type(dataset).__name__} that names no store; "
            "give a path, a URL or the unchanged result of open_survey"
        )
    return encoding.get("entry") or encoding["source"]


def _refuse_changes(dataset: Any, survey: Survey) -> None:
    """Blocks read the store itself, so a selection or an edit of the Dataset would be ignored in silence."""
    for name in _USED:
        stored, variable = survey.array(name), dataset.variables.get(name)
        if variable is None or variable.shape != stored.shape:
            same = False
        elif variable.chunks and variable.data.name.startswith(
            tuple(text.format(name) for text in _UNTOUCHED)
        ):
            same = True
        else:
            same = variable.nbytes <= _COMPARED_BYTES and np.array_equal(
                variable.values, stored.read(), equal_nan=True
            )
        if not same:
            raise DmopipeError(
                f"the Dataset's {name} is no longer that of {survey}, and dmo reads the store itself; "
                "pass the survey unchanged, and select with offset_range=, corners= or on the result"
            )
