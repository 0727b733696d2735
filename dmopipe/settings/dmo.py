"""The settings of a DMO job, shared by Python, the command line and job files."""

from collections.abc import Mapping
from typing import Any, Literal, Self

from dmopipe.errors import DmopipeError
from dmopipe.formats.tables.velocity_table import is_number
from dmopipe.settings.declaring import Spell, checked, declared, refuse_unknown
from dmopipe.settings.keywords.imaging import Stacking
from dmopipe.settings.model import model_of
from dmopipe.wording import flag

Split = Literal["auto", "time", "space", "both"]
RIVALS = (("corners", "origin"), ("corners", "azimuth"), ("offset_edges", "offset_classes"))


class DmoSettings(model_of(Stacking)):  # type: ignore[misc]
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

    @classmethod
    def checked(cls, given: Mapping[str, Any], spell: Spell = flag) -> Self:
        """The settings, or an error that names the first bad one as `spell` writes it."""
        refuse_unknown([key for key in given if given[key] is not None], cls.model_fields, "dmo")
        values = checked(given, Stacking, spell)
        if "velocity" not in values:
            raise DmopipeError(
                f"{spell('velocity')} is missing; give {declared(Stacking)['velocity'].remedy}"
            )
        settings = cls(**values)
        for one, other in RIVALS:
            if one in values and other in values:
                raise DmopipeError(f"{spell(one)} and {spell(other)} contradict each other; give one of them")
        for other in ("corners", "origin", "azimuth"):
            if settings.header_grid and other in values:
                raise DmopipeError(
                    f"{spell('header_grid')} and {spell(other)} contradict each other; give one of them"
                )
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
        if "iterations" in values and not settings.least_squares:
            raise DmopipeError(f"{spell('iterations')} is for least squares; add {spell('least_squares')}")
        for key, is_fit in (
            ("operator", settings.operator != "none"),
            ("engine", settings.engine == "slice"),
            ("weight", settings.weight == "black"),
        ):
            if settings.least_squares and not is_fit:
                raise DmopipeError(
                    f"{spell(key)} is {values[key]}, which {spell('least_squares')} cannot use; leave it out"
                )
        return settings
