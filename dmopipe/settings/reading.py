"""What a user may say about input files, shared by `scan`, `ingest`, job files and catalogs."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from dmopipe.errors import DmopipeError
from dmopipe.formats.segy.layout import MAX_SAMPLES
from dmopipe.storage.urls import Location, display
from dmopipe.store.catalog import defaults
from dmopipe.wording import flag

Locations = Location | Sequence[Location]

_UNIT_NAMES = {"metre": "m", "metres": "m", "meter": "m", "meters": "m", "foot": "ft", "feet": "ft"}
_IN_SECONDS = ("interval", "start_time")


class ReadSettings(BaseModel):
    """The keywords of `dmopipe.ingest` that decide how files are read."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    headers: dict[str, int | str | None] | str | None = None
    sps: tuple[str, ...] = ()
    cdp_spacing: Annotated[float, Field(gt=0, lt=1e5)] | None = None
    units: Literal["m", "ft"] | None = None
    interval: Annotated[float, Field(ge=1e-9, lt=0.1)] | None = None
    samples: Annotated[int, Field(ge=1, le=MAX_SAMPLES)] | None = None
    start_time: Annotated[float, Field(gt=-100, lt=100)] | None = None
    sample_format: int | str | None = None
    allow_truncated: bool = False

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "ReadSettings":
        """The settings among a function's arguments, leaving unset those at their defaults."""
        given = {name: arguments.get(name) for name in cls.model_fields}
        return cls.checked({name: value for name, value in given.items() if not _is_unset(value)}, "--")

    def with_catalog(self, entry: Location) -> tuple[Locations, "ReadSettings"]:
        """The files that a catalog entry lists, and its settings wherever these leave a gap."""
        listed = defaults(entry, "ingest")
        files = listed.pop("files", None) or []
        self.checked(listed, f"{display(entry)}: metadata.ingest.")
        return files, self.checked(listed | self.model_dump(exclude_unset=True), "--")

    @classmethod
    def checked(cls, given: dict[str, Any], prefix: str) -> "ReadSettings":
        """The settings, or an error that names the bad one after `prefix`: "--", or a place in a file."""
        try:
            settings = cls(**given)
        except ValidationError as error:
            fault = error.errors()[0]
            name = str(fault["loc"][0])
            key = flag(name) if prefix == "--" else prefix + name
            reason = (
                "no such setting"
                if name not in cls.model_fields
                else fault["msg"].replace("Input", "it").removeprefix("Value error, ")
            )
            hint = " It is in seconds." if name in _IN_SECONDS else ""
            raise DmopipeError(f"{key} is {given[name]!s:.60}: {reason}.{hint}") from None
        if settings.sps and settings.cdp_spacing:
            raise DmopipeError("--sps and --cdp-spacing both give positions. Leave one out.")
        return settings

    @field_validator("cdp_spacing", "interval", "samples", "start_time", "sample_format", mode="before")
    @classmethod
    def _not_a_switch(cls, value: Any) -> Any:
        if isinstance(value, bool):
            raise ValueError("it should be a number")
        return value

    @field_validator("headers", mode="before")
    @classmethod
    def _joined(cls, value: Any) -> Any:
        return ",".join(map(str, value)) if isinstance(value, list | tuple) else value

    @field_validator("sps", mode="before")
    @classmethod
    def _paths(cls, value: Any) -> Any:
        paths = [] if value is None else as_list(value)
        return [os.fspath(path) if isinstance(path, os.PathLike) else path for path in paths]

    @field_validator("units", mode="before")
    @classmethod
    def _short_unit(cls, value: Any) -> Any:
        return _UNIT_NAMES.get(value.lower(), value.lower()) if isinstance(value, str) else value


def as_list(locations: Locations) -> list[Location]:
    if isinstance(locations, Iterable) and not isinstance(locations, str | bytes | Mapping):
        return list(locations)
    return [locations]


def _is_unset(value: Any) -> bool:
    return value is None or value is False or (isinstance(value, list | tuple) and not value)
