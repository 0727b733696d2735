"""A statics table and its elevations: maps of the stations, or profiles if they lie along a line."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter
from scipy.spatial import KDTree

from dmopipe.processing.statics.residual import smooth_trend
from dmopipe.processing.statics.stations import StaticsTable, Stations
from dmopipe.view.plots import style
from dmopipe.view.plots.maps import finish_map, station_legend

Distance = Callable[[np.ndarray], np.ndarray]

_THINNEST = 12  # length over width of the stations, from which they are drawn as a line
_MOST_CONTOURED = 30_000  # stations
_TREND_STATIONS = 8  # station intervals between the knots of the smooth part
_MOST_KNOTS = 100  # along the survey
_KINDS = (("Shots", style.RED), ("Receivers", style.BLUE))
_GAIN_TICKS = (0.01, 0.1, 0.25, 0.5, 0.7, 1, 1.4, 2, 4, 10, 100)


@dataclass(frozen=True)
class _Quantity:
    """One column of maps, or one profile."""

    title: str
    unit: str
    values: list[np.ndarray]  # of the shots, and of the receivers
    colours: str
    scale: Normalize

    @property
    def is_gain(self) -> bool:
        return isinstance(self.scale, LogNorm)


def draw_statics(table: StaticsTable, units: str) -> Figure:
    """Elevations where they are known, statics, their short-wavelength part, and gains."""
    kinds = table.sources, table.receivers
    xy = np.concatenate([stations.xy for stations in kinds])
    quantities = _quantities(kinds, units, float(np.ptp(xy, axis=0).max()))
    if distance := _along_line(xy):
        figure = _profiles(kinds, quantities, units, distance)
    else:
        figure = _maps(kinds, quantities, units)
    title = "A positive static moves events later"
    if table.datum is not None:
        title += f"; datum {table.datum:g} {units}"
    if table.replacement_velocity is not None:
        title += f"; replacement velocity {table.replacement_velocity:g} {units}/s"
    figure.suptitle(title, fontsize=10, color=style.INK)
    return figure


def draw_elevations(table: StaticsTable, units: str) -> Figure:
    """Of a table in which every station has an elevation."""
    kinds = (table.receivers, "Receivers", style.BLUE), (table.sources, "Shots", style.RED)
    xy = np.concatenate([stations.xy for stations, *_ in kinds])
    figure, ax = style.new_figure(size=(8, 5))
    if distance := _along_line(xy):
        for stations, name, colour in kinds:
            ax.plot(distance(stations.xy), stations.elevation, ".", c=colour, label=name)
        style.label(ax, "Elevation", f"Distance along the line ({units})", f"Elevation ({units})")
        station_legend(ax)
        return figure
    heights = np.concatenate([stations.elevation for stations, *_ in kinds])
    some = np.random.default_rng(0).permutation(len(xy))[:_MOST_CONTOURED]
    contours = ax.tricontourf(*xy[some].T, heights[some], levels=14, cmap="YlOrBr")
    style.add_scale(contours, ax, f"Elevation ({units})")
    size = float(np.clip(80 / np.sqrt(len(xy)), 0.1, 3))
    for stations, name, colour in kinds:
        ax.plot(*stations.xy.T, ".", markersize=size, color=colour, label=name, rasterized=True)
    finish_map(ax, "Elevation", units)
    return figure


def _along_line(xy: np.ndarray) -> Distance | None:
    """The distance of any positions along the line that these stations form, if they form one."""
    centred = xy - xy.mean(axis=0)
    spreads, directions = np.linalg.eigh(centred.T @ centred)
    if spreads[0] * _THINNEST**2 > spreads[1]:
        return None
    along = directions[:, 1] * np.sign(directions[np.abs(directions[:, 1]).argmax(), 1])
    return lambda places: places @ along - (xy @ along).min()


def _quantities(kinds: tuple[Stations, Stations], units: str, extent: float) -> list[_Quantity]:
    def spanning(values: list[np.ndarray]) -> Normalize:
        low, high = np.nanpercentile(np.concatenate(values), [0.2, 99.8])
        return Normalize(low - 0.5, high + 0.5)

    receivers = kinds[1].xy
    interval = np.median(KDTree(receivers).query(receivers, 2)[0][:, 1]) if len(receivers) > 1 else 1.0
    knots = float(f"{max(_TREND_STATIONS * interval, extent / _MOST_KNOTS, 1):.1g}")
    elevations, statics = [each.elevation for each in kinds], [1e3 * each.static for each in kinds]
    short = [
        static - smooth_trend(each.xy / knots, static, np.ones(len(static)))
        for each, static in zip(kinds, statics, strict=True)
    ]
    gains = [np.where(each.gain, np.abs(each.gain), np.nan) for each in kinds]
    largest = max(style.shared_clip(*short), 1)
    ratio = np.exp(max(style.shared_clip(*map(np.log, gains)) * np.any(np.concatenate(gains) != 1), 0.4))
    short_title = f"Static, wavelengths under {2 * knots:g} {units}"
    found = [
        _Quantity("Static", "ms", statics, "viridis", spanning(statics)),
        _Quantity(short_title, "ms", short, "coolwarm", Normalize(-largest, largest)),
        _Quantity("Gain", "Multiplier", gains, "Spectral_r", LogNorm(1 / ratio, ratio)),
    ]
    if np.isfinite(np.concatenate(elevations)).any():
        found.insert(0, _Quantity("Elevation", units, elevations, "cividis", spanning(elevations)))
    return found


def _maps(kinds: tuple[Stations, Stations], quantities: list[_Quantity], units: str) -> Figure:
    xy = np.concatenate([stations.xy for stations in kinds])
    width, height = np.ptp(xy, axis=0)
    size = 3.3 * len(quantities) + 1.2, 2 * 3.2 * float(np.clip(height / width, 0.4, 1.4)) + 1.8
    figure, axes = style.new_figure(2, len(quantities), size=size, sharex=True, sharey=True)
    for column, quantity in zip(axes.T, quantities, strict=True):
        for ax, stations, values, (name, _) in zip(column, kinds, quantity.values, _KINDS, strict=True):
            area = float(np.clip(12_000 / len(values), 0.3, 40))
            colours: dict[str, Any] = {"cmap": quantity.colours, "norm": quantity.scale}
            dots = ax.scatter(*stations.xy.T, area, values, lw=0, rasterized=True, **colours)
            ax.set_aspect("equal")
            ax.ticklabel_format(style="plain", useOffset=False)
            ax.locator_params(nbins=3)
            style.label(ax, quantity.title if ax is column[0] else "", f"x ({units})", f"{name}: y ({units})")
            ax.label_outer()
            if quantity.is_gain and _mark_faults(ax, stations, stations.xy, name):
                ax.legend(loc="upper right", fontsize=8, framealpha=0.9)
        bar = figure.colorbar(dots, ax=column, location="bottom", shrink=0.85, pad=0.02, label=quantity.unit)
        bar.ax.tick_params(labelsize=9)
        if quantity.is_gain:
            _tick_gains(bar.ax.xaxis)
    return figure


def _profiles(
    kinds: tuple[Stations, Stations], quantities: list[_Quantity], units: str, distance: Distance
) -> Figure:
    figure, axes = style.new_figure(len(quantities), size=(10, 1.9 * len(quantities) + 0.8), sharex=True)
    for ax, quantity in zip(axes, quantities, strict=True):
        for stations, values, (name, colour) in zip(kinds, quantity.values, _KINDS, strict=True):
            along = distance(stations.xy)
            order = np.argsort(along)
            ax.plot(along[order], values[order], ".-", color=colour, linewidth=0.7, markersize=4, label=name)
            if quantity.is_gain:
                _mark_faults(ax, stations, np.column_stack([along, np.nan_to_num(values, nan=1)]), name)
        ax.grid(color=style.GREY, linewidth=0.5)
        style.label(ax, quantity.title, f"Distance along the line ({units})", quantity.unit)
        ax.label_outer()
    low, high = axes[-1].get_ylim()
    axes[-1].set(yscale="log", ylim=(min(max(low, 0.01), 0.6), max(high, 1.6)))
    _tick_gains(axes[-1].yaxis)
    figure.legend(*axes[-1].get_legend_handles_labels(), loc="outside lower center", ncols=6, fontsize=9)
    return figure


def _mark_faults(ax: Axes, stations: Stations, places: np.ndarray, name: str) -> bool:
    """Ring the reversed stations and cross out the killed ones. Returns whether there are any."""
    for fault, rows, marker in (("reversed", stations.gain < 0, "o"), ("killed", stations.gain == 0, "x")):
        if rows.any():
            text = f"{name} {fault}: {rows.sum():,}"
            ax.plot(*places[rows].T, marker, color=style.INK, fillstyle="none", markersize=7, label=text)
    return bool((stations.gain <= 0).any())


def _tick_gains(axis: Any) -> None:
    low, high = axis.get_view_interval()
    ticks = [tick for tick in _GAIN_TICKS if low <= tick <= high and (high < 3 or tick not in (0.7, 1.4))]
    axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
    axis.set_minor_formatter(NullFormatter())
