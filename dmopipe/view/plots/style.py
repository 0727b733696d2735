"""What every picture shares: time downward, units on axes, one symmetric amplitude scale."""

import io
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from dmopipe.errors import DmopipeError
from dmopipe.storage.files import File
from dmopipe.storage.urls import Location

FORMATS = ("png", "pdf", "svg", "jpg", "jpeg")
AMPLITUDE_COLOURS = "RdBu_r"
CLIP_PERCENTILE = 99.5
INK = "#22303c"
BLUE = "#2166ac"
PALE_BLUE = "#a9c8e3"
RED = "#b2182b"
GREY = "#d9dde1"


class Picture(Figure):
    """A figure that shows itself in a notebook without pyplot and its global state."""

    def _repr_png_(self) -> bytes:
        return render(self)


def new_figure(
    rows: int = 1, columns: int = 1, *, size: tuple[float, float] = (8, 5), **subplots: Any
) -> tuple[Figure, Any]:
    """A figure of `size` inches and its axes, arranged as `Figure.subplots` arranges them."""
    figure = Picture(figsize=size, dpi=100, layout="constrained")
    axes = figure.subplots(rows, columns, **subplots)
    for ax in figure.axes:
        ax.tick_params(labelsize=9, color=INK)
        ax.spines[:].set(color=INK, linewidth=0.6)
    return figure, axes


def panel_width(panels: int) -> float:
    """Inches for each of several panels in a row."""
    return {1: 8.0, 2: 5.2}.get(panels, 3.8)


def label(ax: Axes, title: str = "", x: str = "", y: str = "") -> None:
    """Titles may hold a user's text, in which a dollar sign is not mathematics."""
    ax.set_title(title, loc="left", fontsize=11, color=INK, parse_math=False)
    ax.set_xlabel(x, fontsize=10, color=INK)
    ax.set_ylabel(y, fontsize=10, color=INK)


def shared_clip(*panels: np.ndarray, percentile: float = CLIP_PERCENTILE) -> float:
    """The amplitude at which all these panels saturate. Mutes and empty bins do not count."""
    sizes = np.abs(np.concatenate([np.ravel(panel) for panel in panels]))
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    return float(np.percentile(sizes, percentile)) if sizes.size else 1.0


def span(centres: np.ndarray) -> tuple[float, float]:
    """The outer edges of evenly spaced cells, first then last."""
    half = (centres[-1] - centres[0]) / (len(centres) - 1) / 2 if len(centres) > 1 else 0.5
    return float(centres[0] - half), float(centres[-1] + half)


def draw_section(
    ax: Axes,
    data: np.ndarray,
    positions: np.ndarray,
    times: np.ndarray,
    *,
    clip: float,
    xlabel: str,
    title: str = "",
    smooth: bool = True,
) -> AxesImage:
    """Draw (trace, time) amplitudes at evenly spaced positions and times. NaN shows as grey."""
    top, bottom = span(times)
    ax.set_facecolor(GREY)
    image = ax.imshow(
        np.asarray(data).T,
        extent=(*span(positions), bottom, top),
        aspect="auto",
        cmap=AMPLITUDE_COLOURS,
        vmin=-clip,
        vmax=clip,
        interpolation="bilinear" if smooth else "nearest",
        interpolation_stage="data",
    )
    place = ax.get_subplotspec()
    label(ax, title, xlabel, "Time (s)" if place is None or place.is_first_col() else "")
    return image


def add_scale(image: Any, axes: Any, name: str = "Amplitude") -> None:
    """One colour bar beside all the axes that share this image's scale."""
    bar = image.figure.colorbar(image, ax=axes, shrink=0.85, aspect=30, pad=0.015)
    bar.set_label(name, fontsize=10, color=INK)
    bar.ax.tick_params(labelsize=9)
    bar.outline.set_linewidth(0.6)


def render(figure: Figure, kind: str = "png", **options: Any) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, **options)
    return buffer.getvalue()


def picture_format(url: Location) -> str:
    """The format that a file's name asks for. Call it before slow work, so that a slip costs nothing."""
    name = str(File(url))
    kind = name.rpartition(".")[2].lower()
    if kind not in FORMATS:
        raise DmopipeError(f"{name} is not a picture's name; end it in .png, .pdf, .svg or .jpg")
    return kind


def save(figure: Figure, url: Location) -> None:
    """Write a figure, whole or not at all, in the format that the name ends in."""
    File(url).write(render(figure, picture_format(url)))
