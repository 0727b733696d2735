"""What a user may say about input files, shared by `scan`, `ingest`, job files and catalogs."""

from collections.abc import Mapping, Sequence
from typing import Any

from dmopipe.errors import DmopipeError
from dmopipe.settings.declaring import Spell, among, checked, refuse_unknown
from dmopipe.settings.keywords.reading import Reading
from dmopipe.settings.model import model_of
from dmopipe.storage.urls import Location, display
from dmopipe.store.catalog import defaults
from dmopipe.wording import flag

Locations = Location | Sequence[Location]


class ReadSettings(model_of(Reading)):  # type: ignore[misc]
    sps: tuple[str, ...] = ()

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "ReadSettings":
        """The settings among a function's arguments, leaving unset those at their defaults."""
        given = among(arguments, Reading).items()
        return cls.checked(
            {key: value for key, value in given if value is not False and value not in ((), [])}
        )

    def with_catalog(self, entry: Location) -> tuple[Locations, "ReadSettings"]:
        """The files that a catalog entry lists, and its settings wherever these leave a gap."""
        listed = defaults(entry, "ingest")
        files = listed.pop("files", None) or []
        self.checked(listed, lambda key: f"{display(entry)}: metadata.ingest.{key}")
        return files, self.checked(listed | self.model_dump(exclude_unset=True))

    @classmethod
    def checked(cls, given: Mapping[str, Any], spell: Spell = flag) -> "ReadSettings":
        refuse_unknown(given, cls.model_fields, "ingest", spell)
        settings = cls(**checked(given, Reading, spell))
        if settings.sps and settings.cdp_spacing:
            raise DmopipeError("--sps and --cdp-spacing both give positions. Leave one out.")
        return settings
