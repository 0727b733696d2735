"""Shots, elevations and statics, in `plot` and in the report."""

import shutil
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

import dmopipe
from dmopipe import DmopipeError
from dmopipe.formats.tables.statics import statics_text
from dmopipe.store.cube import Cube
from dmopipe.store.survey import Survey
from dmopipe.surveys.elevations import elevation_statics
from dmopipe.synthetic import FieldNoise, Land, NearSurface
from dmopipe.view.plots import style
from dmopipe.view.plots.volume import Volume
from dmopipe.view.report import origins
from tests.support import store_of
from tests.view.report.test_report import pictures
from tests.view.stores import JOB, SURVEY, drawn, panels

HILLY = replace(
    SURVEY,
    layout=Land((6, 16), max_planned_offset=600, line_spacing=3),
    surface=NearSurface(hills=80),
    field=FieldNoise(),
)


@pytest.fixture(scope="module")
def raw(tmp_path_factory):
    return store_of(HILLY, tmp_path_factory.mktemp("raw"))


def write_table(survey, path, units="m"):
    table = elevation_statics(Survey.open(survey), None, datum=280, replacement_velocity=2000)
    path.write_text(statics_text(table, units))
    return path


def test_a_changed_dataset_is_drawn_as_changed(raw):
    survey = dmopipe.open_survey(raw)
    figure = dmopipe.plot([survey, survey.assign(amplitude=-survey.amplitude)])
    assert drawn(figure).std() > 0
    np.testing.assert_allclose(drawn(figure, 1), -drawn(figure, 0))


def test_a_shot_is_chosen_by_its_number(raw):
    shots = np.concatenate(list(HILLY.pairs()))["shot"]
    assert drawn(dmopipe.plot(raw, shot=shots[500])).shape == (113, (shots == shots[500]).sum())
    assert len(dmopipe.plot([raw, raw], spectrum=True).axes[0].lines) == 2


def test_the_elevation_map_spans_the_hills(raw, land):
    heights = HILLY.surface.elevation(np.concatenate(HILLY.positions()))
    contours = panels(dmopipe.plot(raw, elevation=True))[0].collections[0]
    assert (contours.zmin, contours.zmax) == pytest.approx((heights.min(), heights.max()))
    with pytest.raises(DmopipeError, match="has no elevations"):
        dmopipe.plot(land, elevation=True)


@pytest.mark.parametrize("units", ["m", "ft"])
def test_a_statics_table_is_drawn_in_its_own_unit(raw, tmp_path, units):
    assert f"datum 280 {units};" in dmopipe.plot(write_table(raw, tmp_path / "s.CSV", units)).get_suptitle()


def test_flags_that_do_not_fit_the_store_are_refused(raw, stack, tmp_path):
    for stores, options, message in (
        (stack, {"shot": 3}, "leave out shot"),
        (raw, {"shot": 1.5}, "shot is 1.5"),
        (raw, {"shot": 3, "spectrum": True}, "one at a time"),
        ([raw, raw], {"fold": True}, "one survey"),
        ([raw, stack], {}, "cannot share"),
        (tmp_path / "s.csv", {"inline": 1}, "leave out inline"),
    ):
        with pytest.raises(DmopipeError, match=message):
            dmopipe.plot(stores, **options)


@pytest.mark.parametrize("from_table", [True, False])
def test_before_dmo_has_the_statics_of_the_cube(raw, tmp_path, from_table):
    statics = (
        {"statics_table": write_table(raw, tmp_path / "s.csv"), "flip_statics": True} if from_table else {}
    )
    settings = JOB | statics | {"datum": 300}
    dmopipe.dmo(raw, tmp_path / "cube", **settings)
    cube = Cube.open(tmp_path / "cube")
    before = origins.WithoutDmo.of(cube, origins.survey_of(cube)).volume(Volume.of_cube(cube))
    expected = dmopipe.dmo(raw, operator="none", **settings).amplitude
    np.testing.assert_allclose(before.read(cube.whole)[:, :, 0], expected, atol=1e-3)
    assert (origins.statics_of(cube) is not None) == from_table


def test_the_report_shows_what_is_still_there(raw, tmp_path):
    def report():
        with mock.patch.object(style, "render", return_value=b""):
            dmopipe.report(tmp_path / "cube", tmp_path / "page.html")
        return (tmp_path / "page.html").read_text(encoding="utf-8")

    parent, table = shutil.copytree(raw, tmp_path / "raw"), write_table(raw, tmp_path / "s.csv")
    counts = dmopipe.condition(parent, tmp_path / "clean", workers=1).attrs["counts"]
    dmopipe.dmo(tmp_path / "clean", tmp_path / "cube", statics_table=table, **JOB)
    page = report()
    wanted = {"Statics", "Shot record, before and after conditioning", "Inline, before and after DMO"}
    assert wanted <= set(pictures(page)) and "<b>280 m</b>" in page
    assert counts and all(f"<td>{what}</td>\n<td>{count:,}</td>" in page for what, count in counts.items())

    shutil.rmtree(parent)
    table.write_text(table.read_text().replace(",1,280,", ",-1,280,", 1))
    found = set(pictures(report()))
    assert not wanted & found and {"Shot record", "Elevations", "Inline"} <= found
