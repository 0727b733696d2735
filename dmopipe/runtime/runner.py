"""Runs a graph of tasks on a cluster: a few at a time, again if they fail, and never twice if recorded."""

import os
import queue
import re
import time
import warnings
from collections import Counter, defaultdict, deque
from collections.abc import Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import cloudpickle

from dmopipe.errors import DmopipeError, without_remedy
from dmopipe.runtime.cluster import Resources, SchedulerLost, worker_info
from dmopipe.runtime.heap import release_heap
from dmopipe.runtime.progress import Cancelled, Progress, TaskStatus, current
from dmopipe.runtime.tasks import Need, Parcel, Task, execute, pick_from, record_of, whole
from dmopipe.storage.files import MissingFile, StorageFailure
from dmopipe.store.lifecycle import Output

if TYPE_CHECKING:
    from distributed import Client, Future


ATTEMPTS = 3  # of a task whose store kept failing, or whose workers kept dying
_CENSUS_SECONDS = 2.0
_SHOWN = ("worker", "start", "end", "samples", "bytes_read")


def run_tasks(
    title: str, tasks: Sequence[Task], resources: Resources, output: Output | None = None
) -> list[Any]:
    """Run the tasks, starting them in order, and return the value of each.

    A task that needs others starts as soon as they are done, ahead of any that need none.
    With an `output`, each task is recorded there as it ends, and one recorded earlier is skipped.
    """
    if len({task.name for task in tasks}) < len(tasks):
        raise ValueError(f"two tasks of {title} have the same name")
    progress = current()
    records = output.done() if output else {}
    for task in tasks:
        if task.passes_on:
            records.pop(task.name, None)
    todo = [task for task in tasks if task.name not in records]
    if len(todo) < len(tasks):
        progress.note(f"resuming: {len(tasks) - len(todo)} of {len(tasks)} parts are already done")
    statuses = [_status(task, records.get(task.name)) for task in tasks]
    with progress.stage(title, statuses, str(output.folder) if output else ""), ExitStack() as stack:
        progress.stop_if_cancelled()
        if todo:
            client = stack.enter_context(resources.connect(progress, len(todo)))
            if progress.dashboard_link:
                progress.note(f"dashboard at {progress.dashboard_link}")
            for hook in progress.on_cluster:
                if context := hook(client):
                    stack.enter_context(context)
            records |= _Dispatcher(client, resources.is_local, progress, output).run(todo)
    release_heap()
    return [records[task.name].get("value") for task in tasks]


class _Dispatcher:
    """Submits tasks a few per worker at a time, so that the scheduler's load does not grow with the job."""

    def __init__(self, client: "Client", is_local: bool, progress: Progress, output: Output | None) -> None:
        self.client, self.is_local, self.progress, self.output = client, is_local, progress, output
        self.topic = f"dmopipe-{os.urandom(4).hex()}"
        self.waiting: deque[Task] = deque()  # not yet submitted
        self.takers: dict[str, list[tuple[Task, Need]]] = defaultdict(list)  # the tasks that need each task
        self.unmet: Counter[str] = Counter()  # how many tasks each still waits for
        self.inputs: dict[str, dict[str, Future]] = defaultdict(dict)  # by task, then by the task it needs
        self.holding: dict[str, Future] = {}  # whole results, until their parts are asked for
        self.roots = 0  # submitted tasks that need nothing
        self.submitted: dict[Future, Task] = {}
        self.ended: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self.failures: Counter[str] = Counter()
        self.records: dict[str, dict[str, Any]] = {}
        self.threads: int | None = None
        self.names: set[str] = set()  # of the workers
        self.next_census = 0.0

    def run(self, tasks: Sequence[Task]) -> dict[str, dict[str, Any]]:
        self.waiting.extend(task for task in tasks if not task.needs)
        for task in tasks:
            self.unmet[task.name] = len(task.needs)
            for need in task.needs:
                self.takers[need.name].append((task, need))
        try:
            self.client.subscribe_topic(self.topic, self._started)
            while self.waiting or self.submitted:
                self.progress.stop_if_cancelled()
                self._top_up()
                with suppress(queue.Empty):
                    self._collect(self.ended.get(timeout=0.25))
        except Exception as error:
            # A task's own OSError never gets here, so one that does is the connection's.
            if isinstance(error, OSError | CancelledError) or self.client.status != "running":
                raise SchedulerLost from None
            raise
        finally:
            if self.client.status == "running":
                with suppress(OSError):
                    self.client.unsubscribe_topic(self.topic)
            parts = (future for inputs in self.inputs.values() for future in inputs.values())
            for future in (*self.submitted, *self.holding.values(), *parts):
                future.release()
        return self.records

    def _top_up(self) -> None:
        if self.client.status != "running":
            raise SchedulerLost
        if time.monotonic() >= self.next_census:
            self._census()
        # A backlog hides the network's delay, and tells an adaptive cluster to grow. In a graph it is kept
        # short, or a worker would start its next long task before it had passed on the result of the last.
        threads = self.threads or 0
        room = threads + (0 if self.is_local else 1 + threads // 16 if self.takers else threads + 2)
        while self.waiting and self.roots < room:
            self._submit(self.waiting.popleft())

    def _submit(self, task: Task) -> None:
        content = cloudpickle.dumps((replace(task, needs=(), afterwards=None), self.output))
        parcel = Parcel(task.name, self.topic, content, self.is_local)
        inputs = [self.inputs[task.name][need.name] for need in task.needs if need.pick]
        with warnings.catch_warnings():  # the traces of a Dataset in memory travel with their tasks
            warnings.filterwarnings("ignore", "Sending large graph")
            future = self.client.submit(
                execute, parcel, *inputs, key=_key(task.name), priority=bool(task.needs)
            )
        if any(need.pick for _, need in self.takers.get(task.name, ())):
            self.holding[task.name] = future
            future = self.client.submit(record_of, future, key=_key("record"), priority=2)
        self.roots += not task.needs
        self.submitted[future] = task
        future.add_done_callback(self.ended.put)

    def _pass_on(self, name: str) -> None:
        """Cut a result up on its own worker, so that only the parts travel, and start what waited for it."""
        from distributed import Future

        takers = self.takers.get(name, [])
        if result := self.holding.pop(name, None):
            picks = {}
            for task, need in takers:
                if need.pick is whole:  # a second Future, which keeps the result once the first is released
                    self.inputs[task.name][name] = Future(result.key, self.client)
                elif need.pick:
                    picks[task.name] = cloudpickle.dumps(need.pick)
            if picks:
                keys, results = [_key("cut") for _ in picks], [result] * len(picks)
                parts = self.client.map(pick_from, list(picks.values()), results, key=keys, priority=2)
                for taker, part in zip(picks, parts, strict=True):
                    self.inputs[taker][name] = part
            result.release()
        for task, _ in takers:
            self.unmet[task.name] -= 1
            if not self.unmet[task.name]:
                self._submit(task)

    def _census(self) -> None:
        """Workers come and go, so count them again."""
        workers = list(worker_info(self.client).values())
        if not workers and self.threads != 0 and not self.is_local:
            self.progress.note("the cluster has no workers; waiting for one to join")
        names = {str(info["name"]) for info in workers}
        if (gone := sorted(self.names - names)) and not self.is_local:
            more = f" and {len(gone) - 1} more" if gone[1:] else ""
            self.progress.note(f"the cluster has lost worker {gone[0]}{more}; any work lost is done again")
        self.names, self.threads = names, sum(info["nthreads"] for info in workers)
        memory = {str(info["name"]): info["metrics"]["memory"] for info in workers}
        if self.is_local:  # the threads are the user's workers
            memory = {
                str(info["name"] + number): info["metrics"]["memory"] // info["nthreads"]
                for info in sorted(workers, key=lambda info: info["name"])
                for number in range(info["nthreads"])
            }
        self.progress.set_memory(memory)
        self.next_census = time.monotonic() + _CENSUS_SECONDS

    def _started(self, event: tuple[float, dict[str, Any]]) -> None:
        self.progress.update(**event[1]["record"], state="running")

    def _collect(self, future: "Future") -> None:
        from distributed import KilledWorker

        task = self.submitted[future]
        try:
            result = future.result(timeout=5).record
        except TimeoutError:  # its worker has died with the result, so the task is running again
            future.add_done_callback(self.ended.put)
            return
        except KilledWorker:
            result = _WorkersDied(
                f"workers kept dying while running {task.name}; read their logs, or lower --memory, "
                "and run the same command again"
            )
        except ModuleNotFoundError as error:
            result = DmopipeError(
                f"the cluster cannot import {error.name}; install it on scheduler and workers"
            )
        del self.submitted[future]
        future.release()
        self.roots -= not task.needs
        if isinstance(result, Exception):
            if held := self.holding.pop(task.name, None):
                held.release()
            self._failed(task, result)
            return
        self.records[task.name] = result
        self.progress.update(task.name, state="done", **{key: result[key] for key in _SHOWN})
        self._pass_on(task.name)
        for part in self.inputs.pop(task.name, {}).values():
            part.release()
        if task.afterwards:
            task.afterwards()

    def _failed(self, task: Task, error: Exception) -> None:
        self.failures[task.name] += 1
        count = self.failures[task.name]
        again = isinstance(error, StorageFailure | _WorkersDied | Cancelled) and count < ATTEMPTS
        state = "waiting" if again else "failed"
        self.progress.update(task.name, state=state, failures=count, error=str(error))
        if again:
            self.progress.note(f"trying {task.name} again: {without_remedy(error)}")
            self._submit(task)
        elif isinstance(error, MissingFile) and not self.is_local:
            raise MissingFile(f"{error}, and that every worker sees the same files")
        else:
            raise error


class _WorkersDied(DmopipeError):
    pass


def _key(name: str) -> str:
    """Dask groups tasks by what comes before the first hyphen."""
    return f"{re.sub('[ ,]+', '-', name)}-{os.urandom(8).hex()}"


def _status(task: Task, record: dict[str, Any] | None) -> TaskStatus:
    if record is None:
        return TaskStatus(task.name, task.window, task.cost)
    shown = {key: record[key] for key in _SHOWN if key in record}
    return TaskStatus(task.name, task.window, task.cost, "done", resumed=True, **shown)
