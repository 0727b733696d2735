import re
import shutil
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

import dmopipe
from dmopipe import DmopipeError
from dmopipe.formats.segy.writer import write_segy
from dmopipe.store.cube import Cube
from dmopipe.synthetic import Line
from dmopipe.view.plots import style
from dmopipe.view.plots.footprint import footprint, typical
from dmopipe.view.plots.timings import Timings
from dmopipe.view.plots.volume import Volume
from dmopipe.view.report import origins
from tests.support import store_of
from tests.view.stores import JOB, SURVEY, random_cube

HOSTILE = "<img src=x onerror=alert(1)>&"


@pytest.fixture
def report(tmp_path):
    """The page's text. The figures are built but not rendered, which the browser test does."""

    def write(store, **planes):
        with mock.patch.object(style, "render", return_value=b""):
            dmopipe.report(store, tmp_path / "page.html", **planes)
        return (tmp_path / "page.html").read_text(encoding="utf-8")

    return write


def pictures(page):
    return re.findall(r'<img alt="([^"]*)"', page)


def test_the_report_of_a_job_has_every_chapter(stack, report):
    page = report(stack)
    assert pictures(page) == [
        "Inline, before and after DMO",
        "Crossline, before and after DMO",
        "Time slice, before and after DMO",
        "Fold map",
        "Acquisition footprint",
        "Velocities",
        "Shot record",
        "Amplitude spectrum",
        "Shots and receivers",
        "Offset and azimuth rose",
        "Tasks by worker",
    ]
    assert "Rms amplitude from 0.416 to 0.464 s" in page  # round the flat plane
    assert page.count("<td>dmo 0.") == 4
    assert f"<th>dmopipe</th>\n<td>{dmopipe.__version__}</td>" in page
    assert "<th>stretch_mute</th>\n<td>1.5</td>" in page


def test_before_dmo_is_the_nmo_stack_with_the_same_settings(land, tmp_path):
    (tmp_path / "v.csv").write_text("time,vrms\n0,1900\n1,2100\n")
    settings = {"velocity": tmp_path / "v.csv", "bin": 50, "stretch_mute": 1.2, "offset_range": (100, 600)}
    dmopipe.dmo(land, tmp_path / "cube", **settings)
    cube = Cube.open(tmp_path / "cube")
    before = origins.WithoutDmo.of(cube, origins.survey_of(cube)).volume(Volume.of_cube(cube))
    expected = dmopipe.dmo(land, operator="none", **settings).amplitude
    np.testing.assert_allclose(before.read(cube.whole)[:, :, 0], expected, atol=1e-5)

    (tmp_path / "v.csv").write_text("time,vrms\n0,1900\n1,2200\n")
    with pytest.raises(DmopipeError, match=r"v\.csv has changed"):
        origins.WithoutDmo.of(cube, origins.survey_of(cube))


def test_gathers_of_a_line_with_lateral_picks_and_then_without_their_survey(tmp_path, report):
    line = store_of(replace(SURVEY, layout=Line(30, 25, (100, 300, 500))), tmp_path)
    (tmp_path / "v.csv").write_text("inline,crossline,time,vrms\n1,1,0,2000\n1,30,0,2100\n")
    dmopipe.dmo(line, tmp_path / "cube", velocity=tmp_path / "v.csv", offset_edges=(0, 200, 600))
    assert pictures(report(tmp_path / "cube"))[:3] == [
        "Inline, before and after DMO",
        "Gather, before and after DMO",
        "Fold map",
    ]
    assert "Nearest offsets" in pictures(report(line))

    shutil.rmtree(line)
    page = report(tmp_path / "cube")
    assert pictures(page)[:2] == ["Inline", "Gather"]
    assert "The survey and the planes before DMO are not shown" in page


def test_a_survey_too_large_to_stack_again_is_not_stacked(stack, report, monkeypatch):
    monkeypatch.setattr(origins, "SURVEY_BYTES", 1000)
    with mock.patch.object(origins, "image_window", side_effect=AssertionError):
        page = report(stack)
    assert page.count("Not shown before DMO") == 4


def test_the_report_of_a_survey_counts_what_is_left_out_and_escapes_text(tmp_path, report):
    traces = next(SURVEY.batches(10**6))
    traces.amplitude[:3], traces.amplitude[3, 5] = 0, np.nan
    names = "source_x", "source_y", "receiver_x", "receiver_y"
    columns = dict(zip(names, np.c_[traces.source, traces.receiver].T, strict=True))
    write_segy(
        str(tmp_path / f"{HOSTILE}.sgy"), [(columns, traces.amplitude)], SURVEY.sampling, text=[HOSTILE]
    )
    store = dmopipe.ingest(tmp_path / f"{HOSTILE}.sgy", tmp_path / f"{HOSTILE}.zarr")
    page = report(store)
    assert "<td>all zero</td>\n<td>3</td>" in page and "<td>NaN or infinite</td>\n<td>1</td>" in page
    assert "<img src=x" not in page
    assert re.search(r"<pre>[^<]*&lt;img src=x onerror=alert\(1\)&gt;&amp;", page)
    assert pictures(page)[:2] == ["Shots and receivers, and fold", "Offset and azimuth rose"]


def test_a_cube_that_dmo_did_not_make_is_reported_by_itself(tmp_path, report):
    random_cube(tmp_path / "cube")
    page = report(tmp_path / "cube", inline=102, time=0.1)
    assert pictures(page) == ["Inline", "Crossline", "Time slice", "Fold map", "Acquisition footprint"]


def test_bad_requests_write_no_page(land, stack, tmp_path):
    for store, name, planes, message in (
        (stack, "survey.sgy", {}, "end it in .html"),
        (stack, "a.html", {"crossline": 99}, "crossline is 99"),
        (land, "a.html", {"time": 1}, "leave out time"),
        (dmopipe.dmo(land, **JOB), "a.html", {}, "not a store"),
        (tmp_path / "absent", "a.html", {}, "does not exist"),
    ):
        with pytest.raises(DmopipeError, match=message):
            dmopipe.report(store, tmp_path / name, **planes)
    assert not list(tmp_path.iterdir())


def test_footprint_is_the_ripple_and_not_the_trend_or_the_holes():
    ripple = 0.03 * np.random.default_rng(1).standard_normal((60, 80))
    strength = np.linspace(1, 2, 80) * (1 + ripple)
    strength[20:30, 20:30] = 0
    found = footprint(strength[..., None] * np.sin(np.arange(9)))
    assert np.isnan(found[20:30, 20:30]).all()
    assert typical(found) == pytest.approx(3, rel=0.1)
    assert np.corrcoef(found[31:].ravel(), ripple[31:].ravel())[0, 1] > 0.9


def test_load_balance_skips_a_pause_and_counts_each_thread():
    spans = [("a", 0, 4), ("b", 0, 2), ("c", 1000, 1003), ("c", 1001, 1003)]
    timings = Timings.of([{"worker": name, "start": start, "end": end} for name, start, end in spans])
    assert timings.lanes == ["a", "b", "c", "c thread 2"]
    assert timings.wall_seconds == 7
    assert timings.balance == pytest.approx(11 / 14)
