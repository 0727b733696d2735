from dataclasses import replace

import numpy as np
import pytest

from dmopipe.geometry.grid import Grid
from dmopipe.processing.statics.datum import FloatingDatum, Statics
from dmopipe.processing.statics.stations import StaticsTable, Stations

GRID = Grid((0.0, 0.0), 90.0, (25.0, 25.0), (161, 161))
SPREAD = 1200.0


def lattice(along, across):
    return np.stack(np.meshgrid(np.arange(0, 4001.0, along), np.arange(0, 4001.0, across)), -1).reshape(-1, 2)


def table_of(surface, sources=None, receivers=None):
    ends = (
        lattice(200, 50) if sources is None else sources,
        lattice(50, 200) if receivers is None else receivers,
    )
    return StaticsTable(*(replace(Stations.at(xy), static=surface(xy)) for xy in ends))


def long_hill(xy):
    return 0.05 + 0.02 * np.sin(2 * np.pi * xy @ (0.8, 0.6) / (3 * SPREAD))


def rough_hill(xy):
    return long_hill(xy) + 0.01 * np.sin(2 * np.pi * xy @ (0.6, -0.8) / (SPREAD / 4))


def test_long_hills_are_kept_and_short_ones_are_not():
    everywhere = lattice(25, 25)
    error = FloatingDatum.fit(table_of(rough_hill), GRID, SPREAD).at(everywhere) - long_hill(everywhere)
    inner = (np.abs(everywhere - 2000) < 1400).all(axis=1)
    assert np.abs(error[inner]).max() < 0.0006 and error.std() < 0.001


def test_a_slope_is_followed_to_the_edges_and_across_a_gap():
    def slope(xy):
        return xy @ (1e-5, 2e-5)

    ends = [xy[np.hypot(*(xy - 2000).T) > 900] for xy in (lattice(200, 50), lattice(50, 200))]
    floating, everywhere = FloatingDatum.fit(table_of(slope, *ends), GRID, SPREAD), lattice(25, 25)
    np.testing.assert_allclose(floating.at(everywhere), slope(everywhere), atol=0.0005)


def test_on_a_line_the_surface_is_level_across_it():
    xy = np.c_[np.arange(0, 4001.0, 25), 8 * np.sin(np.arange(161))]
    floating = FloatingDatum.fit(table_of(long_hill, xy, xy), replace(GRID, shape=(1, 161)), SPREAD)
    np.testing.assert_allclose(floating.at(np.add(xy, (0, 300))), long_hill(xy * (1, 0)), atol=0.001)


def test_delay_and_shift_add_up_to_the_statics_and_keep_their_bounds():
    table, random = table_of(rough_hill), np.random.default_rng(1)
    statics = Statics.of(table, GRID, SPREAD, SPREAD)
    source, receiver = (random.choice(each.xy, 20_000) for each in (table.sources, table.receivers))
    near = np.hypot(*(source - receiver).T) <= SPREAD
    source, receiver = source[near], receiver[near]
    delay, _ = statics.of_traces(source, receiver)
    whole = delay + 2 * statics.floating.at((source + receiver) / 2)
    np.testing.assert_allclose(whole, rough_hill(source) + rough_hill(receiver), atol=1e-12)
    shift, (least, most) = statics.floating.shift(range(161), range(161)), statics.floating.shift_range()
    assert least <= shift.min() and shift.max() <= most


@pytest.mark.parametrize(("spacing", "rows"), [(25, [3, 3, -1]), (1, [3, 4, -1])])
def test_a_rounded_position_finds_its_station_and_a_missing_one_finds_none(spacing, rows):
    stations = Stations.at(np.c_[np.r_[0:5, 6:20] * spacing, np.zeros(19)])
    assert (
        stations.find(np.array([(3 * spacing, 0), (3 * spacing + 0.9, 0), (5 * spacing, 0)])).tolist() == rows
    )
