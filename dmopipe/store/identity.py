"""What makes two jobs the same job.

A store records the value of every setting. One made before a setting existed has no value for it, and
counts as made with its default. So a new setting's default must do what was done before it existed.
"""

import json
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from dmopipe import __version__
from dmopipe.storage.files import if_readable
from dmopipe.storage.folder import Folder, to_json
from dmopipe.storage.urls import Location, display
from dmopipe.store.status import FORMAT, FORMAT_KEY, KIND_KEY, read_root

if TYPE_CHECKING:
    from pydantic import BaseModel

DEFAULTS = "setting defaults"  # key of the values for settings that an older store lacks; never stored


def with_defaults(settings: "BaseModel", exclude: Iterable[str] = ()) -> dict[str, Any]:
    """Settings for a job's identity, which then survives the addition of others."""
    values = settings.model_dump(exclude=set(exclude))
    defaults = {
        name: field.get_default(call_default_factory=True)
        for name, field in type(settings).model_fields.items()
        if name in values and not field.is_required()
    }
    return values | {DEFAULTS: type(settings).model_construct(**defaults).model_dump(include=set(defaults))}


def recorded(job: Any) -> Any:
    """A job as a store's attributes show it."""
    if isinstance(job, dict):
        return {key: recorded(value) for key, value in job.items() if key != DEFAULTS}
    return [recorded(item) for item in job] if isinstance(job, list) else job


def first_change(found: dict[str, Any], kind: str, job: dict[str, Any], whole: bool) -> str:
    """In words, the first way in which an earlier job differs from this one; empty if it is the same."""
    if found[KIND_KEY] != kind:
        return f"it is a {found[KIND_KEY]}"
    if found.get(FORMAT_KEY) != FORMAT or not (whole or found.get("dmopipe_version") == __version__):
        return f"made by dmopipe {found.get('dmopipe_version')}"
    return _difference(found.get("job"), job, "job")


def _difference(old: Any, new: Any, name: str) -> str:
    if isinstance(old, dict) and isinstance(new, dict):
        old, keys = new.get(DEFAULTS, {}) | old, [key for key in new | old if key != DEFAULTS]
        return next(filter(None, (_difference(old.get(key), new.get(key), key) for key in keys)), "")
    is_list = isinstance(old, list) and isinstance(new, list) and len(old) == len(new)
    if is_list and not any(_difference(*pair, name) for pair in zip(old, new, strict=True)):
        return ""
    was, now = json.dumps(old), json.dumps(recorded(new))
    if old == new or was == now:
        return ""
    return f"{name} was {was}, and is now {now}" if len(was + now) < 60 else f"its {name} differed"


def as_stored(job: dict[str, Any]) -> dict[str, Any]:
    """The job as it reads back from the store, with no credentials in its URLs."""

    def clean(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: clean(item) for key, item in value.items()}
        if isinstance(value, list):
            return [clean(item) for item in value]
        return display(value) if isinstance(value, str) else value

    return clean(json.loads(to_json(job)))


def signature(kind: str, job: dict[str, Any]) -> dict[str, Any]:
    return {KIND_KEY: kind, FORMAT_KEY: FORMAT, "dmopipe_version": __version__, "job": recorded(job)}


def versions() -> dict[str, str]:
    loaded = [name for name in ("numpy", "numba", "scipy", "dask", "distributed") if name in sys.modules]
    return {"python": sys.version.split()[0]} | {name: sys.modules[name].__version__ for name in loaded}


def store_contents(inputs: Iterable[Location]) -> dict[str, Any]:
    """For each input that is a whole store, by URL, a value that changes with its content."""
    found = {}
    for location in inputs:
        with if_readable():  # an input may be a signed link to a table, below which nothing may be read
            if store := read_root(Folder(location)):
                found[store.folder.url] = store.attrs.get("fingerprint", store.attrs.get("job"))
    return found
