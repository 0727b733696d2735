"""A task, and what happens around it on the worker."""

import pickle
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar

from dmopipe import __version__
from dmopipe.errors import DmopipeError
from dmopipe.geometry.window import Window
from dmopipe.pipeline.running.progress import Cancelled
from dmopipe.store.files import StorageFailure
from dmopipe.store.remote import describe

T = TypeVar("T")


@dataclass(frozen=True)
class Outcome:
    samples: int = 0  # input samples processed
    bytes_read: int = 0
    value: Any = None  # small; and JSON, if the task is recorded in an output


@dataclass(frozen=True)
class Task:
    """A part of a job. It may run twice, even at the same time, so it must write the same thing each time."""

    name: str  # unique in its job: what it does, and which times or traces it covers
    work: Callable[[], Outcome | None]
    window: Window | None = None
    cost: float = 1.0


@dataclass(frozen=True)
class Parcel:
    """A task and its output, pickled: the scheduler then imports no numerics, and logs no URLs."""

    name: str
    topic: str
    content: bytes = field(repr=False)
    version: str = field(default_factory=lambda: __version__)


def execute(parcel: Parcel) -> dict[str, Any] | Exception:
    """Run a task and return its record. A foreseen error is returned, which keeps it out of Dask's logs."""
    from distributed import get_worker

    worker = get_worker()
    if parcel.version != __version__:
        return DmopipeError(f"a worker has dmopipe {__version__}; install {parcel.version} there, as here")
    record: dict[str, Any] = {"name": parcel.name, "worker": str(worker.name), "start": time.time()}
    worker.log_event(parcel.topic, {"record": dict(record)})  # nested, or the scheduler rewrites "worker"
    try:
        task, output = pickle.loads(parcel.content)
        if output:
            output.folder.check()
        cpu = time.thread_time()
        outcome = task.work() or Outcome()
        record |= {"end": time.time(), "cpu": time.thread_time() - cpu, "cost": task.cost, **vars(outcome)}
        if task.window:
            record["window"] = {axis: [span.start, span.stop] for axis, span in vars(task.window).items()}
        if output:
            output.mark_done(task.name, record)
    except DmopipeError as error:
        return error
    except OSError as error:
        return StorageFailure(f"{parcel.name} failed: {describe(error)}; run the same command again")
    except MemoryError:
        return DmopipeError(
            f"{parcel.name} ran out of memory; run again with a lower --memory or fewer --workers"
        )
    return record


def window_of(record: dict[str, Any]) -> Window | None:
    """The window in a task's record."""
    spans = record.get("window")
    return Window(**{axis: range(*ends) for axis, ends in spans.items()}) if spans else None


def until_cancelled(items: Iterable[T]) -> Iterator[T]:
    """The items, for as long as the task that takes them is still wanted. Threads cannot be killed."""
    from distributed.worker import thread_state

    worker = getattr(thread_state, "execution_state", {}).get("worker")
    key = getattr(thread_state, "key", None)
    for item in items:
        if worker and key:
            task = worker.state.tasks.get(key)
            if task is None or task.state == "cancelled" or worker.status.name in ("closing", "closed"):
                raise Cancelled
        yield item
