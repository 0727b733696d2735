"""The life of an output store: begin or resume, record finished parts, finish."""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

from dmopipe.errors import DmopipeError
from dmopipe.storage.files import File, MissingFile, explained
from dmopipe.storage.folder import Folder, to_json
from dmopipe.storage.urls import Location, display, holds
from dmopipe.store.catalog import store_url
from dmopipe.store.chunks import ChunkedArray
from dmopipe.store.fence import CLAIM, JOB, ROOT, FencedFolder
from dmopipe.store.identity import as_stored, first_change, signature, store_contents, versions
from dmopipe.store.status import TASKS, array_metadata, read_claim, read_root


class Occupied(DmopipeError):
    """The output holds something that only `overwrite` may replace."""


@dataclass(frozen=True)
class Output:
    """A store that a job is writing. All writes go through `folder`, which stops a displaced job."""

    folder: FencedFolder
    kind: str
    job: dict[str, Any]
    layout: dict[str, Any]  # as the first run of this job gave it
    sources: dict[str, Any] = field(repr=False)  # the content of each input store as this run began
    whole: bool = False  # the same job finished it earlier, so there is nothing to do

    def mark_done(self, name: str, record: dict[str, Any]) -> None:
        """Record that a part is written. Call it only after the part's last write."""
        self.folder.write_json(self._mark(name), {**record, "name": name})

    def forget(self, name: str) -> None:
        self.folder.file(self._mark(name)).remove()

    def done(self) -> dict[str, dict[str, Any]]:
        """The record of every finished part, by name."""

        def read(key: str) -> dict[str, Any] | None:
            try:
                return json.loads(self.folder.read(f"{self.folder.work}/{key}"))
            except (ValueError, MissingFile):  # cut short by a power cut, say: the part runs again
                return None

        keys = [key for key in self.folder.children(self.folder.work) if key.startswith("done-")]
        return {record["name"]: record for record in self.folder.map(read, keys) if record}

    def finish(self, attrs: dict[str, Any]) -> None:
        """Check that every chunk of every array is there, and only then let readers open the store."""
        folder = self.folder
        with _one_at_a_time(folder):
            folder.check()
            if read_root(folder) is None:
                arrays, done = array_metadata(folder), self.done()
                self._refuse_changed_input(done)
                self._refuse_gaps(arrays, done)
                tasks = sorted(done.values(), key=lambda task: task.get("start", 0))
                folder.write_json(TASKS, {"tasks": tasks})
                attrs = {**attrs, "versions": versions(), **signature(self.kind, self.job)}
                listing = {"kind": "inline", "must_understand": False, "metadata": arrays}
                folder.write_json(ROOT, _group(attrs) | {"consolidated_metadata": listing})
            folder.remove(folder.work)

    def _refuse_changed_input(self, done: Iterable[str]) -> None:
        """A store that is replaced under a running job has sound chunks, but they are another survey's."""
        now = store_contents(self.sources)
        for url, before in self.sources.items():
            if now.get(url) != before:
                list(self.folder.map(self.forget, done))
                raise DmopipeError(
                    f"{display(url)} was replaced while this job read it; run again with --overwrite"
                )

    def _refuse_gaps(self, arrays: dict[str, Any], done: Iterable[str]) -> None:
        for name, metadata in arrays.items():
            array = ChunkedArray.open(self.folder, name, metadata)
            for index in array.absent():
                list(self.folder.map(self.forget, done))
                raise DmopipeError(
                    f"{self.folder}: chunk {array.key(index)} was lost before the job ended; "
                    "run the same command to write the store again"
                )

    def _mark(self, name: str) -> str:
        return f"{self.folder.work}/done-{hashlib.sha256(name.encode()).hexdigest()[:24]}"


def begin(
    location: Location,
    kind: str,
    job: dict[str, Any],
    *,
    layout: dict[str, Any] | None = None,
    inputs: Sequence[Location] = (),
    overwrite: bool = False,
) -> Output:
    """Start a store, or take up where the same job stopped.

    `job` is all that decides the content, the input's fingerprint included. `layout` is how this run
    would cut the work up; a resumed job gets the first run's back. An unfinished store of the same job
    resumes even with `overwrite`, so that the same command always continues.
    """
    folder = Folder(store_url(location))
    refuse_own_input(folder.url, inputs)
    if File(folder.url).exists():
        raise DmopipeError(f"{folder} is a file, so it is left alone; name another output")
    if str(folder).lower().endswith((".sgy", ".segy", ".su")):
        raise DmopipeError(
            f"{folder} would be a zarr store, not a file of traces; end its name in .zarr, "
            "and write SEG-Y from it with `dmopipe export`"
        )
    sources = {} if "input_version" in job else store_contents(inputs)  # ingest watches its files itself
    job, layout = as_stored(job), json.loads(to_json(layout or {}))
    with _one_at_a_time(folder):
        claim, store = read_claim(folder), read_root(folder)
        if found := store.attrs if store else claim:
            change = first_change(found, kind, job, whole=store is not None)
            if change and not overwrite:
                raise Occupied(
                    f"{folder} holds another job's {'' if store else 'unfinished '}output ({change}); "
                    "add --overwrite to replace it, or name another output"
                )
            old = FencedFolder(folder.url, claim["token"] if claim else "")
            resumable = not store and folder.file(f"{old.work}/ready").exists()
            if not change and (resumable or (store and not overwrite)):
                for array in store.arrays() if store else ():
                    for index in array.absent():
                        raise Occupied(str(array.fault(index, "is missing or short")))
                first_layout = (claim or {}).get("layout", {})
                return Output(old, kind, job, first_layout, sources, whole=store is not None)
        elif set(folder.children()) - {JOB} and not read_claim(folder):
            raise DmopipeError(
                f"{folder} holds files and is not a dmopipe store, so it is left alone; name another output"
            )
        taken = _take(folder, signature(kind, job) | {"layout": layout}, bool(found))
        return Output(taken, kind, job, layout, sources)


def refuse_own_input(output: Location, inputs: Iterable[Location]) -> None:
    """Refuse an output that is, holds or lies inside something the job reads."""
    for source in inputs:
        if holds(output, source) or holds(source, output):
            raise DmopipeError(
                f"the output {display(output)} would replace or alter the job's own input {display(source)}; "
                "name another output"
            )


def _take(folder: Folder, claim: dict[str, Any], replace: bool) -> FencedFolder:
    """Claim the store under a new token. Killed at any step, it is still a store that a job can take."""
    mine = FencedFolder(folder.url, os.urandom(8).hex())
    text = to_json(_group(claim | {"token": mine.token})).encode()
    if replace:
        folder.write(CLAIM, text)
    elif not folder.file(CLAIM).create(text) and folder.read(CLAIM) != text:
        raise DmopipeError(
            f"another job has just begun to write {folder}; wait for it, or name another output"
        )
    for name in folder.children(JOB):
        if name != ROOT:
            mine.check()
            folder.remove(f"{JOB}/{name}", mine.check)
    if replace:
        _clear(mine)
    folder.write(f"{mine.work}/ready", b"ready")
    return mine


def _clear(folder: FencedFolder) -> None:
    """Remove the root and the arrays. Anything else that a user has put in the folder stays."""
    folder.check()
    folder.file(ROOT).remove()
    for name in folder.children():
        if name != JOB and folder.file(f"{name}/{ROOT}").exists():
            folder.remove(f"{name}/c", folder.check)
            folder.remove(name, folder.check)


def _group(attrs: dict[str, Any]) -> dict[str, Any]:
    return {"zarr_format": 3, "node_type": "group", "attributes": attrs}


@contextmanager
def _one_at_a_time(folder: Folder) -> Iterator[None]:
    """Keep local jobs from beginning or finishing at the same moment. The lock dies with its process."""
    if not folder.is_local or os.name != "posix":
        yield
        return
    import fcntl

    with explained("write", folder.url):
        os.makedirs(folder.url, exist_ok=True)
        handle = os.open(folder.url, os.O_RDONLY)
    try:
        with suppress(OSError):  # some network file systems have no locks; the fence still holds
            fcntl.flock(handle, fcntl.LOCK_EX)
        yield
    finally:
        os.close(handle)
