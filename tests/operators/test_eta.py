"""Rays in rock with eta, against closed forms and Fermat's principle."""

import numpy as np
import pytest

from dmopipe.operators.rays import Layers, ray_table
from dmopipe.operators.trio import trace_trios
from dmopipe.synthetic import Medium, Plane
from dmopipe.synthetic.shale import phase_velocity
from dmopipe.velocity.function import VelocityFunction
from tests.operators.media import gradient


@pytest.mark.parametrize("eta", [-0.15, 0.3])
@pytest.mark.parametrize(("dip", "azimuth"), [(0, 0), (30, 0), (45, 50), (70, 90)])
def test_trios_in_uniform_rock_obey_fermat(eta, dip, azimuth):
    medium, turn = Medium(2500, eta=eta), np.radians(azimuth)
    slope = 2 * np.sin(np.radians(dip)) / (2500 * phase_velocity(np.radians(dip), eta))
    trios = trace_trios(Layers.of(medium.function(), 3), slope, 1.5, turn, [800, 1600, 2400])
    assert np.degrees(trios.dip) == pytest.approx(dip, abs=1e-4)

    # The plane dips to the west, and the zero-offset ray emerges at the origin.
    midpoints, half = (
        -np.c_[trios.updip, trios.strike],
        np.outer(trios.offset / 2, (np.cos(turn), np.sin(turn))),
    )
    here, below = (
        Plane(1.5, dip, 270).times(medium, midpoints - half - (x, 0), midpoints + half - (x, 0))
        for x in (0, 1)
    )
    assert trios.recorded == pytest.approx(here, abs=2e-5)
    assert trios.recorded_slope == pytest.approx(below - here, rel=2e-3, abs=1e-8)


@pytest.mark.parametrize("etas", [(0.2, 0.2), (-0.1, -0.1), (0.0, 0.4)])
def test_rays_in_a_gradient_are_the_integrals_of_their_slowness(etas):
    function = VelocityFunction.from_depth([0, 4000], [1500, 4700]).with_eta(etas)
    p, vertical = 2.4e-4, np.linspace(0, 1.5, 3001)
    sine, eta = p * function.interval(vertical), function.interval_eta(vertical)
    gain = 1 - 2 * eta * sine**2
    root = np.sqrt(1 - sine**2 / gain)
    distance = np.trapezoid(sine / (gain**2 * root), function.depth(vertical))
    ray = ray_table(Layers.of(function, 2.5), p, p * distance + np.trapezoid(root, vertical) / 2)
    assert (ray.distance, ray.depth) == pytest.approx((distance, function.depth(1.5)), rel=1e-3)


def test_a_ray_turns_where_the_horizontal_velocity_is_its_own():
    rays = ray_table(Layers.of(gradient().with_eta(0.22), 6), 1 / 3000, np.linspace(0, 1.6, 801))
    assert np.nanmax(rays.depth) == pytest.approx((3000 / 1.2 - 1500) / 0.8, abs=1)
    assert np.nanmax(rays.angle) > 1.6


def test_a_faint_eta_is_isotropic():
    faint, plain = (
        trace_trios(Layers.of(velocity, 4), [[0], [4e-4], [7e-4]], 2.2, [0, 1], [1000, 2000])
        for velocity in (gradient().with_eta(1e-6), gradient())
    )
    assert faint.recorded == pytest.approx(plain.recorded, abs=2e-5)
    assert faint.updip == pytest.approx(plain.updip, abs=0.05)
