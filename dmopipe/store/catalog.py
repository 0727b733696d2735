"""Catalogs: YAML files in Intake's `sources:` form that give stores names and settings.

`surveys.yaml::name` stands for a store wherever a path does. A catalog of one store needs no name.
"""

from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

from dmopipe.errors import DmopipeError
from dmopipe.formats.yaml_settings import Section, suggest
from dmopipe.storage.files import File
from dmopipe.storage.urls import Location, absolute, split_entry

STEPS = ("ingest", "dmo")
_SETTINGS = ("files", "headers", "sps", "velocity", "grid", "bin", "corners", "origin", *STEPS)


@dataclass(frozen=True)
class Entry:
    url: str
    metadata: Section


def store_url(location: Location) -> str:
    """The absolute URL of a store, looked up if the location is a catalog entry."""
    entry = find_entry(location)
    return entry.url if entry else absolute(location)


def defaults(location: Location, step: str) -> dict[str, Any]:
    """The keywords that a catalog entry gives for "ingest" or "dmo"; none for a plain path."""
    entry = find_entry(location)
    return entry.metadata.section(step).keywords() if entry else {}


def find_entry(location: Location) -> Entry | None:
    path, name = split_entry(absolute(location))
    if name is None:
        return None
    source = _source(Section.read(File(path)), name)
    args, metadata = source.section("args"), source.section("metadata")
    if args.values.get("storage_options"):
        raise args.error("storage_options", "is not read; put the endpoint and the keys in the environment")
    url = args.path("urlpath")
    if not isinstance(url, str) or split_entry(url)[1] is not None:
        raise args.error("urlpath", "must be the path or URL of one store")
    # Other keys are Intake's or the user's own, but a setting in the wrong place must not be passed over.
    for section, read in ((source, ("metadata",)), (metadata, STEPS)):
        for key in section.values:
            if key not in read and get_close_matches(key[:100], (*_SETTINGS, *read), 1, 0.8):
                raise section.error(key, "is not read; put settings under metadata.ingest or metadata.dmo")
    return Entry(url, metadata)


def _source(catalog: Section, name: str) -> Section:
    sources = catalog.values.get("sources")
    if not isinstance(sources, dict) or not sources:
        raise DmopipeError(f"{catalog.file} is not a catalog; list stores by name under `sources:`")
    found = [name] if name in sources else [key for key in sources if name.casefold() in ("", key.casefold())]
    if len(found) != 1:
        problem = f"has no entry {name!r:.60}" if name else "holds several stores, so add ::NAME to its path"
        raise DmopipeError(f"{catalog.file} {problem}; {suggest(name, sources)}")
    return Section.of(sources[found[0]], catalog.file, f"sources.{found[0]}")
