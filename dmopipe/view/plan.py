"""The picture of a plan."""

import heapq

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dmopipe.pipeline.plans import Plan
from dmopipe.view import style
from dmopipe.view.blocks import by_duration, draw_blocks, draw_timeline
from dmopipe.wording import counted


def draw_plan(plan: Plan) -> Figure:
    """The blocks by predicted cost, the times that each band reads, and the workers' predicted schedule."""
    figure, (blocks, bands, schedule) = style.new_figure(1, 3, size=(11.5, 4.4), width_ratios=(4, 2.6, 4))
    seconds = np.array([block.seconds for block in plan.blocks])
    paint = by_duration(seconds)
    windows = [block.window for block in plan.blocks]
    draw_blocks(blocks, plan.layout, windows, counted(len(windows), "block"), **paint)
    bands.sharey(blocks)
    _draw_overlap(bands, plan)
    workers, starts = _schedule(seconds, plan.workers)
    title = f"Predicted load balance {plan.balance:.0%}"
    shapes = draw_timeline(schedule, workers, starts, starts + seconds, title, **paint)
    style.add_scale(shapes, schedule, "Predicted CPU of a block (s)")
    return figure


def _draw_overlap(ax: Axes, plan: Plan) -> None:
    sampling, numbers = plan.layout.sampling, np.arange(len(plan.bands)) + 1
    reads = [blocks[0].recorded for blocks in plan.bands.values()]
    for spans, name, colour, width in (
        (reads, "Reads", style.PALE_BLUE, 0.8),
        (plan.bands, "Writes", style.BLUE, 0.45),
    ):
        lengths = [len(span) * sampling.interval for span in spans]
        tops = [sampling.time(span.start - 0.5) for span in spans]
        ax.bar(numbers, lengths, width, tops, color=colour, label=name)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.legend(loc="upper right", fontsize=9)
    style.label(ax, f"Overlap {plan.overlap:.0%}", "Band of time")


def _schedule(seconds: np.ndarray, workers: int) -> tuple[list[str], np.ndarray]:
    """Each block's worker and start, if every block in turn goes to the first worker that is free."""
    free = [(0.0, number + 1) for number in range(min(workers, len(seconds)))]
    names, starts = [], []
    for length in seconds:
        start, number = heapq.heapreplace(free, (free[0][0] + length, free[0][1]))
        names.append(str(number))
        starts.append(start)
    return names, np.array(starts)
