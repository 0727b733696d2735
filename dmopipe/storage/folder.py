"""A folder of files, local or in an object store."""

import json
import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any, TypeVar

from dmopipe.errors import DmopipeError
from dmopipe.storage.files import REQUESTS, Buffer, File, MissingFile, concurrently, explained
from dmopipe.storage.remote import locate, persist
from dmopipe.storage.urls import Place, display, join

T = TypeVar("T")
R = TypeVar("R")


class Folder(Place):
    """Files under one path or URL, named by keys such as "amplitude/c/0/3". Cheap to pickle."""

    def file(self, key: str) -> File:
        return File(join(self.url, key))

    def read(self, key: str) -> bytes:
        return self.file(key).read()

    def write(self, key: str, *parts: Buffer) -> None:
        self.file(key).write(*parts)

    def read_json(self, key: str) -> dict[str, Any] | None:
        """The JSON object in a file, or None if there is no such file."""
        try:
            found = json.loads(self.read(key))
        except MissingFile:
            return None
        except (ValueError, RecursionError):
            found = None
        if not isinstance(found, dict):
            raise DmopipeError(
                f"{self.file(key)} is damaged; restore it, or remove the store and make it again"
            )
        return found

    def write_json(self, key: str, content: dict[str, Any]) -> None:
        self.write(key, to_json(content).encode())

    def map(self, call: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
        """`map` for calls that read or write here: concurrent in an object store, where each call waits."""
        return concurrently(call, items, 1 if self.is_local else REQUESTS)

    def children(self, key: str = "") -> list[str]:
        """Names of the files and folders directly inside; none if there is no such folder."""
        url = self._below(key)
        with suppress(MissingFile), explained("list", url):
            if self.is_local:
                return sorted(os.listdir(url))
            fs, path = locate(url)
            found = (name.rstrip("/") for name in persist(lambda: fs.ls(path, detail=False)))
            return sorted(name.rpartition("/")[2] for name in found if name != path)
        return []

    def sizes(self, key: str) -> dict[str, int]:
        """The size of every file at any depth under a folder, by its key."""
        url = self._below(key)
        with suppress(MissingFile), explained("list", url):
            if self.is_local:
                return dict(_walk(url, key))
            fs, path = locate(url)
            found = persist(lambda: fs.find(path, detail=True))
            return {key + name[len(path) :]: info["size"] for name, info in found.items()}
        return {}

    def remove(self, key: str, check: Callable[[], None] = lambda: None) -> None:
        """Remove a folder and all in it, calling `check` ahead of each batch of remote files."""
        url = self._below(key)
        with suppress(MissingFile), explained("remove", url):
            if self.is_local:
                _remove_tree(url)
                return
            # One by one, since fsspec's bulk removal treats [ and * as patterns and hides failures.
            keys = list(self.sizes(key))
            for first in range(0, len(keys), 256):
                check()
                list(concurrently(File.remove, map(self.file, keys[first : first + 256]), 32))

    def _below(self, key: str) -> str:
        return join(self.url, key) if key else self.url


def to_json(content: Any) -> str:
    """JSON text. Numpy's numbers and arrays become plain ones, and paths become text."""
    return json.dumps(content, default=lambda odd: odd.tolist() if hasattr(odd, "tolist") else display(odd))


def _walk(path: str, key: str) -> Iterator[tuple[str, int]]:
    with os.scandir(path) as entries:
        for entry in entries:
            if entry.is_dir():
                yield from _walk(entry.path, f"{key}/{entry.name}")
            else:
                yield f"{key}/{entry.name}", entry.stat().st_size


def _remove_tree(path: str) -> None:
    if os.path.islink(path) or os.path.isfile(path):
        os.unlink(path)
        return
    for _ in range(3):  # a displaced job may still be adding a file
        shutil.rmtree(path, ignore_errors=True)
    if os.path.exists(path):
        shutil.rmtree(path)
