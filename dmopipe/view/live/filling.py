"""The picture of the progress view: the blocks by worker, beside a section of the cube as it fills."""

import time
from dataclasses import replace

from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from dmopipe.errors import DmopipeError
from dmopipe.runtime.progress import Snapshot, State, TaskStatus
from dmopipe.store.cube import Cube
from dmopipe.store.status import store_kind
from dmopipe.view.plots import style
from dmopipe.view.plots.blocks import draw_blocks, worker_colour
from dmopipe.view.plots.cuts import Choice, draw_cut, read_cut, shared_gain
from dmopipe.view.plots.volume import Volume

NAME = "Blocks by worker, and a section of the cube"
_READ_BYTES = 100 * 10**6
_CPU_SHARE = 0.1  # of one core, at most: the job needs it more
_NAMED_WORKERS = 6
_EARLIER, _RUNNING_OPACITY = "#8795a1", 0.35


class FillingCube:
    """Redraws only when a block has changed its state, and never often."""

    def __init__(self) -> None:
        self._png = b""
        self._drawn: list[tuple[State, str]] = []
        self._due = 0.0
        self._numbers: dict[str, int] = {}  # a worker keeps its colour while others come and go

    def png(self, snapshot: Snapshot) -> bytes:
        """The latest picture; empty for a job that writes no cube in blocks."""
        states = [(task.state, task.worker) for task in snapshot.tasks]
        began, cpu = time.monotonic(), time.thread_time()
        if states != self._drawn and (began >= self._due or snapshot.state != "running"):
            try:
                figure = self.draw(snapshot)
            except DmopipeError:  # the job itself reports a store that cannot be read
                return self._png
            self._png, self._drawn = style.render(figure) if figure else b"", states
            self._due = began + (time.thread_time() - cpu) / _CPU_SHARE
        return self._png

    def draw(self, snapshot: Snapshot) -> Figure | None:
        tasks = {task.window: task for task in snapshot.tasks if task.window}
        is_cube = tasks and snapshot.output and store_kind(snapshot.output) == "cube"
        if not is_cube or (cube := Cube.peek(snapshot.output)) is None:
            return None
        figure, (blocks, section) = style.new_figure(1, 2, size=(10.5, 4.3), sharey=True)
        colours = [self._colour(task) for task in tasks.values()]
        draw_blocks(blocks, cube.layout, list(tasks), "Blocks", facecolors=colours)
        keys = self._legend(list(tasks.values()))
        figure.legend(
            handles=keys, loc="outside lower center", ncols=min(len(keys), 8), fontsize=9, frameon=False
        )

        volume = replace(Volume.of_cube(cube), name="So far", read=cube.read_so_far)
        cut = read_cut(volume, Choice(), _READ_BYTES)
        gain = shared_gain([cut])
        cut = cut.gained(gain)
        style.add_scale(draw_cut(section, cut, gain.clip(cut.values)), section, gain.scale_name)
        return figure

    def _colour(self, task: TaskStatus) -> tuple[float, float, float, float]:
        if task.resumed or task.state in ("waiting", "failed"):
            return to_rgba({"done": _EARLIER, "waiting": style.GREY, "failed": style.RED}[task.state])
        colour = worker_colour(self._numbers.setdefault(task.worker, len(self._numbers)))
        return to_rgba(colour, _RUNNING_OPACITY if task.state == "running" else 1)

    def _legend(self, tasks: list[TaskStatus]) -> list[Patch]:
        keys: dict[str, object] = {"Done (a colour for each worker)": worker_colour(0)}
        if len(self._numbers) <= _NAMED_WORKERS:
            keys = {
                f"Worker {name[-12:]}".replace("$", r"\$"): worker_colour(number)
                for name, number in sorted(self._numbers.items())
            }
        keys |= {"Running (pale)": to_rgba(worker_colour(0), _RUNNING_OPACITY), "Waiting": style.GREY}
        if any(task.resumed for task in tasks):
            keys["Done earlier"] = _EARLIER
        if any(task.state == "failed" for task in tasks):
            keys["Failed"] = style.RED
        return [Patch(facecolor=colour, label=name) for name, colour in keys.items()]  # type: ignore[arg-type]
