"""Phase-shift migration, in memory."""

from dataclasses import replace

import numpy as np
import pytest

from dmopipe.geometry.grid import Grid
from dmopipe.geometry.sampling import Sampling
from dmopipe.processing.migration import PhaseShift
from dmopipe.synthetic import Diffractor, Line, Medium, Plane, Synthetic
from tests.processing.focus import focus, zero_offset
from tests.support import bin_centres, measure

LINE = Synthetic(Line(201, 10.0), Medium(2000), (), Sampling(0.0, 0.004, 350), centre=(0, 0))


def migrated(synthetic, grid=None):
    shift = PhaseShift(grid or synthetic.grid, synthetic.sampling, synthetic.medium.function())
    return shift(zero_offset(synthetic, grid))


@pytest.mark.parametrize("medium", [Medium(2000), Medium(1500, 0.8)])
@pytest.mark.parametrize("start", [0.0, 0.202, -0.1])
def test_diffractors_focus_on_a_line(medium, start):
    points = Diffractor(0.45, -400), Diffractor(0.9, 250)
    line = replace(LINE, medium=medium, events=points, sampling=Sampling(start, 0.004, 350))
    image = migrated(line)
    for point in points:
        miss, height = focus(line, point, image)
        assert np.abs(miss).max() <= 1 and height > 4


def test_a_diffractor_focuses_in_a_turned_cube_with_oblong_bins():
    grid = Grid((-250.0, -420.0), 70.0, (15.0, 22.0), (30, 48))
    x, y = grid.to_map([12, 27])
    cube = replace(
        LINE, medium=Medium(1500, 0.8), events=(Diffractor(0.3, x, y),), sampling=Sampling(0, 0.004, 150)
    )
    miss, height = focus(cube, cube.events[0], migrated(cube, grid), grid)
    assert np.abs(miss).max() <= 1 and height > 15


def test_a_flat_reflector_is_unchanged():
    line = replace(LINE, medium=Medium(1500, 0.8), events=(Plane(0.5),))
    found = measure(line, line.events[0], migrated(line))
    assert found.peak == pytest.approx(1, abs=0.005) and found.match > 0.9999


def test_a_plane_moves_to_its_true_dip_with_its_peak():
    line = replace(LINE, events=(Plane(0.4, 40),))
    x = bin_centres(line.grid)[0, 90:111, 0]
    traces = migrated(line)[0, 90:111, 0]
    vertical = 0.4 / np.cos(np.radians(40)) + 2 * x * np.tan(np.radians(40)) / 2000
    np.testing.assert_allclose(line.sampling.times()[traces.argmax(axis=1)], vertical, atol=0.0025)
    np.testing.assert_allclose(traces.max(axis=1), 1, atol=0.05)


def test_nothing_wraps_around_the_sides_or_the_end_of_the_record():
    stack = np.zeros((1, 201, 1, 350), np.float32)
    stack[:, 3] = zero_offset(replace(LINE, events=(Plane(0.6),)))[:, 3]
    image = np.abs(PhaseShift(LINE.grid, LINE.sampling, LINE.medium.function())(stack))[0, :, 0]
    radius = np.hypot(*np.ix_(0.01 * (np.arange(201) - 3), LINE.sampling.times()))
    assert image[radius > 0.75].max() < 0.02 * image.max()
