"""Runs tasks on threads of this process. A job that nobody watches is so spared the start of a cluster."""

import queue
import threading
import time
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import psutil
from threadpoolctl import threadpool_limits

from dmopipe.runtime.dispatch import POLL_SECONDS, Dispatcher, Record
from dmopipe.runtime.progress import Progress
from dmopipe.runtime.tasks import STOP_SECONDS, Parcel, Result, Task, perform
from dmopipe.store.lifecycle import Output


class OnThreads(Dispatcher):
    def __init__(self, threads: int, progress: Progress, output: Output | None) -> None:
        super().__init__(progress, output, is_local=True)
        self._names = [str(number + 1) for number in range(threads)]
        self._inputs: dict[str, dict[str, Any]] = defaultdict(dict)  # by task, then by the task it needs
        self._queued: queue.SimpleQueue[tuple[Task, Parcel] | None] = queue.SimpleQueue()
        self._ended: queue.SimpleQueue[tuple[Task, Result]] = queue.SimpleQueue()
        self._held: Any = None  # by the task that ended last
        self._under_way, self._stopping = 0, threading.Event()

    def run(self, tasks: Sequence[Task]) -> dict[str, Record]:
        # Daemons, since a thread cannot be killed, and one that is stuck must not keep the process alive.
        threads = [
            threading.Thread(target=self._serve, args=(name,), name=f"dmopipe-worker-{name}", daemon=True)
            for name in self._names
        ]
        with threadpool_limits(1):
            try:
                for thread in threads:
                    thread.start()
                return super().run(tasks)
            finally:
                self._stopping.set()
                for _ in threads:
                    self._queued.put(None)
                deadline = time.monotonic() + STOP_SECONDS
                for thread in filter(threading.Thread.is_alive, threads):
                    thread.join(max(deadline - time.monotonic(), 0))

    def room(self) -> int:
        self.progress.set_memory(
            dict.fromkeys(self._names, psutil.Process().memory_info().rss // len(self._names))
        )
        return len(self._names)

    def is_busy(self) -> bool:
        return self._under_way > 0

    def submit(self, task: Task, parcel: Parcel) -> None:
        self._under_way += 1
        self._queued.put((task, parcel))

    def next_ended(self) -> tuple[Task, Record | Exception] | None:
        try:
            task, (record, self._held) = self._ended.get(timeout=POLL_SECONDS)
        except queue.Empty:
            return None
        self._under_way -= 1
        return task, record

    def pass_on(self, task: Task) -> None:
        for taker, need in self.takers.get(task.name, ()):
            if need.pick:
                self._inputs[taker.name][task.name] = need.pick(self._held)
        self._inputs.pop(task.name, None)
        self._held = None

    def _serve(self, name: str) -> None:
        while (queued := self._queued.get()) and not self._stopping.is_set():
            self._ended.put((queued[0], self._perform(*queued, name)))

    def _perform(self, task: Task, parcel: Parcel, name: str) -> Result:
        def report(status: Record) -> None:
            self.progress.update(**status, state="running")

        try:
            inputs = [self._inputs[task.name][need.name] for need in task.needs if need.pick]
            return perform(parcel, inputs, name, report, self._stopping.is_set)
        except BaseException as error:  # for the caller's thread to raise
            return Result(error if isinstance(error, Exception) else RuntimeError(repr(error)))
