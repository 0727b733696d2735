"""Artley (1992), Dip moveout processing for depth-variable velocity: Figures 3 to 10 and Table 1.

Usage: python workflows/papers/artley.py [FOLDER]
"""

import time

import numpy as np
from common import compare, keep, plot_legend
from five_reflectors import BATCHES, SURVEY, draw, gather, residuals

from dmopipe.engines.choice import make_engine
from dmopipe.operators.rays import Layers
from dmopipe.operators.trio import impulse_response
from dmopipe.synthetic import Medium
from dmopipe.view.plots.style import label, new_figure
from tests.support import imaging_of, whole_window


def operator(gradient, nmo_time, offset):
    """One limb of the ray-traced operator in v = 1500 + gradient z, in order of dip."""
    medium = Medium(1500, gradient)
    recorded = np.hypot(nmo_time, offset / medium.rms(nmo_time))
    layers = Layers.of(medium.function(), 1.1 * recorded)
    return impulse_response(layers, recorded, offset, np.linspace(0, 2 / 1500, 500)[:-1])


def cusp(limb):
    return f"{np.degrees(limb.dip[limb.updip.argmax()]):.0f} degrees"


def families():
    panels = {
        "Gradient, at 3 km and 2.5 s": {f"{k:g} /s": (k, 2.5, 3000) for k in (0, 0.2, 0.4, 0.6, 0.8)},
        "Offset, at 0.6 /s and 2.5 s": {f"{x / 1000:g} km": (0.6, 2.5, x) for x in (1000, 2000, 3000)},
        "Time, at 0.6 /s and 3 km": {f"{t:g} s": (0.6, t, 3000) for t in (1.5, 2, 2.5, 3, 3.5)},
    }
    figure, axes = new_figure(1, 3, size=(12, 4))
    for ax, (title, members) in zip(axes, panels.items(), strict=True):
        for name, member in members.items():
            limb = operator(*member)
            ax.plot(np.r_[-limb.updip[::-1], limb.updip], np.r_[limb.time[::-1], limb.time], label=name)
        label(ax, title, "Distance from the midpoint (m)", "Zero-offset time (s)")
        ax.invert_yaxis()
        plot_legend(ax, loc="center left", bbox_to_anchor=(1, 0.5), handlelength=1)
    return figure


def cpu_seconds(name, engine):
    """To stack the line, the operator's tables included. The gathers have compiled the kernels."""
    start, imaging = time.process_time(), imaging_of(SURVEY, name)
    make_engine(engine, imaging).run(whole_window(imaging), BATCHES)
    return time.process_time() - start


keep(families(), "artley-operators")
steep = operator(0.8, 2.4, 3000)
compare("Dip at the cusp, 0.8 /s and 2.4 s", cusp(steep), "105")
compare("Dip at the end of the tail", f"{np.degrees(steep.dip.max()):.0f} degrees", "115")
compare("Dip at the cusp, 0.3 /s and 3.0 s", cusp(operator(0.3, 3.0, 3000)), "about 80")

gathers = {
    "NMO": gather("none"),
    "Ellipse": gather("ellipse"),
    "Squeezed, S = 0.6": gather("squeezed", squeeze=0.6),
    "Exact, by dip": gather("exact", "dip"),
    "Exact, by slice": gather("exact"),
}
keep(draw(gathers), "artley-gathers")
verdicts = ("under-corrected", "slightly so", "flat", "flat")
for name, verdict in zip(list(gathers)[1:], verdicts, strict=True):
    compare(f"{name}: 60, 75, 90 degrees at 3 km", residuals(gathers[name]), verdict)

fourier = min(cpu_seconds("ellipse", "fk") for _ in range(2))  # the first call loads scipy
for name, engine, quoted in (
    ("exact", "dip", "4.2 (8.8 on field data)"),
    ("ellipse", "slice", "-"),
    ("exact", "slice", "-"),
):
    seconds = cpu_seconds(name, engine)
    compare(
        f"CPU of {name} on {engine}, over the ellipse on fk",
        f"{seconds / fourier:.2f} ({seconds:.2f} s)",
        quoted,
    )
