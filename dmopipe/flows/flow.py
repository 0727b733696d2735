"""Runs the steps of a job file, each taking up where it stopped."""

import hashlib
from typing import TYPE_CHECKING, Any

from dmopipe.errors import DmopipeError
from dmopipe.flows.job_file import Step, read_job
from dmopipe.pipeline.running.cluster import Resources
from dmopipe.pipeline.running.progress import Cancelled, note
from dmopipe.store.catalog import store_url
from dmopipe.store.fence import JOB
from dmopipe.store.files import File
from dmopipe.store.folder import Folder
from dmopipe.store.lifecycle import Occupied
from dmopipe.store.urls import Location

if TYPE_CHECKING:
    from distributed import Client


def run(
    job: Location,
    *,
    workers: int | None = None,
    memory: int | str | None = None,
    scheduler: str | None = None,
    client: "Client | None" = None,
    overwrite: bool = False,
) -> None:
    """Run the steps of a job file: ingest, dmo, migrate, export and report, whichever it has.

    The arguments replace the file's own. The same call again skips what is done and resumes what is not.
    `overwrite` replaces only those outputs that other input or settings made.
    """
    resources = vars(Resources(workers, memory, scheduler, client))
    given = {key: value for key, value in resources.items() if value is not None}
    steps = read_job(job, set(given) | ({"scheduler"} if client else set()))
    stores = {step.target for step in steps}
    for step in steps:
        keywords = step.keywords | {key: value for key, value in given.items() if key in step.parameters}
        try:
            if step.writes_file:
                _write_file(step, keywords, overwrite, is_own_store=step.source in stores)
            else:
                _write_store(step, keywords, overwrite)
        except Cancelled:
            raise
        except DmopipeError as error:
            raise DmopipeError(f"{step.section.file}: {step.section.where}: {error}") from None


def _write_store(step: Step, keywords: dict[str, Any], overwrite: bool) -> None:
    """A new velocity must not mean a new ingest, so `overwrite` is passed on only where it is needed."""
    try:
        step.run(**keywords)
    except Occupied:
        if not overwrite:
            raise
        step.run(**keywords, overwrite=True)


def _write_file(step: Step, keywords: dict[str, Any], overwrite: bool, is_own_store: bool) -> None:
    """Write a file from a store, which keeps a receipt by which a later run knows the file for its own."""
    if "overwrite" not in step.parameters:
        step.run(**keywords)
        return
    file, store = File(step.target), Folder(store_url(step.source))
    key = f"{JOB}/wrote-{hashlib.sha256(file.url.encode()).hexdigest()[:16]}.json"
    receipt, stamp = store.read_json(key), _stamp(file)
    if stamp and receipt == {"stamp": stamp}:
        note(f"{file} is up to date")
        return
    # An empty receipt is left by a run that was free to write the file, and was stopped as it did.
    may_replace = overwrite or receipt == {}
    if is_own_store and (may_replace or not stamp):
        store.write_json(key, {})
    step.run(**keywords, overwrite=may_replace)
    if is_own_store:
        store.write_json(key, {"stamp": _stamp(file)})


def _stamp(file: File) -> list[Any] | None:
    return list(file.stamp()) if file.exists() else None
