"""A task, and what happens around it on the worker."""

import pickle
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

from dmopipe import __version__
from dmopipe.errors import DmopipeError
from dmopipe.geometry.window import Window
from dmopipe.kernels import on_compiling
from dmopipe.runtime.progress import Cancelled
from dmopipe.storage.files import StorageFailure
from dmopipe.storage.remote import describe

STOP_SECONDS = 5  # how long a cancelled job waits for its running tasks

T = TypeVar("T")
_IS_CANCELLED: ContextVar[Callable[[], bool]] = ContextVar("is_cancelled", default=lambda: False)
_THREADS: WeakKeyDictionary[Any, dict[int, int]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Outcome:
    samples: int = 0  # input samples processed
    bytes_read: int = 0
    value: Any = None  # small; and JSON, if the task is recorded in an output
    held: Any = None  # large; it stays on the worker, for the tasks that need it


@dataclass(frozen=True)
class Need:
    """A task that must end first. If `pick` is given, `pick(its outcome.held)` is passed to the work."""

    name: str
    pick: Callable[[Any], Any] | None = None


def whole(held: T) -> T:
    """The `pick` that takes the whole result."""
    return held


@dataclass(frozen=True)
class Task:
    """A part of a job. It may run twice, even at the same time, so it must write the same thing each time."""

    name: str  # unique in its job: what it does, and which times or traces it covers
    work: Callable[..., Outcome | None]
    window: Window | None = None
    cost: float = 1.0
    needs: tuple[Need, ...] = ()
    passes_on: bool = False  # its result lives only in memory, so a resumed job runs it again
    afterwards: Callable[[], None] | None = None  # called by the runner once it is done


@dataclass(frozen=True)
class Parcel:
    """A task and its output, pickled: the scheduler then imports no numerics, and logs no URLs."""

    name: str
    topic: str
    content: bytes = field(repr=False)
    by_thread: bool = False  # report the thread as the worker, as local jobs do
    version: str = field(default_factory=lambda: __version__)


class Result(NamedTuple):
    record: dict[str, Any] | Exception  # a foreseen error is returned, which keeps it out of Dask's logs
    held: Any = None


def record_of(result: Result) -> Result:
    return Result(result.record)


def pick_from(pick: bytes, result: Result) -> Result:
    """A Need's part of a result. An error is passed on: the task may have run again, and failed."""
    return result if isinstance(result.record, Exception) else Result({}, pickle.loads(pick)(result.held))


def execute(parcel: Parcel, *inputs: Result) -> Result:
    """Run a task on a worker of a cluster, with the parts that it needs."""
    from distributed import get_worker

    worker = get_worker()
    key = worker.get_current_task()

    def report(status: dict[str, Any]) -> None:
        worker.log_event(parcel.topic, {"record": status})  # nested, or the scheduler rewrites "worker"

    def is_cancelled() -> bool:
        task = worker.state.tasks.get(key)
        return task is None or task.state == "cancelled" or worker.status.name in ("closing", "closed")

    if failed := [each for each in inputs if isinstance(each.record, Exception)]:
        return failed[0]
    if parcel.version != __version__:
        return Result(
            DmopipeError(f"a worker has dmopipe {__version__}; install {parcel.version} there, as here")
        )
    name = _thread_number(worker) if parcel.by_thread else worker.name
    return perform(parcel, [each.held for each in inputs], str(name), report, is_cancelled)


def perform(
    parcel: Parcel,
    inputs: list[Any],
    worker: str,
    tell: Callable[[dict[str, Any]], None],
    is_cancelled: Callable[[], bool],
) -> Result:
    """Run a task in this thread, and `tell` its status as that changes."""
    record: dict[str, Any] = {"name": parcel.name, "worker": worker, "start": time.time()}
    status = record | {"compiling": 0}

    def report(**changes: Any) -> None:
        status.update(changes)
        tell(dict(status))

    report()
    asking = _IS_CANCELLED.set(is_cancelled)
    token = on_compiling.set(lambda starts: report(compiling=status["compiling"] + (1 if starts else -1)))
    try:
        task, output = pickle.loads(parcel.content)
        if output:
            output.folder.check()
        cpu = time.thread_time()
        outcome = task.work(*inputs) or Outcome()
        record |= {"end": time.time(), "cpu": time.thread_time() - cpu, "cost": task.cost}
        record |= {"samples": outcome.samples, "bytes_read": outcome.bytes_read, "value": outcome.value}
        if task.window:
            record["window"] = {axis: [span.start, span.stop] for axis, span in vars(task.window).items()}
        if output:
            output.mark_done(task.name, record)
    except DmopipeError as error:
        return Result(error.with_traceback(None))  # whose frames would keep the task's arrays alive
    except OSError as error:
        return Result(StorageFailure(f"{parcel.name} failed: {describe(error)}; run the same command again"))
    except MemoryError:
        remedy = "run again with a lower --memory or fewer --workers"
        return Result(DmopipeError(f"{parcel.name} ran out of memory; {remedy}"))
    finally:
        on_compiling.reset(token)
        _IS_CANCELLED.reset(asking)
    return Result(record, outcome.held)


def _thread_number(worker: Any) -> int:
    """A local worker is named by the number of its first thread."""
    threads = _THREADS.setdefault(worker, {})
    return threads.setdefault(threading.get_ident(), len(threads) + int(worker.name))


def window_of(record: dict[str, Any]) -> Window | None:
    """The window in a task's record."""
    spans = record.get("window")
    return Window(**{axis: range(*ends) for axis, ends in spans.items()}) if spans else None


def until_cancelled(items: Iterable[T]) -> Iterator[T]:
    """The items, for as long as the task that takes them is still wanted. Threads cannot be killed."""
    is_cancelled = _IS_CANCELLED.get()
    for item in items:
        if is_cancelled():
            raise Cancelled
        yield item
