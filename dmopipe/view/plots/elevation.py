"""The ground under a survey: a contour map, or a profile if the stations lie along a line."""

import numpy as np
from matplotlib.figure import Figure

from dmopipe.processing.statics.stations import StaticsTable
from dmopipe.view.plots import style

_THINNEST = 12  # stations that spread less than this many times farther along than across make a map
_MOST_CONTOURED = 30_000  # stations


def draw_elevations(table: StaticsTable, units: str) -> Figure:
    """Of a table in which every station has an elevation."""
    kinds = (table.receivers, "Receivers", style.BLUE), (table.sources, "Shots", style.RED)
    xy = np.concatenate([stations.xy for stations, *_ in kinds])
    heights = np.concatenate([stations.elevation for stations, *_ in kinds])
    spreads, directions = np.linalg.eigh(np.cov(xy.T))
    figure, ax = style.new_figure(size=(8, 5))
    if spreads[0] * _THINNEST**2 <= spreads[1]:
        along = directions[:, 1] * np.sign(directions[np.abs(directions[:, 1]).argmax(), 1])
        for stations, name, colour in kinds:
            ax.plot(stations.xy @ along - (xy @ along).min(), stations.elevation, ".", c=colour, label=name)
        style.label(ax, "Elevation", f"Distance along the line ({units})", f"Elevation ({units})")
    else:
        some = np.random.default_rng(0).permutation(len(xy))[:_MOST_CONTOURED]
        contours = ax.tricontourf(*xy[some].T, heights[some], levels=14, cmap="YlOrBr")
        style.add_scale(contours, ax, f"Elevation ({units})")
        for stations, name, colour in kinds:
            size = float(np.clip(80 / np.sqrt(len(xy)), 0.1, 3))
            ax.plot(*stations.xy.T, ".", markersize=size, color=colour, label=name, rasterized=True)
        ax.set_aspect("equal", adjustable="datalim")
        ax.ticklabel_format(style="plain", useOffset=False)
        ax.locator_params(nbins=5)
        style.label(ax, "Elevation", f"x ({units})", f"y ({units})")
    for handle in ax.legend(loc="upper right", fontsize=9, framealpha=0.92).get_lines():
        handle.set_markersize(8)
    return figure
