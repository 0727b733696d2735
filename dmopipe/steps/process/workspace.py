"""The folder of `process`. A hidden file in it says which call it belongs to, and how far that has come."""

import hashlib
from dataclasses import dataclass
from typing import Any

from dmopipe.errors import DmopipeError
from dmopipe.steps.run.receipts import digest
from dmopipe.storage.files import File
from dmopipe.storage.folder import Folder
from dmopipe.storage.urls import Location
from dmopipe.store.identity import as_stored
from dmopipe.wording import flag

_STATE = ".process.json"
_OUTPUTS = ("job.yaml", "conditioned.zarr", "picks.csv", "statics.csv", "stack.zarr", "report.html")


@dataclass
class Workspace:
    folder: Folder
    overwrite: bool
    state: dict[str, Any]

    @classmethod
    def open(cls, location: Location, arguments: dict[str, Any], overwrite: bool) -> "Workspace":
        """Refuses, unless `overwrite`, a folder in which this call would replace somebody's work."""
        folder, arguments = Folder(location), as_stored(arguments)
        if File(location).exists() or str(folder).lower().endswith((".sgy", ".segy", ".su")):
            raise DmopipeError(
                f"{folder} is no folder's name; give the files, and then a folder for the results"
            )
        state = folder.read_json(_STATE)
        if state is None or overwrite:
            if not overwrite and (found := sorted(set(folder.children()) & set(_OUTPUTS))):
                raise DmopipeError(
                    f"{folder} already holds {found[0]}; name another folder, or add --overwrite"
                )
            return cls(folder, overwrite, {"arguments": arguments, "rounds": 0, "jobs": []})
        before, work = state["arguments"], cls(folder, overwrite, state)
        for key in (key for key in before | arguments if before.get(key) != arguments.get(key)):
            what = "other files" if key == "files" else f"another {flag(key)}"
            raise DmopipeError(f"{folder} was processed with {what}; name another folder, or add --overwrite")
        if digest(work.job) not in ("", *state["jobs"]):
            raise DmopipeError(
                f"{work.job} has been edited; give it to `dmopipe run`, or add --overwrite to choose afresh"
            )
        return work

    @property
    def job(self) -> File:
        return self.file("job.yaml")

    @property
    def rounds_kept(self) -> int:
        """Rounds of velan and statics whose tables have been set aside for a further one."""
        return self.state["rounds"]

    def file(self, name: str) -> File:
        return self.folder.file(name)

    def write_job(self, text: str) -> None:
        # Both texts count as unedited, in case the job is stopped between these two writes.
        self._save(jobs=[digest(self.job), hashlib.sha256(text.encode()).hexdigest()[:24]])
        self.job.write(text.encode())

    def keep_round(self, number: int) -> None:
        self._save(rounds=number)

    def _save(self, **changes: Any) -> None:
        self.state |= changes
        self.folder.write_json(_STATE, self.state)
