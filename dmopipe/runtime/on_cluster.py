"""Runs tasks on a `distributed` cluster, whose workers may come and go."""

import os
import queue
import re
import time
import warnings
from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

import cloudpickle
from distributed import Client, Future, KilledWorker

from dmopipe.errors import DmopipeError
from dmopipe.runtime.cluster import SchedulerLost, worker_info
from dmopipe.runtime.dispatch import POLL_SECONDS, Dispatcher, Record, WorkersDied
from dmopipe.runtime.progress import Progress
from dmopipe.runtime.tasks import Parcel, Task, execute, pick_from, record_of, whole
from dmopipe.storage.files import MissingFile
from dmopipe.store.lifecycle import Output

_CENSUS_SECONDS = 2.0


class OnCluster(Dispatcher):
    def __init__(self, client: Client, progress: Progress, output: Output | None, is_local: bool) -> None:
        super().__init__(progress, output, is_local)
        self.client = client
        self.inputs: dict[str, dict[str, Future]] = defaultdict(dict)  # by task, then by the task it needs
        self.holding: dict[str, Future] = {}  # whole results, until their parts are asked for
        self.submitted: dict[Future, Task] = {}
        self.ended: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self.threads: int | None = None
        self.names: set[str] = set()  # of the workers
        self.next_census = 0.0

    def run(self, tasks: Sequence[Task]) -> dict[str, Record]:
        try:
            self.client.subscribe_topic(self.topic, self._started)
            return super().run(tasks)
        except Exception as error:
            # A task's own OSError never gets here, so one that does is the connection's.
            if isinstance(error, OSError | CancelledError) or self.client.status != "running":
                raise SchedulerLost from None
            if isinstance(error, MissingFile) and not self.is_local:
                raise MissingFile(f"{error}, and that every worker sees the same files") from None
            raise
        finally:
            if self.client.status == "running":
                with suppress(OSError):
                    self.client.unsubscribe_topic(self.topic)
            parts = (future for inputs in self.inputs.values() for future in inputs.values())
            for future in (*self.submitted, *self.holding.values(), *parts):
                future.release()

    def room(self) -> int:
        if self.client.status != "running":
            raise SchedulerLost
        if time.monotonic() >= self.next_census:
            self._census()
        # A backlog hides the network's delay, and tells an adaptive cluster to grow. In a graph it is kept
        # short, or a worker would start its next long task before it had passed on the result of the last.
        threads = self.threads or 0
        return threads + (0 if self.is_local else 1 + threads // 16 if self.takers else threads + 2)

    def is_busy(self) -> bool:
        return bool(self.submitted)

    def submit(self, task: Task, parcel: Parcel) -> None:
        inputs = [self.inputs[task.name][need.name] for need in task.needs if need.pick]
        with warnings.catch_warnings():  # the traces of a Dataset in memory travel with their tasks
            warnings.filterwarnings("ignore", "Sending large graph")
            future = self.client.submit(
                execute, parcel, *inputs, key=_key(task.name), priority=bool(task.needs)
            )
        if any(need.pick for _, need in self.takers.get(task.name, ())):
            self.holding[task.name] = future
            future = self.client.submit(record_of, future, key=_key("record"), priority=2)
        self.submitted[future] = task
        future.add_done_callback(self.ended.put)

    def pass_on(self, task: Task) -> None:
        """A result is cut up on its own worker, so that only the parts travel."""
        name = task.name
        if result := self.holding.pop(name, None):
            picks = {}
            for taker, need in self.takers[name]:
                if need.pick is whole:  # a second Future, which keeps the result once the first is released
                    self.inputs[taker.name][name] = Future(result.key, self.client)
                elif need.pick:
                    picks[taker.name] = cloudpickle.dumps(need.pick)
            if picks:
                keys, results = [_key("cut") for _ in picks], [result] * len(picks)
                parts = self.client.map(pick_from, list(picks.values()), results, key=keys, priority=2)
                for taker_name, part in zip(picks, parts, strict=True):
                    self.inputs[taker_name][name] = part
            result.release()
        for part in self.inputs.pop(name, {}).values():
            part.release()

    def next_ended(self) -> tuple[Task, Record | Exception] | None:
        try:
            future = self.ended.get(timeout=POLL_SECONDS)
        except queue.Empty:
            return None
        task = self.submitted[future]
        try:
            result = future.result(timeout=5).record
        except TimeoutError:  # its worker has died with the result, so the task is running again
            future.add_done_callback(self.ended.put)
            return None
        except KilledWorker:
            result = WorkersDied(
                f"workers kept dying while running {task.name}; read their logs, or lower --memory, "
                "and run the same command again"
            )
        except ModuleNotFoundError as error:
            result = DmopipeError(
                f"the cluster cannot import {error.name}; install it on scheduler and workers"
            )
        del self.submitted[future]
        future.release()
        if isinstance(result, Exception) and (held := self.holding.pop(task.name, None)):
            held.release()
        return task, result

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


def _key(name: str) -> str:
    """Dask groups tasks by what comes before the first hyphen."""
    return f"{re.sub('[ ,]+', '-', name)}-{os.urandom(8).hex()}"
