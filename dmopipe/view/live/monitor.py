"""The text of the progress view, which the notebook and the dashboard share. It needs no matplotlib."""

from collections import defaultdict

from markupsafe import Markup

from dmopipe.runtime.progress import Snapshot, TaskStatus
from dmopipe.view import html
from dmopipe.wording import duration_text, size_text

_LISTED = 12  # workers, failures or notes
_STATES = {
    "waiting": "preparing",
    "done": "finished",
    "cancelled": "cancelled; start the same job again to continue it",
}


def headline(snapshot: Snapshot, error: str = "") -> Markup:
    """The state, the bar and the main figures."""
    left = snapshot.seconds_left if snapshot.state == "running" else None
    target = f" → {snapshot.output}" if snapshot.output else ""
    figures = {
        "Blocks done": f"{snapshot.count('done'):,} of {len(snapshot.tasks):,}",
        "Throughput": f"{snapshot.samples_per_second / 1e6:.1f} M samples/s",
        "Reading": f"{size_text(snapshot.bytes_per_second)}/s",
        "Elapsed": duration_text(snapshot.elapsed),
        "Time left": "–" if left is None else duration_text(left),
        "Memory": size_text(sum(snapshot.memory.values())) if snapshot.memory else "–",
        "Failures": f"{sum(task.failures for task in snapshot.tasks):,}",
    }
    done = 1.0 if snapshot.state == "done" else snapshot.fraction
    return html.card(
        html.tag("h3", f"{snapshot.title or 'dmo'}{target}: {_STATES.get(snapshot.state, snapshot.state)}"),
        Markup('<progress value="{:.4f}"></progress>').format(done),
        html.tiles(figures) if snapshot.tasks else "",
        html.tag("p", error, kind="alert") if error else "",
    )


def details(snapshot: Snapshot) -> Markup:
    """What each worker is doing, what has failed, and the job's notes."""
    failed = [
        (task.name, task.failures, "succeeded later" if task.state == "done" else task.state, task.error)
        for task in snapshot.tasks
        if task.failures
    ]
    workers, heads = _workers(snapshot), ("Worker", "Blocks done", "Busy", "Memory", "Working on")
    return html.card(
        html.table(heads, workers, _LISTED) if workers else "",
        html.table(("Failed block", "Failures", "Now", "Latest error"), failed, _LISTED) if failed else "",
        *(html.tag("div", note, kind="aside") for note in snapshot.notes[-_LISTED:]),
    )


def _workers(snapshot: Snapshot) -> list[tuple[object, ...]]:
    tasks: dict[str, list[TaskStatus]] = defaultdict(list, {name: [] for name in snapshot.memory})
    for task in snapshot.tasks:
        if task.state in ("running", "done") and not task.resumed:
            tasks[task.worker].append(task)
    rows: list[tuple[object, ...]] = []
    for name in sorted(tasks, key=lambda name: (len(name), name)):
        done = [task.end - task.start for task in tasks[name] if task.state == "done"]
        memory = size_text(snapshot.memory[name]) if name in snapshot.memory else "gone"
        running = "; ".join(task.name for task in tasks[name] if task.state == "running")
        rows.append((name, len(done), duration_text(sum(done)), memory, running))
    return rows
