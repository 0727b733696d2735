import sys
from unittest import mock

import numpy as np
import pytest

import dmopipe
from dmopipe import DmopipeError
from dmopipe.geometry.classes import Classes
from dmopipe.view.live import display
from dmopipe.view.plots import style
from tests.view.stores import GRID, JOB, chunks_read, drawn, panels, random_cube


@pytest.fixture
def figures():
    """The figures that would have been rendered."""
    seen = []
    with mock.patch.object(style, "render", lambda figure, **options: seen.append(figure) or b""):
        yield seen


def controls(widget):
    """By their class and description."""
    found = {(type(widget).__name__, getattr(widget, "description", "")): widget}
    for child in getattr(widget, "children", ()):
        found |= controls(child)
    return found


def test_the_viewer_scrolls_on_one_scale_and_reads_one_plane(tmp_path, figures):
    pytest.importorskip("ipywidgets")
    amplitude, _ = random_cube(tmp_path / "cube")
    found = controls(dmopipe.viewer(tmp_path / "cube"))
    with chunks_read() as names:
        found["SelectionSlider", "Inline"].value = 102
    assert len(names) == 5 * 5
    np.testing.assert_array_equal(drawn(figures[-1]), amplitude[1, :, 0].T)
    found["ToggleButtons", ""].label = "Crossline"
    np.testing.assert_array_equal(drawn(figures[-1]), amplitude[:, 10, 0].T)
    found["ToggleButtons", ""].label = "Time slice"
    found["SelectionSlider", "Time (s)"].index = 3
    found["SelectionRangeSlider", "Inline"].value = (100, 106)
    np.testing.assert_array_equal(drawn(figures[-1]), amplitude[:4, :, 0, 3])
    ((_, clip),) = {panels(figure)[0].images[0].get_clim() for figure in figures}
    found["IntSlider", "Gain (dB)"].value = 6
    assert panels(figures[-1])[0].images[0].get_clim()[1] == pytest.approx(clip / 2, rel=0.01)

    (tmp_path / "cube/amplitude/c/0/0/4").unlink()
    found["SelectionSlider", "Time (s)"].index = 39
    assert "amplitude/c/0/0/4 is missing" in found["HTML", ""].value
    assert found["Image", ""].layout.display == "none"


def test_the_viewer_steps_through_gathers_and_their_classes(tmp_path, figures):
    pytest.importorskip("ipywidgets")
    amplitude, _ = random_cube(tmp_path / "gathers", classes=Classes((0, 200, 400)))
    found = controls(dmopipe.viewer(dmopipe.open_cube(tmp_path / "gathers")))
    found["ToggleButtons", ""].label = "Gather"
    np.testing.assert_array_equal(drawn(figures[-1]), amplitude[6, 10].T)
    found["ToggleButtons", ""].label = "Inline"
    found["Dropdown", "Offset"].label = "300"
    np.testing.assert_array_equal(drawn(figures[-1]), amplitude[6, :, 1].T)


def test_without_ipywidgets_the_viewer_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    with pytest.raises(DmopipeError, match="notebook extra"):
        dmopipe.viewer("cube.zarr")


def test_a_grid_shows_its_numbers_and_corners():
    shown = display.show_grid(GRID)
    x, y = GRID.to_map(np.array([11, 19]))
    assert "100 to 122 in steps of 2 (12)" in shown
    assert f"<td>122</td>\n<td>519</td>\n<td>{x:.2f}</td>\n<td>{y:.2f}</td>" in shown


def test_a_plan_shows_its_figures_and_its_picture(land, figures):
    plan = dmopipe.plan(land, **JOB)
    assert f"<th>Load balance</th>\n<td>{plan.balance:.0%}</td>" in display.show_plan(plan)
    assert len(figures) == 1


def test_only_a_whole_survey_gains_a_summary_over_xarrays_display(land, stack, figures):
    survey = dmopipe.open_survey(land)
    shown = display.show_dataset(survey)
    assert f"<th>Traces</th>\n<td>{survey.sizes['trace']:,}</td>" in shown and "xr-wrap" in shown
    for other in (survey.isel(trace=slice(9)), dmopipe.open_cube(stack)):
        assert "<th>Traces</th>" not in display.show_dataset(other)
