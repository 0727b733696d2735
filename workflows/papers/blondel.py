"""Blondel, Speed and precision of dip moveout: Figures 2 to 14 of part I, and 3 to 5 of part II.

Usage: python workflows/papers/blondel.py [FOLDER]
"""

from dataclasses import replace

import numpy as np
from common import compare, keep, plot_legend
from scipy.signal import hilbert

from dmopipe.engines.choice import make_engine
from dmopipe.engines.reference.blondel.spiral import busy_bins, spiral_path
from dmopipe.engines.reference.blondel.steps import time_spread
from dmopipe.geometry.classes import Classes
from dmopipe.geometry.sampling import Sampling
from dmopipe.operators.weights import WEIGHTS
from dmopipe.processing.divergence import undo_spreading
from dmopipe.processing.migration import PhaseShift
from dmopipe.synthetic import Diffractor, Land, Line, Medium, Plane, Synthetic
from dmopipe.view.plots.style import INK, draw_section, label, new_figure, shared_clip
from tests.engines.impulses import BIN, SAMPLING, centred_imaging, impulse_response, wavelet
from tests.engines.reference.hale import fourier_dmo
from tests.processing.focus import focus
from tests.support import bin_centres, image_of, imaging_of, measure, relative_rms, whole_window

X, TIMES, HALF_OFFSET = BIN * (np.arange(161) - 80), SAMPLING.times(), 600.0
IMPULSES = wavelet(0.6) + wavelet(0.8) + wavelet(1.0)
ONE_TRACE = centred_imaging((1, len(X)), 2 * HALF_OFFSET)


def impulse_responses(axes):
    responses = {
        name: impulse_response(name, ONE_TRACE, IMPULSES)[0] for name in ("spiral", "pyramid", "slice")
    }
    responses["Hale's integral"] = fourier_dmo(np.outer(X == 0, IMPULSES), TIMES, BIN, HALF_OFFSET)
    for ax, (name, response) in zip(axes, responses.items(), strict=True):
        clip = shared_clip(*responses.values(), percentile=99.7)
        draw_section(ax, response, X, TIMES, clip=clip, xlabel="Distance (m)", title=f"Impulses: {name}")
        ax.set(xlim=(-600, 600), ylim=(1.1, 0.25))


def weights_against_fourier(ax):
    section = np.outer(X == 0, wavelet(frequency=15))
    picked = np.abs(hilbert(fourier_dmo(section, TIMES, BIN, HALF_OFFSET))).max(axis=1)
    near = (X >= 0) & (X <= 0.5 * HALF_OFFSET)
    alpha, picked = X[near] / HALF_OFFSET, picked[near] / picked[X == 0]
    ax.plot(alpha, picked, "o", color=INK, ms=3, label="f-k, picked")
    for name, verdict in (("black", "close"), ("beasley", "close"), ("gardner", "further")):
        weight = WEIGHTS[name](ONE_TRACE.operator, alpha, 1.0) * (1 - alpha**2) ** 0.25
        ax.plot(alpha, weight, label=name.title())
        compare(
            f"Rule 1: {name}, largest miss of f-k to x/h = 0.5",
            f"{np.abs(weight / picked - 1).max():.1%}",
            verdict,
        )
    label(ax, "Rule 1: weights", "x / h", "Amplitude over the apex's")
    plot_legend(ax)


def flat_events(ax):
    ax.plot(IMPULSES, TIMES, color=INK)
    for place, name in enumerate(WEIGHTS, 1):
        summed = impulse_response("pyramid", replace(ONE_TRACE, weight=name), IMPULSES)[0].sum(axis=0)
        ax.plot(summed + 2 * place, TIMES)
        verdict = "artifacts" if name == "beasley" else "restored"
        compare(
            f"Rule 2: {name}, rms change of a flat event", f"{relative_rms(summed, IMPULSES):.1%}", verdict
        )
    ax.set(xticks=range(0, 8, 2), xticklabels=["Input", *map(str.title, WEIGHTS)], ylim=(1.1, 0.25))
    label(ax, "Rule 2: responses summed over x", y="Time (s)")


def spread_and_loads(axes):
    times = np.linspace(0, 8, 8001)
    spread = time_spread(times, 1.0)
    load = np.cumsum(spread) / np.arange(1, len(times) + 1) / np.maximum.accumulate(np.maximum(spread, 1e-9))
    compare("Largest time spread over tm (mu)", f"{spread.max():.6f}", "0.300283")
    compare("Load of time slices, 4 s and tm = 1 s", f"{load[4000]:.1%}", "70 %")
    compare("Load of time slices at best", f"{load[200:].max():.1%}", "80 %")
    for crossing in (0.5, 1, 2):
        axes[0].plot(times, time_spread(times, crossing), label=f"tm = {crossing} s")
    label(axes[0], "Time spread", "NMO time (s)", "Rise of the operator (s)")
    plot_legend(axes[0])
    axes[1].plot(times[200:], 100 * load[200:])
    label(axes[1], "Load of time slices, tm = 1 s", "Trace length (s)", "Busy (%)")

    turns, angles = np.arange(1, 41), np.radians(np.arange(5, 90, 10))
    directions = np.c_[np.sin(angles), np.cos(angles)]
    busy = [
        np.mean([len(busy_bins(spiral_path(n, False), np.zeros(2), n * way)[1]) for way in directions])
        for n in turns
    ]
    shares = busy / (2 * turns + 1) ** 2
    axes[2].plot(turns, 100 * shares)
    label(axes[2], "Load of the spiral", "Half offset (bins)", "Busy (%)")
    for ax in axes[1:]:
        ax.set_ylim(0, 100)
    compare(
        "Load of the spiral, 1 and 2 turns", f"{shares[0]:.0%}, {shares[1]:.0%}", "30 %, in a small sketch"
    )
    land = Synthetic(Land((8, 8), 25, 2000), Medium(3000), ())
    share = make_engine("spiral", imaging_of(land)).busy_share(*land.positions())
    compare("Load of the spiral on land, 2 km in 25 m bins", f"{share:.1%}", "worse")


def planes_with_a_trend():
    """Every plane's reflectivity doubles from zero to the longest offset, and fades as 1 / distance."""
    offsets, planes = np.arange(100, 1301, 100), (Plane(1.5), Plane(0.7, 15), Plane(1.05, 30))
    line = Synthetic(Line(161, 12.5, tuple(offsets)), Medium(2500), planes, Sampling(0, 0.004, 480))
    source, receiver = line.positions()
    traces = line.record(source, receiver)
    amplitude = sum(
        replace(line, events=(plane,)).record(source, receiver).amplitude
        * ((1 + traces.offset / offsets[-1]) / (2500 * line.times(plane, source, receiver)))[:, None]
        for plane in planes
    )
    figure, axes = new_figure(1, 3, size=(11, 3.8))
    for ax, operator, title in zip(axes, ("none", "ellipse"), ("NMO", "NMO and DMO"), strict=False):
        imaging = imaging_of(line, operator, classes=Classes(tuple(range(50, 1351, 100))))
        batches = undo_spreading([replace(traces, amplitude=amplitude.astype("f4"))], imaging)
        gathers = make_engine("slice", imaging).run(whole_window(imaging), batches)
        draw_section(
            ax,
            gathers[0, 80],
            offsets,
            line.sampling.times(),
            clip=2,
            xlabel="Offset (m)",
            title=title,
            smooth=False,
        )
        ax.set_ylim(1.7, 0.5)
    true = 1 + offsets / offsets[-1]
    axes[2].plot(offsets, true, color=INK, label="true")
    for plane in planes:
        peaks = np.array(
            [measure(line, plane, gathers[:, :, n], radius=20).peak for n in range(len(offsets))]
        )
        axes[2].plot(offsets, peaks, "o", ms=3, label=f"{plane.dip:g} degrees")
        compare(
            f"Rule 3: {plane.dip:g} degrees, largest miss of the trend",
            f"{np.abs(peaks / true - 1).max():.1%}",
            "kept, but at near offsets",
        )
    label(axes[2], "Rule 3: peaks after DMO", "Offset (m)", "Peak")
    plot_legend(axes[2])
    return figure


def three_flows():
    points = Diffractor(0.35, -600), Diffractor(0.55, 500), Diffractor(0.75, -300), Diffractor(0.95, 200)
    events = (*points, Plane(0.45), Plane(1.1), Plane(0.85, 45))
    line = Synthetic(
        Line(321, 12.5, tuple(range(100, 1601, 100))), Medium(1500, 2.0), events, Sampling(0, 0.004, 450)
    )
    migration = PhaseShift(line.grid, line.sampling, line.medium.function())
    x = bin_centres(line.grid)[0, :, 0] - line.centre[0]
    ideal = migration(image_of(replace(line, layout=replace(line.layout, offsets=(0,))), "none"))
    figure, axes = new_figure(1, 3, size=(11, 4), sharey=True)
    verdicts = {"ellipse": "unfocused", "shifted": "better focused", "exact": "well imaged"}
    for ax, (operator, verdict) in zip(axes, verdicts.items(), strict=True):
        image = migration(image_of(line, operator))
        draw_section(
            ax,
            image[0, :, 0],
            x,
            line.sampling.times(),
            clip=4,
            xlabel="Midpoint (m)",
            title=f"Migrated after {operator}",
        )
        ax.set(xlim=(-900, 900), xticks=(-500, 0, 500), ylim=(1.25, 0.2))
        found = [focus(line, point, image) for point in points]
        heights = [
            height / focus(line, point, ideal)[1] for point, (_, height) in zip(points, found, strict=True)
        ]
        compare(
            f"Foci after {operator}, over those of zero offset",
            " ".join(f"{h:.2f}" for h in heights),
            verdict,
        )
        miss = np.abs([miss for miss, _ in found]).max(axis=0)
        compare(f"Largest miss after {operator}", f"{miss[1]:.1f} bins, {miss[2]:.1f} samples", "-")
    return figure


figure, axes = new_figure(2, 3, size=(10, 5.6))
impulse_responses(axes.flat[:4])
weights_against_fourier(axes[1, 1])
flat_events(axes[1, 2])
keep(figure, "blondel-operator")
keep(planes_with_a_trend(), "blondel-planes")
figure, axes = new_figure(1, 3, size=(11, 3.2))
spread_and_loads(axes)
keep(figure, "blondel-load")
keep(three_flows(), "blondel-flows")
