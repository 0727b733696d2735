"""The field files behind a store, which no output may replace."""

from collections.abc import Iterable

from dmopipe.errors import DmopipeError
from dmopipe.storage.files import File, if_readable
from dmopipe.storage.urls import file_key
from dmopipe.store.status import open_store
from dmopipe.store.survey import Survey

_GENERATIONS = 3  # a migration, its stack and their survey


def refuse_field_files(outputs: Iterable[File], store: str) -> None:
    """Refuse to replace a file that was ingested into a survey, or into the one that a cube comes from."""
    existing = [file for file in outputs if file.exists()]
    if not existing or (survey := _survey_behind(store)) is None:
        return
    inputs = set(map(file_key, survey.field_files))
    for file in existing:
        if file_key(file.url) in inputs:
            raise DmopipeError(
                f"{file} is an input of the survey {survey}, so it is never replaced; name another output"
            )


def _survey_behind(url: str) -> Survey | None:
    """None if a store on the way has been moved or removed."""
    with if_readable():
        for _ in range(_GENERATIONS):
            store = open_store(url)
            if store.kind == "survey":
                return Survey.open(url)
            url = store.attrs.get("survey") or store.attrs.get("stack", "")
    return None
