"""The maps and profiles of a statics table."""

from dataclasses import replace

import numpy as np

from dmopipe.processing.statics.stations import StaticsTable, Stations
from dmopipe.view.plots.statics import draw_statics
from dmopipe.view.plots.style import render


def titles(figure):
    return [title for ax in figure.axes if (title := ax.get_title("left"))]


def test_maps_show_the_statics_in_milliseconds_and_mark_faulty_stations():
    xy = np.random.default_rng(0).uniform(0, 1000, (50, 2))
    stations = Stations(xy, 200 + xy[:, 0] / 50, xy[:, 1] / 1e5, np.r_[-1, 0, np.ones(48)])
    figure = draw_statics(StaticsTable(replace(stations, gain=np.ones(50)), stations, 400, 2000), "m")
    assert titles(figure)[:2] == ["Elevation", "Static"]
    np.testing.assert_allclose(figure.axes[1].collections[0].get_array(), xy[:, 1] / 100)
    marks = {line.get_label(): line.get_xydata().tolist() for ax in figure.axes for line in ax.lines}
    assert marks == {"Receivers reversed: 1": [xy[0].tolist()], "Receivers killed: 1": [xy[1].tolist()]}


def test_a_line_gets_profiles_even_with_one_shot_and_nothing_known():
    xy = np.outer(np.arange(20), (30, 40))
    figure = draw_statics(StaticsTable(Stations.at(xy[:1]), Stations.at(xy)), "ft")
    assert "Elevation" not in titles(figure)
    np.testing.assert_allclose(figure.axes[0].lines[1].get_xdata(), 50 * np.arange(20), atol=1e-6)
    assert render(figure)
