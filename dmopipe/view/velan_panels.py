"""Semblance, gathers and constant-velocity stacks at one place: a row without DMO above a row with it."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure

from dmopipe.analysis.semblance import Gathers, constant_velocity_stacks, velocity_spectrum
from dmopipe.pipeline.velan import Picked, scanned_velocities
from dmopipe.view.style import BLUE, INK, RED, add_scale, draw_section, label, new_figure, shared_clip

_STACKS = 7
_SEMBLANCE_BINS = 4  # either side of the place


def draw_velan(picked: Picked, place: int, plain: Gathers | None, corrected: Gathers | None) -> Figure:
    """`plain` and `corrected` hold the bins of one inline around the place, without and with DMO."""
    grid, units = picked.job.imaging.grid, picked.job.survey.units
    figure, axes = new_figure(
        2, 2 + _STACKS, size=(14, 9), sharey=True, width_ratios=[3, 2, *[1] * _STACKS], squeeze=False
    )
    inline, crossline = picked.numbers[place]
    figure.suptitle(
        f"Velocity analysis at inline {inline}, crossline {crossline}", color=INK, x=0.01, ha="left"
    )
    rows = [
        (name, gathers, row)
        for name, gathers, row in zip(("without DMO", "with DMO"), (plain, corrected), axes, strict=True)
        if gathers
    ]
    if not rows:  # the traces of this place lie on the inlines beside it
        return figure
    columns = picked.panel(place).columns
    middle, speeds = columns.index(picked.bins[place, 1]), _stacking_velocities(picked, place)
    clip = shared_clip(*(gathers.amplitude[middle] for _, gathers, _ in rows))
    for name, gathers, row in rows:
        near = gathers.amplitude[max(middle - _SEMBLANCE_BINS, 0) : middle + _SEMBLANCE_BINS + 1]
        mesh = _draw_semblance(row[0], replace(gathers, amplitude=near), picked, place)
        label(row[0], f"Semblance {name}", f"Velocity ({units}/s)", "Time (s)")

        times = gathers.sampling.times()
        offsets = np.linspace(gathers.offsets[0], gathers.offsets[-1], 200)
        nearest = np.abs(offsets[:, None] - gathers.offsets).argmin(axis=1)
        gather = gathers.amplitude[middle, nearest]
        draw_section(
            row[1], gather, offsets, times, clip=clip, xlabel=f"Offset ({units})", title=f"Gather {name}"
        )

        for ax, speed, stack in zip(row[2:], speeds, constant_velocity_stacks(gathers, speeds), strict=True):
            title = f"{speed:.0f} {units}/s"
            image = draw_section(
                ax, stack, grid.crosslines[columns], times, clip=clip, xlabel="", title=title
            )
            ax.locator_params(axis="x", nbins=2, integer=True)
        row[2 + _STACKS // 2].set_xlabel(f"Crossline, in constant-velocity stacks {name}", color=INK)
    rows[-1][2][0].legend(loc="upper right", fontsize=8)
    figure.colorbar(mesh, ax=axes[:, 0], location="bottom", aspect=25, pad=0.01, label="Semblance")
    add_scale(image, axes)
    return figure


def _draw_semblance(ax: Axes, gathers: Gathers, picked: Picked, place: int) -> QuadMesh:
    spectrum = velocity_spectrum(gathers, scanned_velocities(picked.job))
    mesh = ax.pcolormesh(
        spectrum.velocities, spectrum.times, spectrum.semblance, cmap="Greys", vmin=0, vmax=1, rasterized=True
    )
    events = picked.events[place]
    ax.plot(picked.start[place], picked.times, "--", color=BLUE, linewidth=1, label="Start")
    ax.plot(picked.velocities[place], picked.times, color=RED, linewidth=1.2, label="Picks")
    ax.plot(
        events["velocity"],
        events["time"],
        "o",
        color=RED,
        markerfacecolor="white",
        markersize=4,
        label="Events",
    )
    return mesh


def _stacking_velocities(picked: Picked, place: int) -> np.ndarray:
    """Even steps that span the picks, go on to where dip would push them without DMO, and hold a typical one."""
    events = picked.events[place]
    picks = np.interp(events["time"] if len(events) else picked.times, picked.times, picked.velocities[place])
    step = (1.4 * picks.max() - 0.8 * picks.min()) / (_STACKS - 1)
    rounding = 10 ** np.floor(np.log10(step)) / 2
    step, typical = rounding * np.rint(step / rounding), np.rint(np.median(picks) / 10) * 10
    below = min(np.rint((typical - 0.8 * picks.min()) / step), (typical - 1) // step)
    return typical + step * (np.arange(_STACKS) - below)
