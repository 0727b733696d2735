"""What a job is doing, for whoever is watching: the terminal, a notebook or the dashboard page."""

import logging
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from dmopipe.errors import DmopipeError
from dmopipe.geometry.window import Window
from dmopipe.storage.remote import on_retry

State = Literal["waiting", "running", "done", "failed"]
Ending = Literal["done", "failed", "cancelled"]  # of a stage


class Cancelled(DmopipeError):
    """The job was asked to stop."""

    def __init__(self, message: str = "cancelled; start the same job again to continue it") -> None:
        super().__init__(message)


def ending(error: BaseException) -> Ending:
    return "cancelled" if isinstance(error, Cancelled | KeyboardInterrupt) else "failed"


@dataclass(frozen=True)
class TaskStatus:
    name: str
    window: Window | None = None
    cost: float = 1.0  # predicted; only its share of the total matters
    state: State = "waiting"
    resumed: bool = False  # an earlier run finished it
    worker: str = ""
    start: float = 0.0  # seconds since 1970, by the worker's clock
    end: float = 0.0
    samples: int = 0
    bytes_read: int = 0
    failures: int = 0
    error: str = ""  # the latest, kept even if a later attempt succeeds
    compiling: int = 0  # kernels that it is compiling now


@dataclass(frozen=True)
class Snapshot:
    """The current stage at one moment. Plain data that can be pickled."""

    title: str = ""
    state: State | Ending = "waiting"
    tasks: tuple[TaskStatus, ...] = ()
    elapsed: float = 0.0
    memory: dict[str, int] = field(default_factory=dict)  # resident bytes of each worker
    output: str = ""  # without credentials
    notes: tuple[str, ...] = ()

    def count(self, state: State) -> int:
        return sum(task.state == state for task in self.tasks)

    @property
    def is_compiling(self) -> bool:
        return any(task.compiling for task in self.tasks if task.state == "running")

    @property
    def fraction(self) -> float:
        """Share of the predicted cost that is done."""
        total = sum(task.cost for task in self.tasks)
        return sum(task.cost for task in self.tasks if task.state == "done") / total if total else 0.0

    @property
    def samples_per_second(self) -> float:
        return sum(task.samples for task in self._fresh) / self.elapsed if self.elapsed else 0.0

    @property
    def bytes_per_second(self) -> float:
        return sum(task.bytes_read for task in self._fresh) / self.elapsed if self.elapsed else 0.0

    @property
    def seconds_left(self) -> float | None:
        """From the pace of this run's finished tasks; None until there is one, and when it is no guide."""
        cost = sum(task.cost for task in self._fresh)
        if not cost or self.is_compiling:
            return None
        pace = sum(task.end - task.start for task in self._fresh) / cost
        now = time.time()
        running = [
            max(task.cost * pace - (now - task.start), 0) for task in self.tasks if task.state == "running"
        ]
        waiting = pace * sum(task.cost for task in self.tasks if task.state == "waiting")
        return max([(waiting + sum(running)) / max(len(running), len(self.memory), 1), *running]) or None

    @property
    def _fresh(self) -> list[TaskStatus]:
        return [task for task in self.tasks if task.state == "done" and not task.resumed]


class Progress:
    """Follows every stage that runs under `watching`. Any thread may read it or cancel it."""

    def __init__(self, dashboard: str | None = None) -> None:
        self.dashboard = dashboard  # where a local cluster should serve its dashboard; None for nowhere
        self.dashboard_link = ""  # such as http://127.0.0.1:8787, once the cluster is up
        # Each is given the Client as a stage starts. A context that it returns is held until the stage ends.
        self.on_cluster: list[Callable[[Any], AbstractContextManager[Any] | None]] = []
        self.on_note: list[Callable[[str], None]] = []
        self.on_warning: Callable[[str], None] | None = None  # by default a warning is a note
        self.on_change: list[Callable[[bool], None]] = []  # given True for a stage, False for a task
        self.is_quiet = False  # notes and warnings are dropped
        self.has_compiled = False  # a task has reported compiling
        self._lock = threading.Lock()
        self._cancel = threading.Event()
        self._stage = Snapshot()
        self._tasks: dict[str, TaskStatus] = {}
        self._began = 0.0

    @contextmanager
    def watching(self) -> Iterator["Progress"]:
        token = _CURRENT.set(self)
        try:
            yield self
        finally:
            _CURRENT.reset(token)

    def snapshot(self) -> Snapshot:
        with self._lock:
            return replace(self._stage, tasks=tuple(self._tasks.values()), elapsed=self._elapsed())

    def cancel(self) -> None:
        """Make the job raise Cancelled, leaving its output resumable."""
        self._cancel.set()

    def stop_if_cancelled(self) -> None:
        if self._cancel.is_set():
            raise Cancelled

    def note(self, text: str) -> None:
        with self._lock:
            self._stage = replace(self._stage, notes=(*self._stage.notes, text))
        for listener in self.on_note:
            listener(text)

    @contextmanager
    def stage(self, title: str, tasks: Iterable[TaskStatus], output: str = "") -> Iterator[None]:
        with self._lock:
            self._stage = Snapshot(title, "running", output=output, notes=self._stage.notes)
            self._tasks = {task.name: task for task in tasks}
            self._began = time.monotonic()
        self._changed(True)
        try:
            yield
        except BaseException as error:
            self._end(ending(error))
            raise
        self._end("done")

    def update(self, name: str, **changes: Any) -> None:
        """Change a task's status. A report of its start that arrives after its end is ignored."""
        with self._lock:
            task = self._tasks.get(name)
            if task is None or task.state in ("done", "failed") or self._stage.state != "running":
                return
            now = self._tasks[name] = replace(task, **changes)
            self.has_compiled |= bool(now.compiling)
        if now.compiling >= task.compiling or now.state != "running":  # the pause between kernels is no news
            self._changed(False)

    def set_memory(self, memory: dict[str, int]) -> None:
        with self._lock:
            self._stage = replace(self._stage, memory=memory)

    def _end(self, state: Ending) -> None:
        with self._lock:
            self._stage = replace(self._stage, state=state, elapsed=self._elapsed())
            for name, task in self._tasks.items():
                if task.state == "running":
                    self._tasks[name] = replace(task, state="waiting")
        self._changed(True)

    def _elapsed(self) -> float:
        return time.monotonic() - self._began if self._stage.state == "running" else self._stage.elapsed

    def _changed(self, of_stage: bool) -> None:
        for listener in self.on_change:
            listener(of_stage)


_CURRENT: ContextVar[Progress | None] = ContextVar("progress", default=None)


def is_watched() -> bool:
    return _CURRENT.get() is not None


def current() -> Progress:
    """The Progress that is watching this thread, or else one that only logs its notes."""
    if watcher := _CURRENT.get():
        return watcher
    unwatched, log = Progress(), logging.getLogger("dmopipe")
    unwatched.on_note.append(log.info)
    unwatched.on_warning = log.warning
    return unwatched


def note(text: str) -> None:
    """Tell the user something that is not an error."""
    if not (progress := current()).is_quiet:
        progress.note(text)


@contextmanager
def quietly() -> Iterator[None]:
    """For a caller that runs many steps and says itself what matters."""
    with current().watching() as progress:
        before, progress.is_quiet = progress.is_quiet, True
        try:
            yield
        finally:
            progress.is_quiet = before


def warn(text: str) -> None:
    """Like `note`, but also shown in scripts and notebooks, which hide notes."""
    if not (progress := current()).is_quiet:
        (progress.on_warning or progress.note)(text)


on_retry.append(warn)
