"""What an unfinished velan has already worked out, so that the same command can go on from there."""

import hashlib
import json
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from dmopipe.runtime.cluster import Resources
from dmopipe.runtime.progress import note
from dmopipe.runtime.runner import run_tasks
from dmopipe.runtime.tasks import Task
from dmopipe.storage.files import File


class Journal:
    """Runs stages of tasks, and keeps the values of each in one small file."""

    def __init__(self, file: File, job: Any, resources: Resources) -> None:
        """`job` is all that decides the values. The file of another job is ignored, and then replaced."""
        self.file, self.resources = file, resources
        self._job = hashlib.sha256(json.dumps(job, sort_keys=True, default=repr).encode()).hexdigest()
        self._stages: dict[str, list[Any]] = {}
        if file.exists():
            with suppress(ValueError, KeyError, TypeError):
                self._stages = dict(json.loads(file.read())[self._job])

    def has(self, title: str) -> bool:
        return title in self._stages

    def run(self, title: str, tasks: Sequence[Task]) -> list[Any]:
        if self.has(title):
            note(f"resuming: {title} is already done")
        else:
            self._stages[title] = run_tasks(title, tasks, self.resources)
            self.file.write(json.dumps({self._job: self._stages}).encode())
        return self._stages[title]

    def remove(self) -> None:
        if self._stages:
            self.file.remove()
