"""Semblance, gathers and constant-velocity stacks at one place: a row without DMO above a row with it."""

from dataclasses import dataclass, replace

import numpy as np
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from dmopipe.view.plots.style import BLUE, INK, RED, draw_section, label, new_figure, shared_clip

_ROWS = ("without DMO", "with DMO")
_STACKS = 7


@dataclass(frozen=True)
class Curves:
    """The velocities of the place."""

    times: np.ndarray
    start: np.ndarray
    picks: np.ndarray
    errors: np.ndarray  # shares of the picks; infinite if there are none
    events: np.ndarray  # records with a time and a velocity
    etas: np.ndarray | None = None  # effective
    eta_errors: np.ndarray | None = None  # if eta was scanned for


@dataclass(frozen=True)
class Panels:
    """One row of the picture."""

    times: np.ndarray
    velocities: np.ndarray
    semblance: np.ndarray  # (time, velocity)
    offsets: np.ndarray
    gather: np.ndarray  # (offset, time)
    crosslines: np.ndarray
    speeds: np.ndarray
    stacks: np.ndarray  # (speed, crossline, time)


Pair = tuple[Panels, Panels]


def draw_velan(
    plain: Panels | None, corrected: Panels | None, curves: Curves, *, title: str, warning: str, units: str
) -> Figure:
    """Either row is None if it has no traces."""
    widths = [3, 2, *[1] * _STACKS, *([] if curves.etas is None else [1.6])]
    figure, axes = new_figure(2, len(widths), size=(14, 9), sharey=True, width_ratios=widths)
    # Fixed margins, since fitting them to so many axes takes longer than drawing.
    figure.set_layout_engine("none")
    axes[0, 0].get_gridspec().update(left=0.05, right=0.99, top=0.93, bottom=0.135, wspace=0.08, hspace=0.22)
    for ax in axes.flat:
        ax.set_position(ax.get_subplotspec().get_position(figure))
    figure.suptitle(title if corrected else f"{title}: no traces here", color=INK, x=0.01, y=0.99, ha="left")
    figure.text(0.99, 0.99, warning, color=RED, ha="right", va="top", size="large")
    if not corrected:
        return figure
    if curves.etas is not None:
        _draw_eta(axes[:, -1], curves.times, curves.etas, curves.eta_errors)
        axes = axes[:, :-1]
    # DMO fills bins that hold no midpoint.
    blank = {name: 0 * getattr(corrected, name) for name in ("semblance", "gather", "stacks")}
    both = (plain or replace(corrected, **blank), corrected)
    scales = (
        (_draw_semblance(axes[:, 0], both, curves, units), axes[1, :1], "Semblance"),
        (_draw_gathers(axes[:, 1], both, units), axes[1, 1:2], "Balanced gather"),
        (_draw_stacks(axes[:, 2:], both, units), axes[1, 2:], "Stack of balanced traces"),
    )
    for image, group, name in scales:
        left, right = group[0].get_position().x0, group[-1].get_position().x1
        bar = figure.add_axes((left + 0.01, 0.055, right - left - 0.02, 0.015))
        figure.colorbar(image, cax=bar, orientation="horizontal", label=name)
    return figure


def stacking_velocities(curves: Curves) -> np.ndarray:
    """Even steps through a typical pick, from below the picks to where dip pushes them without DMO."""
    times = curves.events["time"] if len(curves.events) else curves.times
    picks = np.interp(times, curves.times, curves.picks)
    step = (1.4 * picks.max() - 0.8 * picks.min()) / (_STACKS - 1)
    rounding = 10 ** np.floor(np.log10(step)) / 2
    step, typical = rounding * np.rint(step / rounding), np.rint(np.median(picks) / 10) * 10
    below = min(np.rint((typical - 0.8 * picks.min()) / step), (typical - 1) // step)
    return typical + step * (np.arange(_STACKS) - below)


def _draw_semblance(axes: np.ndarray, both: Pair, curves: Curves, units: str) -> QuadMesh:
    top = max(0.1, *(row.semblance.max() for row in both))
    for ax, row, name in zip(axes, both, _ROWS, strict=True):
        mesh = ax.pcolormesh(
            row.velocities, row.times, row.semblance, cmap="Greys", vmin=0, vmax=top, rasterized=True
        )
        ax.set_xlim(row.velocities[[0, -1]])
        ax.plot(curves.start, curves.times, "--", color=BLUE, linewidth=1, label="Start")
        if np.isfinite(curves.errors).all():
            events, bounds = curves.events, curves.picks * (1 + np.outer((-1, 1), curves.errors))
            ax.plot(curves.picks, curves.times, color=RED, linewidth=1.2, label="Picks")
            ax.fill_betweenx(curves.times, *bounds, color=RED, alpha=0.15, linewidth=0, label="Error")
            ax.plot(events["velocity"], events["time"], "o", color=RED, mfc="white", ms=4, label="Events")
        label(ax, f"Semblance {name}", f"Velocity ({units}/s)", "Time (s)")
    ax.legend(loc="upper right", fontsize=8)
    return mesh


def _draw_eta(axes: np.ndarray, times: np.ndarray, etas: np.ndarray, errors: np.ndarray | None) -> None:
    above, ax = axes
    above.set_visible(False)
    ax.plot(etas, times, color=RED, linewidth=1.2)
    if errors is not None and np.isfinite(errors).all():
        ax.fill_betweenx(times, etas - errors, etas + errors, color=RED, alpha=0.15, linewidth=0)
    ax.axvline(0, color=INK, linestyle=":", linewidth=1)
    ax.set_xlim(min(etas.min(), 0) - 0.08, max(etas.max(), 0) + 0.08)
    label(ax, "Effective eta", "Eta", "")


def _draw_gathers(axes: np.ndarray, both: Pair, units: str) -> AxesImage:
    clip = shared_clip(*(row.gather for row in both))
    for ax, row, name in zip(axes, both, _ROWS, strict=True):
        offsets = np.linspace(row.offsets[0], row.offsets[-1], 200)  # the classes are uneven
        gather = row.gather[np.abs(offsets[:, None] - row.offsets).argmin(axis=1)]
        xlabel = f"Offset ({units})"
        image = draw_section(ax, gather, offsets, row.times, clip=clip, xlabel=xlabel, title=f"Gather {name}")
    return image


def _draw_stacks(axes: np.ndarray, both: Pair, units: str) -> AxesImage:
    clip = shared_clip(*(row.stacks for row in both), percentile=99.9)
    for group, row, name in zip(axes, both, _ROWS, strict=True):
        for ax, stack, speed in zip(group, row.stacks, row.speeds, strict=True):
            title = f"{speed:.0f} {units}/s"
            image = draw_section(ax, stack, row.crosslines, row.times, clip=clip, xlabel="", title=title)
            ax.locator_params(axis="x", nbins=2, integer=True)
        group[_STACKS // 2].set_xlabel(f"Crossline, in constant-velocity stacks {name}", color=INK)
    return image
