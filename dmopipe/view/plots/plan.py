"""The picture of a plan."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dmopipe.planning.plans import Plan
from dmopipe.view.plots import style
from dmopipe.view.plots.blocks import by_duration, draw_blocks, draw_timeline
from dmopipe.wording import counted


def draw_plan(plan: Plan) -> Figure:
    """The blocks by predicted cost, the times that each band reads, and the workers' predicted schedule."""
    figure, (blocks, bands, schedule) = style.new_figure(1, 3, size=(11.5, 4.4), width_ratios=(4, 2.6, 4))
    paint, writing = by_duration(plan.graph.seconds), np.array([block.seconds for block in plan.writers])
    windows = [block.window for block in plan.writers]
    tiles = counted(len(plan.tiles), "tile")
    title = f"{tiles} to finish" if plan.tiles else counted(len(plan.blocks), "block")
    draw_blocks(blocks, plan.layout, windows, title, **paint | {"array": writing})
    bands.sharey(blocks)
    _draw_overlap(bands, plan)
    workers = [str(worker + 1) for worker in plan.schedule.workers]
    title = f"Predicted load balance {plan.balance:.0%}, efficiency {plan.efficiency:.0%}"
    shapes = draw_timeline(schedule, workers, plan.schedule.starts, plan.schedule.ends, title, **paint)
    style.add_scale(shapes, schedule, "Predicted CPU of a task (s)")
    return figure


def _draw_overlap(ax: Axes, plan: Plan) -> None:
    sampling, numbers = plan.layout.sampling, np.arange(len(plan.bands)) + 1
    reads = [blocks[0].recorded for blocks in plan.bands.values()]
    for spans, name, colour, width in (
        (reads, "Reads", style.PALE_BLUE, 0.8),
        (plan.bands, "Owns", style.BLUE, 0.45),
    ):
        lengths = [len(span) * sampling.interval for span in spans]
        tops = [sampling.time(span.start - 0.5) for span in spans]
        ax.bar(numbers, lengths, width, tops, color=colour, label=name)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.legend(loc="upper right", fontsize=9)
    style.label(ax, f"Overlap {plan.overlap:.0%}", "Band of time")
