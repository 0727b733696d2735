"""Pictures seen from above: values by bin, fold, stations, and the rose of offsets and azimuths."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from dmopipe.geometry.grid import Grid
from dmopipe.view.plots import style

_THINNEST = 6  # a map longer than this for its width is stretched across
_ROSE_SECTORS, _ROSE_RINGS = 36, 12


def map_size(panels: int, shape: tuple[int, ...], bin: tuple[float, float]) -> tuple[float, float]:
    """Inches for a row of maps with a colour bar, with little white space above and below."""
    width = style.panel_width(panels)
    height = 3.2 if shape[0] == 1 else np.clip((width - 0.6) * _tallness(shape, bin) + 0.9, 2.4, 5.6)
    return panels * width + 1, float(height)


def draw_bins(
    ax: Axes,
    values: np.ndarray,
    inlines: np.ndarray,
    crosslines: np.ndarray,
    bin: tuple[float, float],
    *,
    title: str,
    **colours: Any,
) -> AxesImage:
    """Values (row, column) in their true proportions, with inlines across the page."""
    extent = (*style.span(crosslines), *style.span(inlines))
    ax.set_facecolor(style.GREY)
    tallness = _tallness(values.shape, bin)
    if np.isnan(values).any():  # smoothing would spread the empty bins over their neighbours
        values, colours = _within_pixels(ax, values, tallness), colours | {"interpolation": "nearest"}
        ax.spines[:].set_position(("outward", 1))  # or the frame would cover the outermost bins
    image = ax.imshow(
        values, origin="lower", extent=extent, aspect="auto", interpolation_stage="data", **colours
    )
    ax.set_box_aspect(tallness)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    style.label(ax, title, "Crossline", "Inline")
    return image


def draw_fold(
    ax: Axes,
    fold: np.ndarray,
    inlines: np.ndarray,
    crosslines: np.ndarray,
    bin: tuple[float, float],
    *,
    most: float,
    title: str,
) -> AxesImage | None:
    """A map on which empty bins are grey; for a line, a curve, which needs no colour bar."""
    most = max(most, 1)
    if len(inlines) > 1:
        filled = np.where(fold > 0, fold, np.nan)
        return draw_bins(ax, filled, inlines, crosslines, bin, title=title, cmap="viridis", vmin=0, vmax=most)
    ax.stairs(fold[0], np.linspace(*style.span(crosslines), len(crosslines) + 1), color=style.BLUE, fill=True)
    ax.set(xlim=style.span(crosslines), ylim=(0, 1.05 * most))
    style.label(ax, title, "Crossline", "Traces in the bin")
    return None


def draw_stations(
    ax: Axes, source: np.ndarray, receiver: np.ndarray, grid: Grid | None, units: str, title: str
) -> None:
    for xy, name, colour in ((receiver, "Receivers", style.BLUE), (source, "Shots", style.RED)):
        stations = np.unique(xy[:, 0].round(1) + 1j * xy[:, 1].round(1))
        size = float(np.clip(200 / np.sqrt(len(stations) + 1), 0.6, 4))
        ax.plot(stations.real, stations.imag, ".", markersize=size, color=colour, label=name, rasterized=True)
    if grid:
        ax.plot(*grid.outline[[0, 1, 2, 3, 0]].T, color=style.INK, linewidth=1.2, label="Bin grid")
    finish_map(ax, title, units)


def finish_map(ax: Axes, title: str, units: str) -> None:
    """Axes in map coordinates, and a legend of the stations."""
    ax.set_aspect("equal", adjustable="datalim")
    ax.ticklabel_format(style="plain", useOffset=False)
    ax.locator_params(nbins=5)
    station_legend(ax)
    style.label(ax, title, f"x ({units})", f"y ({units})")


def station_legend(ax: Axes) -> None:
    for handle in ax.legend(loc="upper right", fontsize=9, framealpha=0.92).get_lines():
        handle.set_markersize(8)


def draw_spread(separation: np.ndarray, units: str) -> Figure:
    """The rose of source-to-receiver vectors (n, 2), beside the histogram of their lengths."""
    figure, (flat, bars) = style.new_figure(1, 2, size=(11, 4.4))
    flat.remove()
    rose: Any = figure.add_subplot(flat.get_subplotspec(), projection="polar")
    offset = np.hypot(*separation.T)
    rings = np.linspace(0, max(offset.max(), 1), _ROSE_RINGS + 1)
    # Sectors are centred on north and east, along which many surveys have most of their traces.
    half = np.pi / _ROSE_SECTORS
    spokes = np.linspace(0, 2 * np.pi, _ROSE_SECTORS + 1)
    counts = np.histogram2d(offset, (np.arctan2(*separation.T) + half) % (2 * np.pi), (rings, spokes))[0]
    share = np.where(counts > 0, 100 * counts / len(offset), np.nan)
    mesh = rose.pcolormesh(spokes - half, rings, share, cmap="YlGnBu", vmin=0)
    rose.set(theta_zero_location="N", theta_direction=-1, rlabel_position=22.5)
    rose.yaxis.set_major_locator(MaxNLocator(4))
    rose.yaxis.set_major_formatter(f"{{x:g}} {units}")
    rose.tick_params(labelsize=9)
    for text in rose.get_yticklabels():
        text.set_bbox({"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1})
    style.label(rose, "Offset and azimuth, from shot to receiver")
    style.add_scale(mesh, rose, "Traces (%)")
    percent = np.full(len(offset), 100 / len(offset))
    bars.hist(offset, 40, range=(0, rings[-1]), weights=percent, color=style.BLUE)
    style.label(bars, "Offsets", f"Offset ({units})", "Traces (%)")
    return figure


def _within_pixels(ax: Axes, values: np.ndarray, tallness: float) -> np.ndarray:
    """Cells no smaller than a pixel, each the mean of its filled bins, so that a lone bin still shows."""
    box = ax.get_window_extent()
    width = 0.7 * min(box.width, box.height / tallness)  # the colour bar has yet to take its room
    sums, counts = np.nan_to_num(values), np.isfinite(values).astype(int)
    for axis, pixels in enumerate((width * tallness, width)):
        cells = int(np.clip(pixels, 1, values.shape[axis]))
        starts = np.arange(cells) * values.shape[axis] // cells
        sums, counts = (np.add.reduceat(array, starts, axis) for array in (sums, counts))
    return sums / np.where(counts, counts, np.nan)


def _tallness(shape: tuple[int, ...], bin: tuple[float, float]) -> float:
    return float(np.clip(shape[0] * bin[1] / (shape[1] * bin[0]), 1 / _THINNEST, _THINNEST))
