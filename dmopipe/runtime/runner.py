"""Runs a graph of tasks: a few at a time, again if they fail, and never twice if recorded."""

from collections.abc import Sequence
from typing import Any

from dmopipe.runtime.cluster import Resources
from dmopipe.runtime.dispatch import SHOWN, Record
from dmopipe.runtime.heap import release_heap
from dmopipe.runtime.on_threads import OnThreads
from dmopipe.runtime.progress import Progress, TaskStatus, current
from dmopipe.runtime.tasks import Task
from dmopipe.store.lifecycle import Output


def run_tasks(
    title: str,
    tasks: Sequence[Task],
    resources: Resources,
    output: Output | None = None,
    *,
    skip: bool = True,
) -> list[Any]:
    """Run the tasks, starting them in order, and return the value of each.

    A task that needs others starts as soon as they are done, ahead of any that need none.
    With an `output`, each task is recorded there as it ends. With `skip`, one recorded earlier is not run.
    """
    if len({task.name for task in tasks}) < len(tasks):
        raise ValueError(f"two tasks of {title} have the same name")
    progress = current()
    records = output.done() if output and skip else {}
    for task in tasks:
        if task.passes_on:
            records.pop(task.name, None)
    todo = [task for task in tasks if task.name not in records]
    if len(todo) < len(tasks):
        progress.note(f"resuming: {len(tasks) - len(todo)} of {len(tasks)} parts are already done")
    statuses = [_status(task, records.get(task.name)) for task in tasks]
    with progress.stage(title, statuses, str(output.folder) if output else ""):
        progress.stop_if_cancelled()
        records |= _run(todo, resources, progress, output) if todo else {}
    release_heap()
    return [records[task.name].get("value") for task in tasks]


def _run(
    tasks: list[Task], resources: Resources, progress: Progress, output: Output | None
) -> dict[str, Record]:
    if (
        resources.is_local
        and progress.dashboard is None
        and len(threads := resources.threads(len(tasks))) == 1
    ):
        return OnThreads(threads[0], progress, output).run(tasks)
    from dmopipe.runtime.on_cluster import OnCluster

    with resources.connect(progress, len(tasks)) as client:
        return OnCluster(client, progress, output, resources.is_local).run(tasks)


def _status(task: Task, record: Record | None) -> TaskStatus:
    if record is None:
        return TaskStatus(task.name, task.window, task.cost)
    shown = {key: record[key] for key in SHOWN if key in record}
    return TaskStatus(task.name, task.window, task.cost, "done", resumed=True, **shown)
