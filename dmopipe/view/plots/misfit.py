"""How the misfit of least squares fell."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dmopipe.view.plots import style


def draw_misfit(misfits: Sequence[float]) -> Figure:
    """`misfits` are shares of the traces' energy, the first before any iteration."""
    figure, ax = style.new_figure(size=(6.5, 3.4))
    percent = 100 * np.array(misfits)
    ax.plot(percent, "o-", color=style.BLUE, clip_on=False)
    for iteration in range(len(percent) - 1, 0, -(len(percent) // 12 + 1)):
        place = iteration, percent[iteration]
        ax.annotate(f"{place[1]:.3g}", place, (5, 7), textcoords="offset points", fontsize=9)
    ax.set(xlim=(0, len(percent) - 0.5), ylim=(0, 108))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    style.label(ax, "", "Iteration", "Misfit (% of the traces' energy)")
    return figure
