"""Writes that stop working once another job has taken the store over.

A job's workers can outlive it, and `--overwrite` can displace a job that is still running. Neither
may put an old chunk into the new store, and a lock would outlive a killed job. So each run has a
token, and a folder of that name in which it drafts files before moving them into place. A new owner
changes the token in the claim and then removes the old folder, after which no old draft can arrive.

In an object store a move costs a copy, so a chunk is first offered as a create-only write. That can
only fill a gap, which the new owner's own chunk then replaces.
"""

import os
from contextlib import suppress
from typing import Any

from dmopipe.errors import DmopipeError
from dmopipe.storage.files import Buffer, MissingFile, as_bytes, explained
from dmopipe.storage.folder import Folder
from dmopipe.storage.remote import locate, persist
from dmopipe.storage.urls import Location, join

JOB = "dmopipe_job"  # a zarr group without arrays, so that zarr readers pass over it in silence
CLAIM = f"{JOB}/zarr.json"
ROOT = "zarr.json"


def attributes(metadata: dict[str, Any] | None) -> dict[str, Any]:
    found = (metadata or {}).get("attributes")
    return found if isinstance(found, dict) else {}


class FencedFolder(Folder):
    """A store, as the run that holds `token` writes to it."""

    def __init__(self, location: Location, token: str) -> None:
        super().__init__(location)
        self.token = token
        self.work = f"{JOB}/run-{token}"

    def check(self) -> None:
        """Raise unless this run still owns the store."""
        claim = self.read_json(CLAIM)
        if claim is None:
            raise MissingFile(f"the output {self} is not there; check that nothing removed it")
        if attributes(claim).get("token") != self.token:
            raise self._displaced()

    def write(self, key: str, *parts: Buffer) -> None:
        draft = f"{self.work}/{os.urandom(8).hex()}"
        try:
            with explained("write", join(self.url, key)):
                if self.is_local:
                    self._move_in(draft, key, parts)
                elif key.endswith(ROOT) or not self.file(key).create(*parts):
                    self._copy_in(draft, key, parts)
        except MissingFile:
            # The run's folder is gone: harmless only if a second run of this job has finished the store.
            self.check()
            if not self.file(ROOT).exists():
                raise self._displaced() from None

    def _move_in(self, draft: str, key: str, parts: tuple[Buffer, ...]) -> None:
        source, target = join(self.url, draft), join(self.url, key)
        try:
            with open(source, "wb") as file:
                file.writelines(map(as_bytes, parts))
            try:
                os.replace(source, target)
            except FileNotFoundError:
                if os.path.exists(source) and not key.startswith(self.work):  # which must stay gone
                    os.makedirs(os.path.dirname(target), exist_ok=True)
                os.replace(source, target)
        except OSError as error:
            with suppress(OSError):
                os.unlink(source)
            if isinstance(error, FileNotFoundError):
                raise MissingFile(draft) from None
            raise

    def _copy_in(self, draft: str, key: str, parts: tuple[Buffer, ...]) -> None:
        fs, root = locate(self.url)
        self.file(draft).write(*parts)
        try:
            self.check()  # after the draft is there: a later owner is then sure to find and remove it
            persist(lambda: fs.cp_file(f"{root}/{draft}", f"{root}/{key}"))
        except OSError:
            if self.file(draft).exists():
                raise
            raise MissingFile(draft) from None
        finally:
            self.file(draft).remove()

    def _displaced(self) -> DmopipeError:
        return DmopipeError(f"another job took over {self} while this one ran; give each job its own output")
