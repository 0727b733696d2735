import numpy as np
import pytest

from dmopipe.operators.rays import Layers, ray_table
from dmopipe.operators.trio import impulse_response, trace_trios
from dmopipe.synthetic import Medium, Plane
from dmopipe.velocity.function import VelocityFunction
from tests.operators.media import blocky, gradient, picked


def response(velocity, time, offset, azimuth=0.0, rays=120):
    layers = Layers.of(velocity, 1.5 * time)
    slopes = np.linspace(0, 2 / layers.velocities[0], rays)
    return impulse_response(layers, np.hypot(time, offset / velocity.rms(time)), offset, slopes, azimuth)


def test_rays_in_a_gradient_are_circles_before_and_after_they_turn():
    takeoff, times = np.radians([[5.0], [30.0], [60.0]]), np.linspace(0.05, 2, 40)
    p = np.sin(takeoff) / 1500
    angle = 2 * np.arctan(np.tan(takeoff / 2) * np.exp(0.8 * times))
    depth = (np.sin(angle) / p - 1500) / 0.8
    underground = np.where(depth > 0, 1, np.nan)
    table = ray_table(Layers.of(gradient(), 4.5), p, times)
    assert np.isnan(underground).any() and (angle * underground > 1.8).any()
    np.testing.assert_allclose(table.depth, depth * underground, atol=0.05)
    np.testing.assert_allclose(table.angle, angle * underground, atol=1e-4)
    distance = (np.cos(takeoff) - np.cos(angle)) / (0.8 * p)
    np.testing.assert_allclose(table.distance, distance * underground, atol=0.05)


@pytest.mark.parametrize(
    ("azimuth", "updip", "time"),
    [
        (0, [0, 194.9, 389.3, 528.1], [2.4052, 2.3788, 2.2967, 2.1950]),
        (np.pi / 2, [0, -124.2, -277.8, -528.1], [2.4052, 2.4220, 2.4856, 2.6607]),
    ],
)
def test_both_limbs_of_the_saddle_match_the_closed_form(azimuth, updip, time):
    found, dips = response(gradient(), 2.4, 3000, azimuth), np.radians([0, 30, 60, 90])
    np.testing.assert_allclose(np.interp(dips, found.dip, found.updip), updip, atol=2)
    np.testing.assert_allclose(np.interp(dips, found.dip, found.time), time, atol=5e-4)


@pytest.mark.parametrize(("growth", "time", "cusp"), [(0.8, 2.4, 93), (0.3, 3.0, 77)])
def test_the_cusp_is_at_the_known_dip(growth, time, cusp):
    found = response(gradient(growth=growth), time, 3000, rays=240)
    assert np.degrees(found.dip[found.updip.argmax()]) == pytest.approx(cusp, abs=1)


def test_the_tail_ends_where_the_reflection_point_surfaces():
    recorded = np.hypot(2.4, 3000 / gradient().rms(2.4))
    found = impulse_response(Layers.of(gradient(), 3), recorded, 3000, np.linspace(1.05e-3, 1.25e-3, 100))
    assert np.degrees(found.dip.max()) == pytest.approx(118, abs=0.6)


@pytest.mark.parametrize("dip", [20, 50, 85])
@pytest.mark.parametrize("azimuth", [0, 25, 60, 90])
def test_trios_at_any_azimuth_agree_with_the_plane_that_they_touch(dip, azimuth):
    takeoff = 2 * np.arctan(np.tan(np.radians(dip) / 2) * np.exp(-0.8))
    turn, offsets = np.radians(azimuth), np.array([500.0, 1500.0, 2500.0])
    trios = trace_trios(Layers.of(gradient(), 4), 2 * np.sin(takeoff) / 1500, 2.0, turn, offsets)
    midpoint, half = -np.c_[trios.updip, trios.strike], np.outer(offsets / 2, [np.cos(turn), np.sin(turn)])
    times = Plane(2.0, dip, azimuth=270).times(Medium(1500, 0.8), midpoint - half, midpoint + half)
    np.testing.assert_allclose(trios.recorded, times, atol=5e-5)


@pytest.mark.parametrize("azimuth", [0, 0.7, np.pi / 2])
def test_constant_velocity_gives_the_ellipse_with_no_crossline_limb(azimuth):
    found = response(VelocityFunction.constant(2500), 1.5, 2000, azimuth, rays=20)
    assert len(found.time) >= 18
    np.testing.assert_allclose(found.time, 1.5 * np.sqrt(1 - (found.inline / 1000) ** 2), atol=2e-4)
    np.testing.assert_allclose(found.crossline, 0, atol=0.2)


@pytest.mark.parametrize("velocity", [blocky(), picked()])
def test_flat_reflections_match_a_sum_over_thin_layers(velocity):
    step, p = 1e-4, np.array([[5e-5], [1.5e-4], [2.2e-4]])
    speeds = velocity.interval(np.arange(step / 2, 1.4, step))
    slant = step / np.sqrt(1 - (p * speeds) ** 2)
    trios = trace_trios(Layers.of(velocity, 3), 0, 1.4, 0, (p * speeds**2 * slant).sum(axis=1))
    np.testing.assert_allclose(trios.recorded, slant.sum(axis=1), atol=3e-4)


@pytest.mark.parametrize("velocity", [blocky(), picked()])
def test_every_point_in_layers_lies_on_a_curve_of_its_own_slope(velocity):
    """dt0/dx0 = −p holds on every branch, so a stray point would break it on both sides."""
    layers = Layers.of(velocity, 2.5)
    slopes = np.linspace(0, 1e-3, 25)[1:]
    here, near = (impulse_response(layers, 1.7, 1500, slopes + move) for move in (0, 2e-6))
    assert len(here.time) > 15
    same_slope = np.abs(near.slope - here.slope[:, None]) < 3e-6
    miss = near.time - here.time[:, None] + here.slope[:, None] * (near.updip - here.updip[:, None])
    assert np.where(same_slope, np.abs(miss), np.inf).min(axis=1).max() < 3e-4


def test_an_offset_that_no_reflection_reaches_gives_no_trio():
    # Rays arrive level at a flat reflector 200 m down when the offset is 1,778 m.
    time = 2 / 0.8 * np.log1p(0.8 * 200 / 1500)
    recorded = trace_trios(Layers.of(gradient(), 4), 0, time, 0, [1700, 1850]).recorded
    assert np.isfinite(recorded).tolist() == [True, False]


def test_a_well_log_is_traced_through_its_running_mean():
    times = np.arange(0, 3, 0.002)
    speeds = (1800 + 600 * times) * np.random.default_rng(0).uniform(0.93, 1.07, len(times))
    log = VelocityFunction.from_interval(times, speeds)
    found = trace_trios(Layers.of(log, 3), 0, 2.0, 0, 600).recorded
    assert found == pytest.approx(np.hypot(2.0, 600 / log.rms(2.0)), abs=1e-4)
