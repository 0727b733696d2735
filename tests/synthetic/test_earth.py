import numpy as np
import pytest
from scipy.optimize import minimize

from dmopipe.synthetic import Diffractor, Medium, Plane

GRADIENT = Medium(1500, 0.8)
CENTRE = np.zeros((1, 2))


def random_pairs(count, seed=0):
    return np.random.default_rng(seed).uniform(-700, 700, (2, count, 2))


@pytest.mark.parametrize("medium", [Medium(2500), GRADIENT])
@pytest.mark.parametrize("event", [Plane(1.7), Plane(1.7, 40, 10), Plane(1.7, 90), Diffractor(1.7)])
def test_an_event_arrives_at_the_centre_at_its_own_time(medium, event):
    assert event.times(medium, CENTRE, CENTRE) == pytest.approx(1.7, abs=1e-9)


def test_moveout_of_a_plane_follows_levin():
    half = random_pairs(50)[0]
    along_dip = half @ (np.sin(np.radians(20)), np.cos(np.radians(20)))
    expected = np.sqrt(
        2.0**2 + 4 * ((half**2).sum(axis=1) - (along_dip * np.sin(np.radians(50))) ** 2) / 2500**2
    )
    assert Plane(2.0, 50, 20).times(Medium(2500), -half, half) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("event", [Plane(2.0), Plane(2.0, 60, 200), Diffractor(1.0, 300, -100)])
def test_a_faint_gradient_is_constant_velocity(event):
    pairs = random_pairs(50)
    assert event.times(Medium(2500, 1e-5), *pairs) == pytest.approx(
        event.times(Medium(2500), *pairs), abs=2e-5
    )


@pytest.mark.parametrize("dip", [0, 25, 70, 90])
def test_curved_rays_take_the_least_time_over_the_plane(dip):
    """The plane is placed, and each path found, by a plain numerical search."""
    sine, cosine = np.sin(np.radians(dip)), np.cos(np.radians(dip))

    def least(distance, ends):
        def path(point):
            x, depth = point[0] * cosine - distance * sine, point[0] * sine + distance * cosine
            return GRADIENT.one_way(np.hypot(*(ends - (x, point[1])).T), depth).sum()

        return minimize(path, (100, 100), method="Nelder-Mead", options={"xatol": 1e-2, "fatol": 1e-10}).fun

    plane = Plane(least(2200, np.zeros((2, 2))), dip)
    pairs = random_pairs(4)
    expected = [least(2200, ends) for ends in pairs.transpose(1, 0, 2)]
    assert plane.times(GRADIENT, *pairs) == pytest.approx(expected, abs=1e-6)


def test_one_way_time_is_the_ray_integral():
    slowness, depths = 2e-4, (np.arange(20_000) + 0.5) * 0.1
    velocity = 1500 + 0.8 * depths
    cosine = np.sqrt(1 - (slowness * velocity) ** 2)
    distance, time = 0.1 * (slowness * velocity / cosine).sum(), 0.1 * (1 / (velocity * cosine)).sum()
    assert GRADIENT.one_way(distance, 2000) == pytest.approx(time, abs=1e-8)


def test_short_offsets_move_out_at_the_rms_velocity():
    half = np.array([[20.0, 0.0]])
    time = Plane(2.0).times(GRADIENT, -half, half)[0]
    assert 40 / np.sqrt(time**2 - 4) == pytest.approx(GRADIENT.rms(2.0), rel=1e-4)


def test_no_ray_beyond_the_outcrop_or_past_grazing():
    far = np.array([[3000.0, 0.0]])
    for medium in (Medium(2500), GRADIENT):
        assert np.isnan(Plane(1.0, 60).times(medium, -far, CENTRE)).all()
    assert np.isnan(Plane(0.5).times(GRADIENT, -far, far)).all()
