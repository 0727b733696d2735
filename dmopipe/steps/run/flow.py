"""Runs the steps of a job file, each taking up where it stopped."""

import hashlib
from collections.abc import Container
from typing import Any, Unpack

from dmopipe.errors import DmopipeError
from dmopipe.runtime.cluster import Resources
from dmopipe.runtime.progress import Cancelled, note
from dmopipe.settings.keywords.running import Writing
from dmopipe.settings.public import public, respelt
from dmopipe.settings.requests import resources_of
from dmopipe.steps.run.job_file import STEPS, TABLES, Step, read_job
from dmopipe.steps.run.receipts import write_table
from dmopipe.storage.files import File
from dmopipe.storage.folder import Folder
from dmopipe.storage.urls import Location
from dmopipe.store.catalog import store_url
from dmopipe.store.fence import JOB
from dmopipe.store.lifecycle import Occupied


@public
def run(job: Location, **settings: Unpack[Writing]) -> None:
    """Run the steps of a job file: ingest, condition, velan, statics, dmo, migrate, export and report.

    The same call again skips what is done and resumes what is not. The keywords replace the file's own.

    Parameters
    ----------
    job : path or URL
        YAML with a section for each step, whose keys are that function's keywords.

    Examples
    --------
    >>> with open("job.yaml", "w") as file:
    ...     print("dmo: {survey: survey.zarr, out: job.zarr, velocity: 2500}", file=file)
    >>> dmopipe.run("job.yaml")
    """
    run_steps(job, resources_of(settings), settings["overwrite"])


def run_steps(job: Location, resources: Resources, overwrite: bool, only: Container[str] = STEPS) -> None:
    """Run those steps of the file whose names are in `only`."""
    given = {key: value for key, value in vars(resources).items() if value is not None}
    steps = read_job(job, set(given) | ({"scheduler"} if resources.client else set()))
    stores = {step.target for step in steps}
    for step in (step for step in steps if step.name in only):
        keywords = step.keywords | {key: value for key, value in given.items() if key in step.parameters}
        try:
            if step.name in TABLES:
                write_table(step, keywords, overwrite)
            elif step.writes_file:
                _write_file(step, keywords, overwrite, is_own_store=step.source in stores)
            else:
                _write_store(step, keywords, overwrite or step.replaces)
        except Cancelled:
            raise
        except DmopipeError as error:
            keys = set(step.parameters) - {"overwrite", *given}  # the others are the caller's, not the file's
            message = respelt(str(error), keywords, only=keys, in_yaml=True)
            raise DmopipeError(f"{step.section.file}: {step.section.where}: {message}") from None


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
    file, store = File(step.target), Folder(store_url(step.source))
    key = f"{JOB}/wrote-{hashlib.sha256(file.url.encode()).hexdigest()[:16]}.json"
    receipt, stamp = store.read_json(key), _stamp(file)
    planes: dict[str, Any] = {
        key: keywords[key] for key in ("inline", "crossline", "time") if key in keywords
    }
    if stamp and receipt == {"stamp": stamp, **planes}:
        note(f"{file} is up to date")
        return
    # An empty receipt is left by a run that was free to write the file, and was stopped as it did.
    may_replace = overwrite or step.replaces or receipt == {}
    if is_own_store and (may_replace or not stamp):
        store.write_json(key, {})
    step.run(**keywords, **({"overwrite": may_replace} if "overwrite" in step.parameters else {}))
    if is_own_store:
        store.write_json(key, {"stamp": _stamp(file), **planes})


def _stamp(file: File) -> list[Any] | None:
    return list(file.stamp()) if file.exists() else None
