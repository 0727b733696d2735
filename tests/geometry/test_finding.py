import numpy as np
import pytest

from dmopipe.errors import DmopipeError
from dmopipe.geometry.corners import grid_from_corners
from dmopipe.geometry.finding import find_grid
from dmopipe.geometry.grid import Grid
from tests.geometry.layouts import CENTRE, holds_all, land, line, off_centre, on_map


def turn_between(found, true):
    return abs((found - true + 90) % 180 - 90)


@pytest.mark.parametrize("seed", range(12))
def test_land_layouts_give_their_own_bins(seed):
    random = np.random.default_rng(seed)
    size = [(25, 25), (12.5, 25), (30, 15), (82.5, 110)][seed % 4]
    azimuth, scatter = random.uniform(0, 360), random.choice([0, 0.1, 0.25])
    pattern = ["orthogonal", "brick", "slant"][seed % 3]
    bins, lines = random.integers(24, 70, 2), random.integers(2, 6, 2)
    source, receiver, centres = land(size, bins, lines, scatter, pattern, azimuth, seed)
    grid = find_grid(source, receiver)
    assert grid.bin == pytest.approx(size, rel=0.01)
    assert turn_between(grid.azimuth, azimuth) < 0.4
    assert off_centre(grid, centres) < (0.2 if scatter else 0.005)
    assert holds_all(grid, source, receiver)
    rows = grid.nearest((source + receiver) / 2)
    assert rows.min(axis=0).tolist() == [0, 0] and tuple(rows.max(axis=0) + 1) == grid.shape


def skidded(x, y, random):
    return np.c_[x, y] + random.uniform(-150, 150, (len(x), 2)) * (random.random((len(x), 1)) < 0.3)


def half_skidded(x, y, random):
    return np.c_[x, y] + random.uniform(-150, 150, (len(x), 2)) * (random.random((len(x), 1)) < 0.5)


def slanted_by_30_degrees(x, y, _):
    return np.c_[x + y * np.tan(np.pi / 6), y]


def slanted_with_the_interval_along_the_line(x, y, _):
    return np.c_[x + y * 0.707, y * 0.707]


def along_roads(x, y, random):
    road = np.unique(x, return_inverse=True)[1]
    turn, start = random.uniform(0, 1.6, 10)[road], random.uniform(0, 2000, (10, 2))[road]
    return start + 0.8 * y[:, None] * np.c_[np.cos(turn), np.sin(turn)]


@pytest.mark.parametrize(
    "shots",
    [skidded, half_skidded, slanted_by_30_degrees, slanted_with_the_interval_along_the_line, along_roads],
)
def test_the_grid_follows_the_receiver_lines_wherever_the_shots_went(shots):
    receivers = np.reshape(np.meshgrid(range(0, 4000, 50), range(0, 3001, 300)), (2, -1)).T
    pegs = np.reshape(np.meshgrid(range(25, 4000, 400), range(25, 3000, 50)), (2, -1))
    sources = shots(*pegs, np.random.default_rng(0))
    shot, channel = np.nonzero((np.abs(sources[:, None] - receivers) <= (1500, 1000)).all(axis=2))
    grid = find_grid(on_map(sources[shot], 33), on_map(receivers[channel], 33))
    assert grid.bin == (25, 25) and grid.azimuth == pytest.approx(33, abs=0.01)


def test_a_narrow_swath_is_neither_a_line_nor_read_on_the_diagonal():
    source, receiver, centres = land(bins=(6, 200), lines=(2, 5), azimuth=202.78)
    grid = find_grid(source, receiver)
    assert grid.bin == (25, 25) and not grid.is_line
    assert off_centre(grid, centres) < 0.005


def test_scattered_patches_of_a_large_survey_fix_its_grid():
    random = np.random.default_rng(1)
    source, receiver, centres = land(size=(16.7, 16.7), bins=(16, 16), lines=(2, 2))
    shifts = 16.7 * 4 * random.integers(0, 1000, (200, 1, 2))
    moved = [xy - CENTRE + shifts for xy in (source, receiver, centres)]
    for xy in moved[:2]:
        _, station = np.unique(xy.reshape(-1, 2).round(1), axis=0, return_inverse=True)
        xy += random.normal(0, 3, (station.max() + 1, 2))[station].reshape(xy.shape)
    source, receiver, centres = (on_map(xy.reshape(-1, 2), 31.4159) for xy in moved)
    grid = find_grid(source, receiver, traces=10**9)
    assert max(grid.shape) > 3800
    assert off_centre(grid, centres) < 0.1


def test_trace_order_plays_no_part():
    source, receiver, _ = land(bins=(70, 70), scatter=0.2, azimuth=117.3)
    order = np.random.default_rng(0).permutation(len(source))
    assert find_grid(source[order], receiver[order]) == find_grid(source, receiver)


@pytest.mark.parametrize(("size", "shape"), [(50, 15), (75, 10), (12.5, 59), (100, 8)])
def test_a_multiple_or_a_fraction_of_the_natural_bin_cuts_no_cluster(size, shape):
    source, receiver, centres = land(bins=(32, 32), lines=(2, 2), azimuth=20)
    grid = find_grid(source, receiver, bin=(size,))
    assert grid.bin == (size, size) and abs(grid.shape[0] - shape) <= 4
    assert holds_all(grid, source, receiver)
    assert off_centre(grid, centres) * size == pytest.approx(max(size - 25, 0) / 2, abs=0.1)


def test_two_bin_sizes_choose_the_inline_direction():
    source, receiver, centres = land(size=(12.5, 25), azimuth=70)
    grid = find_grid(source, receiver, bin=(25, 12.5))
    assert turn_between(grid.azimuth, 160) < 0.01 and off_centre(grid, centres) < 0.005


def test_whole_metres_in_the_headers_are_not_taken_for_bins():
    source, receiver, centres = land(bins=(50, 50), scatter=0.2, azimuth=12)
    grid = find_grid(source.round(), receiver.round())
    assert grid.bin == (25, 25) and off_centre(grid, centres) < 0.15


@pytest.mark.parametrize("jitter", [0, 3])
def test_midpoints_on_a_lattice_need_no_shared_stations(jitter):
    random = np.random.default_rng(2)
    centres = 20.0 * random.integers(0, 30, (20_000, 2))
    midpoints, half = centres + random.normal(0, jitter, centres.shape), random.normal(0, 400, centres.shape)
    grid = find_grid(on_map(midpoints - half, 75), on_map(midpoints + half, 75))
    assert grid.bin == (20, 20) and off_centre(grid, on_map(centres, 75)) < 0.05


def test_random_midpoints_get_a_tight_grid_of_useful_fold():
    random = np.random.default_rng(3)
    midpoints, half = random.uniform(0, (2000, 1000), (30_000, 2)), random.normal(0, 400, (30_000, 2))
    source, receiver = on_map(midpoints - half, 55), on_map(midpoints + half, 55)
    grid = find_grid(source, receiver)
    assert holds_all(grid, source, receiver) and turn_between(grid.azimuth, 55) <= 1
    assert 4 < 30_000 / np.prod(grid.shape) < 16
    assert np.prod(grid.shape) * np.prod(grid.bin) < 1.1 * 2000 * 1000


@pytest.mark.parametrize("azimuth", [0, 45, 90, 163.2])
@pytest.mark.parametrize(("shots", "scatter"), [(1, 0), (60, 0), (60, 0.25)])
def test_a_straight_line_is_one_inline(azimuth, shots, scatter):
    source, receiver, centres = line(shots=shots, scatter=scatter, azimuth=azimuth)
    grid = find_grid(source, receiver)
    assert grid.is_line and grid.bin[0] == 12.5
    assert holds_all(grid, source, receiver) and off_centre(grid, centres) < 0.1


@pytest.mark.parametrize("given", [None, (12.5,)])
@pytest.mark.parametrize("bend", [0.1, 0.3])
def test_a_crooked_line_is_one_inline_as_wide_as_its_midpoints(bend, given):
    source, receiver, _ = line(shots=150, channels=120, scatter=0.1, bend=bend, azimuth=130)
    grid = find_grid(source, receiver, bin=given)
    assert grid.is_line and grid.bin[0] == pytest.approx(12.5, rel=0.04) and grid.bin[1] > 50
    assert holds_all(grid, source, receiver)


def test_two_bin_sizes_bin_a_crooked_line_as_a_swath():
    source, receiver, _ = line(shots=150, bend=0.3)
    grid = find_grid(source, receiver, bin=(12.5, 50))
    assert grid.bin == (12.5, 50) and grid.shape[0] > 2 and holds_all(grid, source, receiver)


@pytest.mark.parametrize("offsets", [[0], [500], [100, 200, 300, 400]])
def test_one_midpoint_is_one_bin(offsets):
    half = np.outer(offsets, [0.3, 0.4])
    grid = find_grid(CENTRE - half, CENTRE + half)
    assert grid.shape == (1, 1) and grid.origin == pytest.approx(CENTRE, abs=0.01)


@pytest.mark.parametrize("seed", range(20))
def test_any_handful_of_traces_gets_a_small_grid_that_holds_them(seed):
    random = np.random.default_rng(seed)
    count, step = random.integers(1, 12), random.choice([0.01, 10, 250])
    source, receiver = CENTRE + (random.uniform(0, 1000, (2, count, 2)) / step).round() * step
    grid = find_grid(source, receiver, bin=[None, (25,)][seed % 2])
    assert holds_all(grid, source, receiver) and np.prod(grid.shape) < 10_000


def test_an_azimuth_alone_is_kept_and_the_rest_found():
    source, receiver, centres = land(size=(12.5, 25), azimuth=40)
    grid = find_grid(source, receiver, azimuth=310)
    assert (grid.azimuth, grid.bin) == (310, (25, 12.5)) and off_centre(grid, centres) < 0.005


@pytest.mark.parametrize("azimuth", [None, "given"])
@pytest.mark.parametrize("corner", [(0, 0), (0, 1), (1, 0), (1, 1)])
def test_any_corner_can_be_the_origin(corner, azimuth):
    source, receiver, _ = land(azimuth=40)
    found = find_grid(source, receiver)
    origin = tuple(found.to_map(np.multiply(corner, np.subtract(found.shape, 1))))
    grid = find_grid(source, receiver, origin=origin, azimuth=azimuth and 40 + 180 * corner[1])
    assert (grid.origin, grid.shape) == (origin, found.shape) and holds_all(grid, source, receiver)


def test_a_line_is_not_projected_onto_an_inline_that_it_does_not_follow():
    source, receiver, _ = line()
    assert find_grid(source, receiver, azimuth=0).shape == (find_grid(source, receiver).shape[1], 1)
    with pytest.raises(DmopipeError, match="smaller area"):
        find_grid(source, receiver, origin=(0, 0), azimuth=90)


def test_an_origin_that_faces_away_is_refused():
    source, receiver, _ = land()
    with pytest.raises(DmopipeError, match="behind --origin"):
        find_grid(source, receiver, origin=tuple(CENTRE - 100), azimuth=270)


@pytest.mark.parametrize("layout", [land, line])
@pytest.mark.parametrize("strays", [1, 100])
def test_a_stray_coordinate_is_named(layout, strays):
    source, receiver, _ = layout()
    source[:strays] = 61_234.5, 4_210_987
    with pytest.raises(DmopipeError, match=r"stray.*source \(61234.5, 4210987\)"):
        find_grid(source, receiver)


@pytest.mark.parametrize("layout", [land, line])
@pytest.mark.parametrize("slips", [((0, 0), (3000, 0)), ((0, 0), (0, 3000)), ((-4e5, 0), (4e5, 0))])
def test_a_mistyped_coordinate_does_not_change_the_bins(layout, slips):
    source, receiver, centres = layout()
    true = find_grid(source, receiver)
    source[5] += slips[0]
    receiver[5] += slips[1]
    grid = find_grid(source, receiver)
    assert (grid.bin[0], grid.azimuth, grid.is_line) == (true.bin[0], true.azimuth, true.is_line)
    assert off_centre(grid, centres) < 0.005 and holds_all(grid, source, receiver)


@pytest.mark.parametrize("skids", [(40, -40), (0, 0, 50, 0, -100, 0, 120), (-90, 20, 75, -35, 110)])
def test_a_line_with_skidded_shots_is_one_inline(skids):
    source, receiver, _ = line(shots=50, channels=96)
    source[:, 1] += np.repeat(np.resize(skids, 50), 96)
    grid = find_grid(source, receiver)
    assert grid.is_line and grid.bin[0] == 12.5 and holds_all(grid, source, receiver)


def test_shots_abreast_of_one_receiver_line_make_a_swath():
    source, receiver, _ = line(shots=50, channels=96)
    sources = np.concatenate([source + np.array([0, side]) for side in (-50, 0, 50)])
    assert find_grid(sources, np.tile(receiver, (3, 1))).shape[0] == 3


def test_a_bin_in_the_wrong_unit_is_refused():
    with pytest.raises(DmopipeError, match="larger --bin"):
        find_grid(*land()[:2], bin=(0.025,))


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("count", [3, 4])
def test_corners_give_back_their_grid(mirrored, count):
    true = Grid((5e5, 4e6), 203.5, (12.5, 25.0), (40, 61), (1001, 2400), (1, 2), mirrored)
    bins = np.array([(39, 60), (0, 60), (39, 0), (0, 0)])[:count]
    corners = np.column_stack([true.first + bins * true.step, true.to_map(bins).round(1)])
    grid = grid_from_corners(corners, (12.5, 25))
    assert (grid.shape, grid.first, grid.step, grid.mirrored) == (true.shape, true.first, true.step, mirrored)
    assert np.abs(grid.to_bins(true.to_map(bins)) - bins).max() < 0.01
    assert grid_from_corners(corners).shape == (40, 121)


def test_two_corners_give_a_line():
    grid = grid_from_corners([(7, 101, 0, 0), (7, 201, 0, 1250)])
    assert grid == Grid((0, 0), 0, (12.5, 12.5), (1, 101), (7, 101))


@pytest.mark.parametrize(
    ("corners", "size", "message"),
    [
        ([(1, 1, 0, 0), (9, 9, 200, 200)], None, "do not span"),
        ([(1, 1, 0, 0), (1, 9, 0, 0), (9, 1, 0, 0)], None, "do not span"),
        ([(1, 1, 0, 0), (1, 41, 1000, 0), (41, 1, 300, 1000)], None, "rectangle"),
        ([(1, 1, 0, 0), (1, 41, 1000, 0), (41, 1, 0, 1000)], (30,), "--bin 30,30 does not fit"),
    ],
)
def test_bad_corners_are_refused(corners, size, message):
    with pytest.raises(DmopipeError, match=message):
        grid_from_corners(corners, size)


@pytest.mark.parametrize("azimuth", [90, 37])
@pytest.mark.parametrize("shifts", [[(5000, 0)], [(5012, 310)], [(0, 9007), (6000, 0)]])
def test_separate_patches_keep_their_natural_bin(shifts, azimuth):
    ends = land(azimuth=azimuth)[:2]
    moves = on_map(np.array([(0, 0), *shifts]), azimuth) - CENTRE
    source, receiver = (np.concatenate(end + moves[:, None]) for end in ends)
    grid = find_grid(source, receiver)
    assert grid.bin == (25, 25) and holds_all(grid, source, receiver)
