"""What a folder holds: nothing, an unfinished store, or a whole one."""

from dataclasses import dataclass
from typing import Any

from dmopipe.errors import DmopipeError
from dmopipe.storage.files import File
from dmopipe.storage.folder import Folder
from dmopipe.storage.urls import Location
from dmopipe.store.catalog import store_url
from dmopipe.store.chunks import ChunkedArray
from dmopipe.store.fence import CLAIM, JOB, ROOT, attributes

FORMAT = 1
KIND_KEY, FORMAT_KEY = "dmopipe_kind", "dmopipe_format"
TASKS = f"{JOB}/tasks.json"


@dataclass(frozen=True)
class Store:
    """A whole store. The root `zarr.json` is written last, so no zarr reader opens an unfinished one."""

    folder: Folder
    attrs: dict[str, Any]
    metadata: dict[str, Any]  # of each array, by name

    @property
    def kind(self) -> str:
        return self.attrs[KIND_KEY]

    def array(self, name: str) -> ChunkedArray:
        return ChunkedArray.open(self.folder, name, self.metadata.get(name))

    def arrays(self) -> list[ChunkedArray]:
        nodes = self.metadata or array_metadata(self.folder)
        return [self.array(name) for name, node in nodes.items() if node.get("node_type") == "array"]

    def tasks(self) -> list[dict[str, Any]]:
        """The record of each task that made the store."""
        return (self.folder.read_json(TASKS) or {}).get("tasks", [])


def open_store(location: Location, kind: str | None = None) -> Store:
    """The whole store of this kind ("survey" or "cube") at a path, URL or catalog entry."""
    folder = Folder(store_url(location))
    store = read_root(folder)
    if store is None:
        raise DmopipeError(_why_not(folder, kind))
    if store.attrs.get(FORMAT_KEY) != FORMAT:
        raise DmopipeError(
            f"{folder} has store format {store.attrs.get(FORMAT_KEY)}, "
            f"and this dmopipe reads {FORMAT}; upgrade dmopipe"
        )
    if kind and store.kind != kind:
        raise DmopipeError(f"{folder} is a {store.kind}, not a {kind}; {_how_to_make(kind)}")
    return store


def store_kind(location: Location) -> str | None:
    """The kind of a store, whole or not; None for anything else."""
    folder = Folder(store_url(location))
    store = read_root(folder)
    return store.kind if store else (read_claim(folder) or {}).get(KIND_KEY)


def read_root(folder: Folder) -> Store | None:
    root = folder.read_json(ROOT) or {}
    if KIND_KEY not in attributes(root):
        return None
    return Store(folder, root["attributes"], (root.get("consolidated_metadata") or {}).get("metadata", {}))


def read_claim(folder: Folder) -> dict[str, Any] | None:
    """Which job owns the store: its kind, settings, layout and token."""
    claim = attributes(folder.read_json(CLAIM))
    return claim if {KIND_KEY, "job", "token"} <= claim.keys() else None


def array_metadata(folder: Folder) -> dict[str, Any]:
    """The metadata of each array in a folder, by name."""
    names = [name for name in folder.children() if name not in (JOB, ROOT)]
    found = folder.map(lambda name: folder.read_json(f"{name}/{ROOT}") or {}, names)
    return {name: node for name, node in zip(names, found, strict=True) if node.get("node_type") == "array"}


def _why_not(folder: Folder, kind: str | None) -> str:
    if claim := read_claim(folder):
        return (
            f"{folder} is an unfinished {claim[KIND_KEY]}: its job is still running, or was stopped; "
            "run the same command again to finish it"
        )
    if folder.file(ROOT).exists() or folder.children() or File(folder.url).exists():
        return f"{folder} is not a dmopipe {kind or 'store'}; {_how_to_make(kind)}"
    return f"{folder} does not exist or is empty; check the path"


def _how_to_make(kind: str | None) -> str:
    if kind == "cube":
        return "name the output of `dmopipe dmo`"
    return "name the output of `dmopipe ingest`" + ("" if kind else " or `dmopipe dmo`")
