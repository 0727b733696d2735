import pickle
import subprocess
import sys

import numpy as np
import pytest

from dmopipe.velocity.field import VelocityField
from dmopipe.velocity.function import VelocityFunction

CORNER = np.array([400_000.0, 5_600_000.0])
TURN = np.array([[0.8, 0.6], [-0.6, 0.8]])
LATTICE = 500.0 * np.indices((7, 4)).reshape(2, -1).T


def field_of(local, speeds):
    return VelocityField.at(local @ TURN + CORNER, [VelocityFunction.constant(speed) for speed in speeds])


def speeds_at(field, local):
    return field.rms(np.array(local, dtype=float) @ TURN + CORNER, [1.0])[:, 0]


def ramp(local):
    return 2000 + local @ (0.2, -0.1)


@pytest.mark.parametrize("seed", range(5))
def test_scattered_picks_are_honoured_and_mixed_convexly(seed):
    random = np.random.default_rng(seed)
    places, speeds = random.uniform(0, 3000, (3 + 6 * seed, 2)), random.uniform(2000, 2500, 3 + 6 * seed)
    field = field_of(places, speeds)
    assert speeds_at(field, places) == pytest.approx(speeds, rel=0.01)
    _, weights = field.blend(random.uniform(-2000, 5000, (500, 2)) @ TURN + CORNER)
    assert weights.min() > -1e-9 and weights.sum(axis=1) == pytest.approx(1)


def test_a_ramp_is_exact_inside_and_held_outside():
    found = np.random.default_rng(0).uniform(-1000, 4000, (2000, 2))
    assert speeds_at(field_of(LATTICE, ramp(LATTICE)), found) == pytest.approx(
        ramp(found.clip(0, (3000, 1500)))
    )


def test_the_field_is_continuous_across_an_untidy_outline():
    random = np.random.default_rng(1)
    field = field_of(LATTICE + random.normal(0, 2, LATTICE.shape), random.uniform(2000, 2500, len(LATTICE)))
    turns = np.linspace(0, 2 * np.pi, 20_000)[:, None]
    for radius in (800, 1400, 3000):
        path = (1500, 750) + radius * np.hstack([np.cos(turns), np.sin(turns)])
        assert np.abs(np.diff(speeds_at(field, path))).max() < 2  # steps of under 1 m, slopes of about 1/s


def test_picks_on_a_crooked_line_interpolate_along_it():
    places = np.array([[1000, 40.0], [0, 0], [3000, 0], [2000, 40]])
    field = field_of(places, [3000, 2000, 2000, 2600])
    assert speeds_at(field, [(-500, 0), (500, 900), (1500, -900), (9000, 0)]) == pytest.approx(
        [2000, 2500, 2800, 2000]
    )


def test_the_reference_is_the_mean_square_of_the_functions():
    times = [0.2, 0.5, 2.0]
    slow, fast = (VelocityFunction.from_rms(times, np.array([1500, 1800, 2400]) * gain) for gain in (1, 1.2))
    field = VelocityField.at(LATTICE[:2], [slow, fast])
    assert field.reference.rms(times) == pytest.approx(slow.rms(times) * np.sqrt(1.22))


@pytest.mark.parametrize("build", [VelocityFunction.from_rms, VelocityFunction.from_interval])
def test_slowest_and_fastest_bound_functions_that_cross(build):
    functions = [build([0.2, 2.0], [1500, 2800]), build([0.5, 1.1, 3.0], [1900, 2000, 2400])]
    field, times = VelocityField.at(LATTICE[:2], functions), np.linspace(0, 6, 500)
    low, high = np.sort([function.rms(times) for function in functions], axis=0)
    assert (field.slowest(times) < low + 0.1).all() and (field.fastest(times) > high - 0.1).all()
    assert np.r_[field.slowest(times), field.fastest(times)] == pytest.approx(np.r_[low, high], rel=0.002)


def test_the_reference_of_layers_keeps_their_gradient():
    slow, fast = (VelocityFunction.from_depth([0, 3000], [top, top + 2400]) for top in (1500, 1600))
    between = VelocityFunction.from_depth([0, 3000], [1550, 3950])
    times = np.array([0.5, 1.5, 4.0])
    assert VelocityField.at(LATTICE[:2], [slow, fast]).reference.rms(times) == pytest.approx(
        between.rms(times), rel=2e-3
    )


def test_equal_functions_are_uniform():
    assert field_of(LATTICE, np.full(len(LATTICE), 2500)).is_uniform


def test_a_used_field_pickles_like_a_fresh_one():
    field = field_of(LATTICE, ramp(LATTICE))
    fresh = pickle.dumps(field)
    field.blend(CORNER[None])
    assert pickle.dumps(field) == fresh and pickle.loads(fresh) == field


def test_reading_a_number_does_not_load_scipy():
    program = (
        "import sys; from dmopipe.formats.tables.velocity_table import read_velocity; "
        "read_velocity(2500, units='m', grid=None)[0].blend([(0, 0)]); sys.exit('scipy' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
