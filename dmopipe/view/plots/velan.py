"""Semblance, gathers and constant-velocity stacks at one place: a row without DMO above a row with it."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from dmopipe.processing.picking.semblance import Gathers, constant_velocity_stacks, velocity_spectrum
from dmopipe.view.style import BLUE, INK, RED, draw_section, label, new_figure, shared_clip

if TYPE_CHECKING:
    from dmopipe.steps.velan.passes import Picked

Pair = tuple[Gathers, Gathers]

_ROWS = ("without DMO", "with DMO")
_STACKS = 7
_SEMBLANCE_BINS = 4  # either side of the place


def draw_velan(picked: "Picked", place: int, plain: Gathers | None, corrected: Gathers | None) -> Figure:
    """`plain` and `corrected` hold the bins of the place's panel, without and with DMO."""
    figure, axes = new_figure(2, 2 + _STACKS, size=(14, 9), sharey=True, width_ratios=[3, 2, *[1] * _STACKS])
    title = "Velocity analysis at inline {}, crossline {}".format(*picked.numbers[place])
    figure.suptitle(
        title if corrected else f"{title}: no traces on this inline", color=INK, x=0.01, ha="left"
    )
    if picked.doubt:
        figure.text(0.99, 0.995, picked.doubt, color=RED, ha="right", va="top", size="large")
    if not corrected:
        return figure
    # DMO fills bins that hold no midpoint.
    both = (plain or replace(corrected, amplitude=0 * corrected.amplitude), corrected)
    columns = picked.panel(place).columns
    middle = columns.index(picked.bins[place, 1])
    scales = (
        (_draw_semblance(axes[:, 0], both, middle, picked, place), axes[:, 0], 3, "Semblance"),
        (_draw_gathers(axes[:, 1], both, middle, picked.job.survey.units), axes[:, 1], 2, "Gather amplitude"),
        (_draw_stacks(axes[:, 2:], both, picked, place), axes[:, 2:], _STACKS + 0.7, "Stack amplitude"),
    )
    for image, group, width, name in scales:
        figure.colorbar(image, ax=group, location="bottom", aspect=10 * width, pad=0.01, label=name)
    return figure


def _draw_semblance(axes: np.ndarray, both: Pair, middle: int, picked: "Picked", place: int) -> QuadMesh:
    near = slice(max(middle - _SEMBLANCE_BINS, 0), middle + _SEMBLANCE_BINS + 1)
    scanned, events = picked.scanned, picked.events[place]
    spectra = [
        velocity_spectrum(replace(gathers, amplitude=gathers.amplitude[near]), scanned) for gathers in both
    ]
    top = max(0.1, *(spectrum.semblance.max() for spectrum in spectra))
    for ax, spectrum, name in zip(axes, spectra, _ROWS, strict=True):
        mesh = ax.pcolormesh(
            scanned, spectrum.times, spectrum.semblance, cmap="Greys", vmin=0, vmax=top, rasterized=True
        )
        ax.plot(picked.start[place], picked.times, "--", color=BLUE, linewidth=1, label="Start")
        ax.plot(picked.velocities[place], picked.times, color=RED, linewidth=1.2, label="Picks")
        ax.plot(events["velocity"], events["time"], "o", color=RED, mfc="white", markersize=4, label="Events")
        label(ax, f"Semblance {name}", f"Velocity ({picked.job.survey.units}/s)", "Time (s)")
    ax.legend(loc="upper right", fontsize=8)
    return mesh


def _draw_gathers(axes: np.ndarray, both: Pair, middle: int, units: str) -> AxesImage:
    clip = shared_clip(*(gathers.amplitude[middle] for gathers in both))
    for ax, gathers, name in zip(axes, both, _ROWS, strict=True):
        offsets = np.linspace(gathers.offsets[0], gathers.offsets[-1], 200)  # the classes are uneven
        gather = gathers.amplitude[middle, np.abs(offsets[:, None] - gathers.offsets).argmin(axis=1)]
        times, xlabel = gathers.sampling.times(), f"Offset ({units})"
        image = draw_section(ax, gather, offsets, times, clip=clip, xlabel=xlabel, title=f"Gather {name}")
    return image


def _draw_stacks(axes: np.ndarray, both: Pair, picked: "Picked", place: int) -> AxesImage:
    imaging, speeds = picked.job.imaging, _stacking_velocities(picked, place)
    crosslines, times = imaging.grid.crosslines[picked.panel(place).columns], imaging.sampling.times()
    stacks = [constant_velocity_stacks(gathers, speeds) for gathers in both]
    clip = shared_clip(*stacks, percentile=99.9)
    for row, panels, name in zip(axes, stacks, _ROWS, strict=True):
        for ax, panel, speed in zip(row, panels, speeds, strict=True):
            title = f"{speed:.0f} {picked.job.survey.units}/s"
            image = draw_section(ax, panel, crosslines, times, clip=clip, xlabel="", title=title)
            ax.locator_params(axis="x", nbins=2, integer=True)
        row[_STACKS // 2].set_xlabel(f"Crossline, in constant-velocity stacks {name}", color=INK)
    return image


def _stacking_velocities(picked: "Picked", place: int) -> np.ndarray:
    """Even steps through a typical pick, from below the picks to where dip pushes them without DMO."""
    events = picked.events[place]
    picks = np.interp(events["time"] if len(events) else picked.times, picked.times, picked.velocities[place])
    step = (1.4 * picks.max() - 0.8 * picks.min()) / (_STACKS - 1)
    rounding = 10 ** np.floor(np.log10(step)) / 2
    step, typical = rounding * np.rint(step / rounding), np.rint(np.median(picks) / 10) * 10
    below = min(np.rint((typical - 0.8 * picks.min()) / step), (typical - 1) // step)
    return typical + step * (np.arange(_STACKS) - below)
