"""Pictures of a job's blocks: where each lies in the cube, and when each worker runs it."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from dmopipe.geometry.window import Window
from dmopipe.store.cube import CubeLayout
from dmopipe.view.plots import style

_MOST_OUTLINED = 600  # beyond this, outlines would hide the colours
# Red is kept for failure, and grey for what has not run.
_WORKER_COLOURS = [colormaps["tab10"](number) for number in (0, 1, 2, 4, 9, 8, 5, 6)]


def draw_blocks(ax: Axes, layout: CubeLayout, windows: Sequence[Window], title: str, **paint: Any) -> Any:
    """Time runs down. The tiles of a band stand side by side, each as wide as its share of the bins."""
    sampling, (rows, columns) = layout.sampling, layout.grid.shape
    boxes, filled = np.empty((len(windows), 4)), dict.fromkeys((window.samples for window in windows), 0.0)
    for at in sorted(range(len(windows)), key=lambda at: (windows[at].rows[0], windows[at].columns[0])):
        samples = windows[at].samples
        left = filled[samples]
        filled[samples] += windows[at].bins / (rows * columns)
        top, bottom = sampling.time(samples.start - 0.5), sampling.time(samples.stop - 0.5)
        boxes[at] = left, filled[samples], top, bottom
    ax.set(xlim=(0, 1), ylim=(sampling.time(sampling.count - 0.5), sampling.time(-0.5)))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    style.label(ax, title, "Share of the bins, tile by tile", "Time (s)")
    return _add_boxes(ax, boxes, paint)


def draw_timeline(
    ax: Axes, workers: Sequence[str], starts: np.ndarray, ends: np.ndarray, title: str, **paint: Any
) -> Any:
    """A bar for each block on its worker's row, so that idle time shows as white."""
    names = in_order(workers)
    row = {name: at for at, name in enumerate(names)}
    rows = np.array([row[name] for name in workers])
    half = 0.4 if len(names) <= 60 else 0.5
    unit, seconds = ("h", 3600) if ends.max() > 10_000 else ("min", 60) if ends.max() > 200 else ("s", 1)
    ax.set(xlim=(0, 1.01 * max(ends.max(), 1e-3) / seconds), ylim=(len(names) - 0.5, -0.5))
    ax.yaxis.set_major_locator(MaxNLocator(12, integer=True, min_n_ticks=1))
    ax.yaxis.set_major_formatter(
        FuncFormatter(lambda at, _: names[int(at)][-20:].replace("$", r"\$") if 0 <= at < len(names) else "")
    )
    style.label(ax, title, f"Time from the start ({unit})", "Worker")
    return _add_boxes(ax, np.c_[starts / seconds, ends / seconds, rows - half, rows + half], paint)


def by_duration(seconds: np.ndarray) -> dict[str, Any]:
    """Colours for blocks, on a scale from zero, so that similar durations look alike."""
    return {"array": seconds, "cmap": "YlGnBu", "norm": Normalize(0, 1.25 * seconds.max())}


def worker_colour(number: int) -> tuple[float, float, float, float]:
    return _WORKER_COLOURS[number % len(_WORKER_COLOURS)]


def in_order(workers: Iterable[str]) -> list[str]:
    """Distinct names, with worker 2 before worker 10."""
    return sorted(set(workers), key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(12), name))


def _add_boxes(ax: Axes, boxes: np.ndarray, paint: dict[str, Any]) -> PolyCollection:
    """Rectangles from rows of (left, right, top, bottom)."""
    corners = np.stack([boxes[:, [0, 1, 1, 0]], boxes[:, [2, 2, 3, 3]]], axis=-1)
    outline = 0.8 if len(boxes) <= _MOST_OUTLINED else 0.0
    shapes = PolyCollection(
        corners,  # type: ignore[arg-type]
        edgecolors="white",
        linewidths=outline,
        antialiaseds=bool(outline),
        rasterized=not outline,
        **paint,
    )
    ax.add_collection(shapes, autolim=False)
    return shapes
