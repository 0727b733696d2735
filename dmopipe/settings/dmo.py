"""The settings of a DMO job, shared by Python, the command line and job files."""

import os
import re
from collections.abc import Callable, Mapping
from difflib import get_close_matches
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
)

from dmopipe.engines.choice import ENGINES
from dmopipe.errors import DmopipeError
from dmopipe.formats.tables.velocity_picks import Picks, as_velocity
from dmopipe.formats.tables.velocity_table import is_number
from dmopipe.operators import OPERATORS
from dmopipe.operators.weights import WEIGHTS
from dmopipe.wording import flag

Split = Literal["auto", "time", "space", "both"]
MAX_CLASSES = 1000  # of offset, and of azimuth
RIVALS = (("corners", "origin"), ("corners", "azimuth"), ("offset_edges", "offset_classes"))
_LARGEST = 1e9  # of any coordinate, distance or bin number


def _numbers(value: Any) -> Any:
    """A flat tuple from a number, nested lists, or text with any usual separator."""
    if isinstance(value, str):
        return tuple(re.split(r"[\s,;:]+", value.strip(" ,;")))
    if isinstance(value, np.ndarray):
        return tuple(value.ravel().tolist())
    if isinstance(value, list | tuple | range):
        return tuple(number for item in value for number in _numbers(item))
    return (value,)


def _rows(width: int) -> BeforeValidator:
    def cut(value: Any) -> Any:
        numbers = _numbers(value)
        return tuple(numbers[start : start + width] for start in range(0, len(numbers), width))

    return BeforeValidator(cut)


def _holds(test: Callable[[Any], object]) -> AfterValidator:
    def check(value: Any) -> Any:
        if not test(value):
            raise ValueError("out of range")
        return value

    return AfterValidator(check)


def _one_of(names: Any) -> Any:
    return BeforeValidator(lambda name: str(name).strip().lower()), _holds(lambda name: name in names)


def _rises(values: Any) -> bool:
    return all(low < high for low, high in pairwise(values))


def _path(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


_FLAT = BeforeValidator(_numbers)
_Number = Annotated[float, Field(ge=-_LARGEST, le=_LARGEST)]
_Whole = Annotated[_Number, _holds(float.is_integer)]
_Distance = Annotated[float, Field(ge=0, le=_LARGEST)]
_Bin = Annotated[
    tuple[Annotated[float, Field(ge=1e-3, le=1e6)], ...], _FLAT, Field(min_length=1, max_length=2)
]
_Corners = Annotated[tuple[tuple[_Whole, _Whole, _Number, _Number], ...], _rows(4), Field(min_length=2)]
_Edges = Annotated[
    tuple[_Distance, ...], _FLAT, _holds(_rises), Field(min_length=2, max_length=MAX_CLASSES + 1)
]
_Mute = Annotated[
    tuple[tuple[_Distance, _Distance], ...],
    _rows(2),
    AfterValidator(lambda pairs: tuple(sorted(pairs))),
    _holds(lambda pairs: _rises([offset for offset, _ in pairs])),
]
_Count = Annotated[int, Field(ge=1, le=MAX_CLASSES)]


class DmoSettings(BaseModel):
    """Each field's description is what an error asks for."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    velocity: Annotated[float | str | Picks, BeforeValidator(as_velocity)] = Field(
        description="a number such as 2500, or the path of a velocity table"
    )
    bin: _Bin | None = Field(None, description="one or two positive sizes, such as 25 or 12.5,25")
    origin: Annotated[tuple[_Number, _Number], _FLAT] | None = Field(
        None, description="X,Y of the centre of the first bin"
    )
    azimuth: Annotated[float, Field(ge=-360, le=360)] | None = Field(
        None, description="the direction of the inlines in degrees clockwise from north"
    )
    corners: _Corners | None = Field(
        None,
        description="three or four points INLINE,CROSSLINE,X,Y (two for a line), with whole line numbers",
    )
    operator: Annotated[str, *_one_of(OPERATORS)] = Field("squeezed", description=" or ".join(OPERATORS))
    engine: Annotated[str, *_one_of(ENGINES)] = Field("slice", description=" or ".join(ENGINES))
    squeeze: Annotated[float, Field(gt=0)] | None = Field(
        None, description="a factor such as 0.6, or leave it out to have it fitted"
    )
    weight: Annotated[str, *_one_of(WEIGHTS)] = Field("black", description=" or ".join(WEIGHTS))
    offset_edges: _Edges | None = Field(
        None, description=f"2 to {MAX_CLASSES + 1} rising offsets, none negative, such as 0,500,1000"
    )
    offset_classes: _Count | None = Field(None, description=f"a whole number from 1 to {MAX_CLASSES}")
    azimuth_sectors: _Count = Field(1, description=f"a whole number from 1 to {MAX_CLASSES}")
    offset_range: (
        Annotated[tuple[_Distance, _Distance], _FLAT, _holds(lambda ends: ends[0] <= ends[1])] | None
    ) = Field(None, description="MIN,MAX, neither negative, such as 100,3000")
    stretch_mute: Annotated[float, Field(gt=1, le=20)] = Field(
        1.5, description="the largest recorded time over NMO time, above 1 and up to 20 (1.3 for 30 %)"
    )
    top_mute: _Mute | None = Field(
        None, description="OFFSET:SECONDS pairs at different offsets, such as 0:0.1,3000:1.4"
    )
    fmax: Annotated[float, Field(ge=1)] | None = Field(None, description="a frequency of 1 Hz or more")
    statics: bool = Field(False, description="true or false")
    statics_table: Annotated[str, BeforeValidator(_path), Field(min_length=1)] | None = Field(
        None, description="the path of a statics table"
    )
    flip_statics: bool = Field(False, description="true or false")
    datum: _Number | None = Field(None, description="an elevation, such as 400")
    replacement_velocity: Annotated[float, Field(gt=0)] | None = Field(
        None, description="a velocity such as 2000"
    )
    remove_nmo: bool = Field(False, description="true or false")
    nmo_applied: bool = Field(False, description="true or false")
    divergence: bool = Field(False, description="true or false")
    split: Annotated[Split, BeforeValidator(lambda name: str(name).lower())] = Field(
        "auto", description="time, space or both"
    )

    @property
    def velocity_table(self) -> str | None:
        """The file of velocities, if they come from one."""
        return self.velocity if isinstance(self.velocity, str) and not is_number(self.velocity) else None

    @property
    def header_statics(self) -> int:
        """What multiplies the statics of the trace headers. With a table, it is the table that is flipped."""
        return self.statics * (-1 if self.flip_statics and not self.statics_table else 1)

    @property
    def tables(self) -> list[str]:
        """The files that these settings name."""
        return [name for name in (self.velocity_table, self.statics_table) if name]

    @field_validator("*", mode="before")
    @classmethod
    def _switches_are_not_numbers(cls, value: Any, info: ValidationInfo) -> Any:
        is_switch = cls.model_fields[str(info.field_name)].annotation is bool
        if not is_switch and any(isinstance(item, bool | np.bool_) for item in _numbers(value)):
            raise ValueError("not a number")
        return value

    @classmethod
    def checked(cls, given: Mapping[str, Any], spell: Callable[[str], str] | None = None) -> Self:
        """The settings, or an error that names the first bad one as `spell` writes it: a flag by default.

        None stands for a setting's default.
        """
        spell = spell or flag
        values = {key: value for key, value in given.items() if value is not None}
        try:
            settings = cls(**values)
        except ValidationError as error:
            key = str(error.errors()[0]["loc"][0])
            if key not in cls.model_fields:
                near = get_close_matches(key, cls.model_fields, 1)
                advice = (
                    f"did you mean {near[0]}?" if near else f"the settings are {', '.join(cls.model_fields)}"
                )
                raise DmopipeError(f"{key!r:.60} is not a setting of dmo; {advice}") from None
            found = f"is {values[key]!r:.80}" if key in values else "is missing"
            raise DmopipeError(f"{spell(key)} {found}; give {cls.model_fields[key].description}") from None
        for one, other in RIVALS:
            if one in values and other in values:
                raise DmopipeError(f"{spell(one)} and {spell(other)} contradict each other; give one of them")
        if settings.remove_nmo and not (settings.offset_edges or settings.offset_classes):
            raise DmopipeError(
                f"{spell('remove_nmo')} is for gathers; "
                f"add {spell('offset_classes')} or {spell('offset_edges')}"
            )
        if settings.flip_statics and not (settings.statics_table or settings.statics):
            raise DmopipeError(
                f"{spell('flip_statics')} has nothing to flip; "
                f"add {spell('statics_table')} or {spell('statics')}"
            )
        return settings
