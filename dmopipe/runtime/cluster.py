"""Where a job runs: on local workers, on a scheduler's, or on those of the caller's Client."""

import math
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from numbers import Integral
from typing import TYPE_CHECKING, Any, NamedTuple

from dmopipe.errors import DmopipeError
from dmopipe.runtime.addresses import scheduler_keywords
from dmopipe.runtime.limits import job_limits
from dmopipe.runtime.machine import NETWORK, Machine, measure_slowness
from dmopipe.runtime.progress import Progress, current
from dmopipe.storage.remote import describe

if TYPE_CHECKING:
    from distributed import Client

DEFAULT_MEMORY = 2 * 10**9
MAX_WORKERS = 100_000
CONNECT_SECONDS = 10
_USABLE = 0.75  # of a machine's memory or a worker's limit; Dask pauses a worker at 0.8
# The Python between kernels holds the GIL for 6 to 8 % of a task's time, so threads soon queue for it.
_MOST_THREADS = 8  # up to this many, a local job is one process
_THREADS_EACH = 4  # of each process, in a larger job
_LOOPBACK_RATE = 200e6  # bytes a second a thread; a process was measured at 200 to 1,150 MB/s

_HELD: ContextVar["Callable[[], Client] | None"] = ContextVar("held", default=None)
_SIZE = re.compile(r"(\d+\.?\d*(?:e\+?\d{1,2})?|\.\d+)\s*(?:([kmgt])(i?))?b?", re.IGNORECASE)


class SchedulerLost(DmopipeError):
    def __init__(self) -> None:
        super().__init__("the scheduler went away or dropped the job; run the same command again to continue")


class Capacity(NamedTuple):
    workers: int  # tasks that can run at once
    memory: int  # bytes that each may use


@dataclass(frozen=True)
class Resources:
    """The user's choice of workers. Whatever is left out comes from the machine or the cluster."""

    workers: int | None = None
    memory: int | float | str | None = None  # of each worker: bytes, or text such as "2GB"
    scheduler: str | None = None
    client: "Client | None" = None

    def __post_init__(self) -> None:
        count = self.workers
        is_whole = isinstance(count, Integral) and not isinstance(count, bool)
        if count is not None and not (is_whole and 1 <= count <= MAX_WORKERS):
            raise DmopipeError(f"--workers is {count!r}; give a whole number from 1 to {MAX_WORKERS:,}")
        if self.memory is not None:
            parse_memory(self.memory)
        if self.scheduler is not None:
            scheduler_keywords(self.scheduler)
        if self.scheduler is not None and self.client is not None:
            raise DmopipeError("both scheduler= and client= are given; give one of them")
        if self.client is not None and not hasattr(self.client, "submit"):
            raise DmopipeError(f"client= is a {type(self.client).__name__}; give a distributed.Client")

    @property
    def is_local(self) -> bool:
        return self.scheduler is None and self.client is None

    def capacity(self) -> Capacity:
        """What to plan for. On a cluster each thread of a worker runs a task, and they share its memory."""
        memory = None if self.memory is None else parse_memory(self.memory)
        if self.is_local:
            cores, usable = _machine()
            workers = int(self.workers or cores)
            return Capacity(workers, memory or min(DEFAULT_MEMORY, usable // min(workers, cores)))
        with self._remote() as client:
            found = worker_info(client) if self.workers and memory else _await_workers(client)
        budgets = [
            min(memory or DEFAULT_MEMORY * info["nthreads"], _USABLE * (info["memory_limit"] or float("inf")))
            / info["nthreads"]
            for info in found.values()
        ]
        threads = sum(info["nthreads"] for info in found.values())
        return Capacity(int(self.workers or threads), int(min(budgets, default=memory or DEFAULT_MEMORY)))

    def machine(self) -> Machine:
        """How fast the workers are, by a short measurement on one of them, and what lies between them."""
        if self.is_local:
            most, workers = self._most_local_workers(), self.capacity().workers
            network = math.inf if len(_threads_by_process(workers)) == 1 else _LOOPBACK_RATE
            # A plan for more workers than this machine could hold is a plan for a cluster.
            return Machine(measure_slowness(), network if workers <= most else NETWORK, most)
        with self._remote() as client:
            some = list(worker_info(client))[:1]
            try:
                found = client.run(measure_slowness, workers=some) if some else {}
            except Exception:  # such a worker is reported when it is given a task
                found = {}
        return Machine(next(iter(found.values()), None) or measure_slowness(), NETWORK)

    def _most_local_workers(self) -> int:
        """The most workers whose budgets fit the machine. Those beyond its cores take turns."""
        cores, usable = _machine()
        return max(cores, min(usable // self.capacity().memory, 16 * cores))

    def threads(self, tasks: int) -> list[int]:
        """Of each local process, for this many tasks."""
        # More threads than cores would only evict each other from the cache, and hold more memory at once.
        return _threads_by_process(min(self.capacity().workers, tasks, _machine()[0]))

    @contextmanager
    def held(self) -> Iterator[None]:
        """For a job of many short stages: once one has a cluster, the others keep it."""
        with ExitStack() as stack:
            progress = stack.enter_context(current().watching())
            stack.callback(
                _HELD.reset, _HELD.set(cache(lambda: stack.enter_context(self._connected(progress))))
            )
            yield

    def connect(self, progress: Progress, tasks: int) -> AbstractContextManager["Client"]:
        """A client for this many tasks. A cluster that the caller owns is left running."""
        held = _HELD.get()
        return nullcontext(held()) if held else self._connected(progress, tasks)

    @contextmanager
    def _connected(self, progress: Progress, tasks: int = MAX_WORKERS) -> Iterator["Client"]:
        with ExitStack() as stack:
            if self.is_local:
                from dmopipe.runtime.local_cluster import local_client

                client, progress.dashboard_link = stack.enter_context(
                    local_client(self.threads(tasks), progress)
                )
            else:
                client = stack.enter_context(self._remote())
                progress.dashboard_link = (client.dashboard_link or "").removesuffix("/status")
            if progress.dashboard_link:
                progress.note(f"dashboard at {progress.dashboard_link}")
            for hook in progress.on_cluster:
                if context := hook(client):
                    stack.enter_context(context)
            yield client

    @contextmanager
    def _remote(self) -> Iterator["Client"]:
        if self.client is not None:
            if self.client.status != "running" or self.client.asynchronous:
                raise DmopipeError("client= is closed or asynchronous; give a running, blocking Client")
            yield self.client
            return
        from distributed import Client

        where = scheduler_keywords(self.scheduler)
        try:
            client = Client(**where, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, KeyError, AssertionError) as error:
            raise DmopipeError(
                f"cannot reach --scheduler {self.scheduler}: {describe(error.__cause__ or error)}; "
                "check that `dask scheduler` is running there"
            ) from None
        try:
            yield client
        finally:
            client.close()


def parse_memory(value: int | float | str) -> int:
    """Bytes, from a number or from text such as 2GB, 1.5 GiB or 800M."""
    match = _SIZE.fullmatch(str(value).strip())
    if match:
        number, prefix, binary = match.groups()
        size = float(number) * (1024 if binary else 1000) ** (" kmgt".index((prefix or " ").lower()))
        if size < 1e18 and (size >= 1e6 or (prefix and size >= 1)):
            return int(size)
    raise DmopipeError(f"--memory is {value!r}; give a size with its unit, such as 2GB or 500MB")


def worker_info(client: "Client") -> dict[str, Any]:
    """The scheduler's description of each worker, by address."""
    try:
        workers = client.scheduler_info(n_workers=-1).get("workers", {})
    except OSError:
        raise SchedulerLost from None
    if client.status != "running":
        raise SchedulerLost
    return workers


def _await_workers(client: "Client") -> dict[str, Any]:
    progress, polls = current(), 0
    while not (found := worker_info(client)):
        if polls == 8:
            progress.note("waiting for a worker to join; give --workers and --memory to plan without one")
        progress.stop_if_cancelled()
        time.sleep(0.25)
        polls += 1
    return found


def _machine() -> tuple[int, int]:
    """Cores and usable bytes, within the limits of a container or a batch job."""
    cores, memory = job_limits()
    return cores, int(_USABLE * memory)


def _threads_by_process(workers: int) -> list[int]:
    """The number of threads in each local process. Workers beyond the cores add no process."""
    in_memory = sys.modules.get("fsspec.implementations.memory")
    if in_memory and in_memory.MemoryFileSystem.store:  # no other process could see a memory:// file
        return [workers]
    at_once = min(workers, _machine()[0])
    count = 1 if at_once <= _MOST_THREADS else math.ceil(at_once / _THREADS_EACH)
    return [len(range(first, workers, count)) for first in range(count)]
