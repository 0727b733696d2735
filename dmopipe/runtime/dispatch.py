"""The order in which a graph's tasks start, and what follows when one ends. Subclasses run them."""

import os
from abc import ABC, abstractmethod
from collections import Counter, defaultdict, deque
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import cloudpickle

from dmopipe.errors import DmopipeError, without_remedy
from dmopipe.runtime.progress import Cancelled, Progress
from dmopipe.runtime.tasks import Need, Parcel, Task
from dmopipe.storage.files import StorageFailure
from dmopipe.store.lifecycle import Output

ATTEMPTS = 3  # of a task whose store kept failing, or whose workers kept dying
POLL_SECONDS = 0.25
SHOWN = ("worker", "start", "end", "samples", "bytes_read")

Record = dict[str, Any]


class WorkersDied(DmopipeError):
    pass


class Dispatcher(ABC):
    """Starts tasks a few per worker at a time, so that a scheduler's load does not grow with the job."""

    def __init__(self, progress: Progress, output: Output | None, is_local: bool) -> None:
        self.progress, self.output, self.is_local = progress, output, is_local
        self.topic = f"dmopipe-{os.urandom(4).hex()}"
        self.takers: dict[str, list[tuple[Task, Need]]] = defaultdict(list)  # the tasks that need each task
        self._unmet: Counter[str] = Counter()  # how many tasks each still waits for
        self._failures: Counter[str] = Counter()
        self._roots = 0  # started tasks that need nothing

    def run(self, tasks: Sequence[Task]) -> dict[str, Record]:
        waiting, records = deque(task for task in tasks if not task.needs), dict[str, Record]()
        for task in tasks:
            self._unmet[task.name] = len(task.needs)
            for need in task.needs:
                self.takers[need.name].append((task, need))
        while waiting or self.is_busy():
            self.progress.stop_if_cancelled()
            room = self.room()
            while waiting and self._roots < room:
                self._start(waiting.popleft())
            if ended := self.next_ended():
                task, result = ended
                self._roots -= not task.needs
                if isinstance(result, Exception):
                    self._failed(task, result)
                else:
                    records[task.name] = result
                    self._done(task, result)
        return records

    @abstractmethod
    def room(self) -> int:
        """How many of the tasks that need nothing may be under way."""

    @abstractmethod
    def is_busy(self) -> bool: ...

    @abstractmethod
    def submit(self, task: Task, parcel: Parcel) -> None: ...

    @abstractmethod
    def next_ended(self) -> tuple[Task, Record | Exception] | None:
        """Waits for `POLL_SECONDS` at most."""

    @abstractmethod
    def pass_on(self, task: Task) -> None:
        """Set aside the parts of a finished task's result that others need, and free its own inputs."""

    def _start(self, task: Task) -> None:
        content = cloudpickle.dumps((replace(task, needs=(), afterwards=None), self.output))
        self._roots += not task.needs
        self.submit(task, Parcel(task.name, self.topic, content, self.is_local))

    def _done(self, task: Task, record: Record) -> None:
        self.progress.update(task.name, state="done", **{key: record[key] for key in SHOWN})
        self.pass_on(task)
        for taker, _ in self.takers.get(task.name, ()):
            self._unmet[taker.name] -= 1
            if not self._unmet[taker.name]:
                self._start(taker)
        if task.afterwards:
            task.afterwards()

    def _failed(self, task: Task, error: Exception) -> None:
        self._failures[task.name] += 1
        count = self._failures[task.name]
        again = isinstance(error, StorageFailure | WorkersDied | Cancelled) and count < ATTEMPTS
        self.progress.update(
            task.name, state="waiting" if again else "failed", failures=count, error=str(error)
        )
        if not again:
            raise error
        self.progress.note(f"trying {task.name} again: {without_remedy(error)}")
        self._start(task)
