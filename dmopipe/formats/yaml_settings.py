"""Settings in job files and catalogs: their names, paths and placeholders, and errors that name the key."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

from dmopipe.errors import DmopipeError
from dmopipe.storage.files import File
from dmopipe.storage.urls import absolute, parent, scrub

_PATHS = (
    "files", "sps", "store", "survey", "cube", "out", "path", "page",
    "picks", "table", "picture", "statics_table",
)  # fmt: skip
VELOCITIES = ("velocity", "spreading")  # a number, or the path of a table
_PLACEHOLDER = re.compile(r"\{\{([^{}]*)\}\}")
_VARIABLE = re.compile(r"env\(\s*['\"]?(\w+)['\"]?\s*\)")


@dataclass(frozen=True)
class Section:
    """The `key: value` lines under one key of a file, by their Python names: Stretch-Mute is stretch_mute."""

    values: dict[str, Any]
    file: File
    where: str  # such as "sources.demo"; empty at the top

    @classmethod
    def read(cls, file: File) -> "Section":
        from dmopipe.formats.yaml_file import read_yaml  # most jobs read no YAML

        return cls.of(read_yaml(file), file, "")

    @classmethod
    def of(cls, value: Any, file: File, where: str) -> "Section":
        if not isinstance(value, dict | None):
            raise DmopipeError(
                f"{file}: {where} is {shown(value)}; give `key: value` lines, indented under it"
            )
        section = cls({}, file, where)
        for key, item in (value or {}).items():
            name = re.sub(r"[-\s]", "_", key.lower().lstrip("-"))
            if name in section.values:
                raise section.error(name, "is given twice, in different spellings; keep one")
            section.values[name] = item
        return section

    def section(self, key: str) -> "Section":
        return Section.of(self.values.get(key), self.file, self._dotted(key))

    def keywords(self) -> dict[str, Any]:
        """The values, ready to pass to a function. A key left empty is left out."""
        from dmopipe.formats.tables.velocity_table import is_number  # a plain path needs no tables

        given = {key: self.get(key) for key, value in self.values.items() if value is not None}
        tables = [key for key in VELOCITIES if isinstance(given.get(key), str) and not is_number(given[key])]
        return {key: self.path(key) if key in (*_PATHS, *tables) else value for key, value in given.items()}

    def get(self, key: str) -> Any:
        """A value with Intake's two placeholders filled in: {{ CATALOG_DIR }} and {{ env(NAME) }}."""

        def fill(match: re.Match[str]) -> str:
            wanted = match[1].strip()
            if wanted == "CATALOG_DIR":
                return "./"  # which is where relative paths start
            if not (variable := _VARIABLE.fullmatch(wanted)):
                raise self.error(key, f"holds {match[0]:.60}; the placeholders are CATALOG_DIR and env(NAME)")
            if not os.environ.get(variable[1]):
                raise self.error(key, f"needs the environment variable {variable[1]:.60}; set it")
            return os.environ[variable[1]]

        def filled(value: Any) -> Any:
            if isinstance(value, list):
                return list(map(filled, value))
            return _PLACEHOLDER.sub(fill, value) if isinstance(value, str) else value

        return filled(self.values.get(key))

    def path(self, key: str) -> str | list[str]:
        """A path or a list of paths, made absolute from the file's own folder."""

        def placed(value: Any) -> str:
            if not isinstance(value, str) or not value.strip() or re.search(r"[\x00-\x1f]", value):
                raise self.error(
                    key, f"is {'missing' if value is None else shown(value)}; give a path or a URL"
                )
            return absolute(value, parent(self.file.url))

        value = self.get(key)
        return list(map(placed, value)) if isinstance(value, list) else placed(value)

    def refuse_unknown(self, known: Iterable[str]) -> None:
        known = list(known)
        for key in self.values:
            if key not in known:
                raise self.error(key, f"is not a known key; {suggest(key, known)}")

    def name(self, key: str) -> str:
        return f"{self.file}: {self._dotted(key)}"

    def error(self, key: str, text: str) -> DmopipeError:
        return DmopipeError(f"{self.name(key)} {text}")

    def _dotted(self, key: str) -> str:
        key = key if key.isprintable() else repr(key)
        return f"{self.where}.{key:.60}" if self.where else key[:60]


def suggest(word: str, known: Iterable[str]) -> str:
    """The remedy for a name that is not among the known ones."""
    names = list(known)
    near = get_close_matches(word[:100], names[:1000], 1)
    return f"did you mean {near[0]}?" if near else f"use one of {', '.join(names):.400}"


def shown(value: Any) -> str:
    return scrub(repr(value)[:1000])[:60]
