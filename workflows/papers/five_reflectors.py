"""Hale and Artley's model: v = 1.5 + 0.8 z km/s, with five flat segments and dips of 30 to 90 degrees."""

from dataclasses import replace

import numpy as np

from dmopipe.engines.choice import make_engine
from dmopipe.geometry.classes import Classes
from dmopipe.geometry.sampling import Sampling
from dmopipe.geometry.window import Window
from dmopipe.operators.squeezed import Squeezed
from dmopipe.processing.nmo import Moveout
from dmopipe.synthetic import Line, Medium, Plane, Synthetic
from dmopipe.view.plots.style import draw_section, new_figure
from tests.support import bin_centres, imaging_of, measure

OFFSETS = np.arange(100, 3001, 100)
FLAT = tuple(Plane(time) for time in (0.5, 0.8, 1.1, 1.4, 1.7))
DIPPING = Plane(0.95, 30), Plane(1.55, 45), Plane(2.0, 60), Plane(2.35, 75), Plane(2.7, 90)
SURVEY = Synthetic(
    Line(360, 12.5, tuple(OFFSETS)), Medium(1500, 0.8), FLAT + DIPPING, Sampling(0, 0.008, 420), 15
)
BATCHES = list(SURVEY.batches())
MIDDLE = 180
CENTRE = bin_centres(SURVEY.grid)[0, MIDDLE]


def recorded():
    half = np.c_[OFFSETS / 2, 0 * OFFSETS]
    return SURVEY.record(CENTRE - half, CENTRE + half)


def gather(operator, engine="slice", squeeze=None):
    """The middle gather (offset, time) after NMO and DMO of the whole line, and muted again."""
    imaging = imaging_of(SURVEY, operator, classes=Classes(tuple(range(50, 3051, 100))))
    if squeeze:
        imaging = replace(imaging, operator=Squeezed(imaging.operator.velocity, squeeze))
    window = Window(range(1), range(MIDDLE, MIDDLE + 1), range(SURVEY.sampling.count))
    mute = Moveout(imaging).live(recorded(), SURVEY.sampling.times())
    return make_engine(engine, imaging).run(window, BATCHES)[0, 0] * mute


def residuals(traces):
    """By how much the reflections of 60, 75 and 90 degrees are late at the farthest offset."""
    search = replace(SURVEY, frequency=8)  # looks 150 ms to each side
    return (
        ", ".join(f"{measure(search, plane, traces[-1], xy=CENTRE).shift:+.0f}" for plane in DIPPING[2:])
        + " ms"
    )


def draw(gathers):
    figure, axes = new_figure(1, len(gathers), size=(2.5 * len(gathers), 5), sharey=True)
    for ax, (title, traces) in zip(axes, gathers.items(), strict=True):
        draw_section(
            ax,
            traces,
            OFFSETS / 1000,
            SURVEY.sampling.times(),
            clip=1,
            xlabel="Offset (km)",
            title=title,
            smooth=False,
        )
    return figure
