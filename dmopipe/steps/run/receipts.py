"""Picks and statics in a job file. A hidden receipt beside each table says what made it.

A processor may edit such a table, so a later run must tell its own old work from theirs.
"""

import hashlib
from typing import Any

from dmopipe.errors import DmopipeError
from dmopipe.runtime.progress import note
from dmopipe.steps.run.job_file import RESOURCES, Step
from dmopipe.storage.files import File
from dmopipe.storage.folder import Folder, to_json
from dmopipe.storage.urls import parent
from dmopipe.store.catalog import defaults
from dmopipe.store.survey import Survey


def write_table(step: Step, keywords: dict[str, Any], overwrite: bool) -> None:
    """Make the step's table unless it is up to date. Only `overwrite` replaces one that has been edited."""
    table, made_from = File(step.target), _made_from(step)
    receipt, content = read_receipt(table), digest(table)
    is_ours = bool(receipt) and content in ("", receipt.get("content"))
    if content and receipt.get("made_from") == made_from:
        note(f"{table} is up to date" if is_ours else f"{table} has been edited, and is used as it is")
        return
    # A run that was stopped between writing the table and its receipt had been free to replace it.
    was_stopped = receipt.get("begun") == made_from and receipt["replaced"] != content
    if content and not (overwrite or was_stopped or (is_ours and step.replaces)):
        why = "was made from other input or settings" if is_ours else "has been edited, or is not this job's"
        raise DmopipeError(
            f"{table} {why}; add --overwrite to make it again, or keep it: "
            "take this step out, and name the table in the steps that use it"
        )
    _write_receipt(table, receipt | {"begun": made_from, "replaced": content})
    try:
        result = step.run(**keywords, overwrite=overwrite or is_ours or was_stopped)
    except BaseException:
        if digest(table) == content:
            _write_receipt(table, receipt | {"begun": None})
        raise
    found = {"change": result.change, "doubt": result.doubt}
    _write_receipt(table, {"made_from": made_from, "content": digest(table), **found})


def copy_table(table: File, copy: File) -> None:
    """Copy a table with its receipt, so that the step that made it may be given the copy's name."""
    _write_receipt(copy, read_receipt(table))
    copy.write(table.read())


def read_receipt(table: File) -> dict[str, Any]:
    folder, key = _receipt_of(table)
    return folder.read_json(key) or {}


def digest(file: File) -> str:
    """Of the content; empty if there is no such file."""
    return hashlib.sha256(file.read()).hexdigest()[:24] if file.exists() else ""


def _write_receipt(table: File, receipt: dict[str, Any]) -> None:
    folder, key = _receipt_of(table)
    folder.write_json(key, receipt)


def _receipt_of(table: File) -> tuple[Folder, str]:
    folder = Folder(parent(table.url))
    return folder, f".{str(table).removeprefix(str(folder))[1:]}.receipt"


def _made_from(step: Step) -> str:
    """A digest of the step's settings and of what it reads, wherever those files lie."""
    keywords = defaults(step.source, "dmo") | step.keywords
    settings = {
        key: value for key, value in keywords.items() if key not in (*RESOURCES, *step.parameters[:2])
    }
    for key, value in settings.items():
        if value in step.files_read:
            settings[key] = digest(File(value))
    content = to_json([step.name, Survey.open(step.source).fingerprint, sorted(settings.items())])
    return hashlib.sha256(content.encode()).hexdigest()[:24]
