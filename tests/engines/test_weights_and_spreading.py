"""The three weights, and the gain for spherical spreading."""

from dataclasses import replace

import numpy as np
import pytest

from dmopipe.engines.choice import make_engine
from dmopipe.geometry.sampling import Sampling
from dmopipe.geometry.traces import Traces
from dmopipe.operators.ellipse import Ellipse
from dmopipe.operators.weights import WEIGHTS
from dmopipe.processing.divergence import undo_spreading
from dmopipe.synthetic import Line, Medium, Plane, Synthetic
from dmopipe.velocity.function import VelocityFunction
from tests.support import image_of, imaging_of, measure, whole_window

ALPHA = np.linspace(0, 0.8, 9)
QUOTED = {  # Blondel's eqs. 3 to 5, over their values at the apex
    "beasley": (1 - ALPHA**2) ** -1.5,
    "gardner": (1 - ALPHA**2) ** -0.75,
    "black": (1 + ALPHA**2) * (1 - ALPHA**2) ** -0.75,
}
STEEP = Synthetic(Line(200, 10.0, (1400,)), Medium(2000), (Plane(1.0, 45),), Sampling(0.0, 0.004, 450), 15)


@pytest.mark.parametrize("name", QUOTED)
def test_weights_of_the_ellipse_are_the_quoted_ones(name):
    found = WEIGHTS[name](Ellipse(VelocityFunction.constant(2000)), ALPHA, 1.3)
    np.testing.assert_allclose(found * (1 - ALPHA**2) ** 0.25, QUOTED[name], rtol=1e-5)


@pytest.mark.parametrize("engine", ["slice", "pyramid", "spiral", "fk"])
def test_gardners_weight_lowers_a_plane_as_stationary_phase_predicts(engine):
    black, gardner = (
        measure(STEEP, STEEP.events[0], image_of(STEEP, engine=engine, weight=weight), radius=20).peak
        for weight in ("black", "gardner")
    )
    slope = 2 * np.sin(np.radians(45)) / 2000 * 700 / 1.0  # p h / t0, which equals α / (1 − α²)
    alpha = 2 * slope / (1 + np.sqrt(1 + 4 * slope**2))
    assert gardner / black == pytest.approx(1 / (1 + alpha**2), abs=0.02)


def test_planes_that_fade_with_distance_come_out_with_unit_peak():
    planes = Plane(0.6), Plane(1.1, 40)
    line = Synthetic(Line(120, 12.5, (200, 600, 1000)), Medium(2500), planes, Sampling(0.2, 0.004, 380))
    source, receiver = line.positions()
    amplitude = sum(
        replace(line, events=(plane,)).record(source, receiver).amplitude
        / (2500 * line.times(plane, source, receiver)[:, None])
        for plane in planes
    )
    faded, imaging = (
        Traces(amplitude.astype("f4"), 0, source, receiver, np.zeros(len(source))),
        imaging_of(line),
    )
    image = make_engine("fk", imaging).run(whole_window(imaging), undo_spreading([faded], imaging))
    assert [measure(line, plane, image).peak for plane in planes] == pytest.approx([1, 1], abs=0.01)


def gain(medium, offset, **changes):
    """The gain at 1 s, from a batch that starts at sample 200."""
    ones = Traces(np.ones((1, 100), "f4"), 200, np.zeros((1, 2)), np.array([[offset, 0.0]]), np.zeros(1))
    (gained,) = undo_spreading([ones], imaging_of(replace(STEEP, medium=medium), **changes))
    assert (ones.amplitude == 1).all() and gained.amplitude.dtype == np.float32
    return gained.amplitude[0, 50]


def test_the_gain_uses_the_recorded_time_of_corrected_input():
    assert gain(Medium(2000), 1500, nmo_applied=True) == pytest.approx(2500)


def test_the_gain_is_the_radius_of_the_wavefront_in_a_gradient():
    radius = 1500 / 0.8 * np.expm1(0.8)  # ∫ v² dt / v0, with v = v0 exp(k t / 2)
    assert gain(Medium(1500, 0.8), 0) == pytest.approx(radius, rel=0.01)
