"""Runs independent tasks on a cluster: a few at a time, again if they fail, and never twice if recorded."""

import os
import queue
import re
import time
import warnings
from collections import Counter, deque
from collections.abc import Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING, Any

from dmopipe.errors import DmopipeError, without_remedy
from dmopipe.pipeline.running.cluster import Resources, SchedulerLost, worker_info
from dmopipe.pipeline.running.heap import release_heap
from dmopipe.pipeline.running.progress import Cancelled, Progress, TaskStatus, current
from dmopipe.pipeline.running.tasks import Parcel, Task, execute
from dmopipe.store.files import MissingFile, StorageFailure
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

    With an `output`, each task is recorded there as it ends, and one recorded earlier is skipped.
    """
    if len({task.name for task in tasks}) < len(tasks):
        raise ValueError(f"two tasks of {title} have the same name")
    progress = current()
    records = output.done() if output else {}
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
    """Feeds one client. Only a few tasks a worker are in the scheduler at once, however many there are."""

    def __init__(self, client: "Client", is_local: bool, progress: Progress, output: Output | None) -> None:
        self.client, self.is_local, self.progress, self.output = client, is_local, progress, output
        self.topic = f"dmopipe-{os.urandom(4).hex()}"
        self.waiting: deque[Task] = deque()
        self.submitted: dict[Future, Task] = {}
        self.ended: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self.failures: Counter[str] = Counter()
        self.records: dict[str, dict[str, Any]] = {}
        self.threads: int | None = None
        self.next_census = 0.0

    def run(self, tasks: Sequence[Task]) -> dict[str, dict[str, Any]]:
        self.waiting.extend(tasks)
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
            for future in self.submitted:
                future.release()
        return self.records

    def _top_up(self) -> None:
        import cloudpickle

        if self.client.status != "running":
            raise SchedulerLost
        if time.monotonic() >= self.next_census:
            self._census()
        # A backlog hides the network's delay, and tells an adaptive cluster to grow.
        room = (self.threads or 0) if self.is_local else 2 * (self.threads or 0) + 2
        while self.waiting and len(self.submitted) < room:
            task = self.waiting.popleft()
            parcel = Parcel(task.name, self.topic, cloudpickle.dumps((task, self.output)))
            # Dask groups tasks by what comes before the first hyphen.
            key = f"{re.sub('[ ,]+', '-', task.name)}-{os.urandom(4).hex()}"
            with warnings.catch_warnings():  # a Dataset in memory has to travel, and does so a run at a time
                warnings.filterwarnings("ignore", "Sending large graph")
                future = self.client.submit(execute, parcel, key=key)
            self.submitted[future] = task
            future.add_done_callback(self.ended.put)

    def _census(self) -> None:
        """Workers come and go, so count them again."""
        workers = list(worker_info(self.client).values())
        if not workers and self.threads != 0:
            self.progress.note("the cluster has no workers; waiting for one to join")
        self.threads = sum(info["nthreads"] for info in workers)
        sharing = len(workers) if self.is_local else 1  # each local worker reports the whole process
        self.progress.set_memory(
            {str(info["name"]): info["metrics"]["memory"] // sharing for info in workers}
        )
        self.next_census = time.monotonic() + _CENSUS_SECONDS

    def _started(self, event: tuple[float, dict[str, Any]]) -> None:
        self.progress.update(**event[1]["record"], state="running")

    def _collect(self, future: "Future") -> None:
        from distributed import KilledWorker

        task = self.submitted[future]
        try:
            result = future.result(timeout=5)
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
        if isinstance(result, Exception):
            self._failed(task, result)
        else:
            self.records[task.name] = result
            self.progress.update(task.name, state="done", **{key: result[key] for key in _SHOWN})

    def _failed(self, task: Task, error: Exception) -> None:
        self.failures[task.name] += 1
        count = self.failures[task.name]
        again = isinstance(error, StorageFailure | _WorkersDied | Cancelled) and count < ATTEMPTS
        self.progress.update(
            task.name, state="waiting" if again else "failed", failures=count, error=str(error)
        )
        if again:
            self.progress.note(f"trying {task.name} again: {without_remedy(error)}")
            self.waiting.appendleft(task)
        elif isinstance(error, MissingFile) and not self.is_local:
            raise MissingFile(f"{error}, and that every worker sees the same files")
        else:
            raise error


class _WorkersDied(DmopipeError):
    pass


def _status(task: Task, record: dict[str, Any] | None) -> TaskStatus:
    if record is None:
        return TaskStatus(task.name, task.window, task.cost)
    shown = {key: record[key] for key in _SHOWN if key in record}
    return TaskStatus(task.name, task.window, task.cost, "done", resumed=True, **shown)
