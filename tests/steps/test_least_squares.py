"""`dmo` with least squares, on surveys with holes."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from typer.testing import CliRunner

import dmopipe
from dmopipe import DmopipeError
from dmopipe.cli import build_app
from dmopipe.geometry.sampling import Sampling
from dmopipe.planning import inversion
from dmopipe.runtime.progress import Cancelled, Progress
from dmopipe.store.status import open_store
from dmopipe.synthetic import Land, Line, Medium, Plane, Synthetic
from tests.steps.surveys import LAND, VELOCITY, ingested
from tests.support import measure_cube, relative_rms

PLANES = Plane(0.45), Plane(0.7, 25, 270), Plane(1.0, 45, 90)
LINE = Synthetic(
    Line(120, 12.5, tuple(range(50, 1001, 50))), Medium(VELOCITY), PLANES, Sampling(0, 0.004, 326)
)
VILLAGE = replace(
    LINE,
    layout=Land((30, 30), 20.0, 800, 4, 3.0),
    events=(Plane(0.4), Plane(0.75, 40, 200)),
    sampling=Sampling(0, 0.004, 251),
    frequency=18,
)


def with_holes(folder, synthetic, avo=0.0):
    """No shots near the middle, and a third of the others lost."""
    source, receiver = synthetic.positions()
    _, shot = np.unique(source.round(), axis=0, return_inverse=True)
    kept = np.random.default_rng(1).random(shot.max() + 1)[shot.ravel()] > 1 / 3
    kept &= np.hypot(*(source - synthetic.centre - (90, 30)).T) > 170
    gain = 1 + avo * (np.hypot(*(receiver - source)[kept].T)[:, None] / 1000) ** 2
    return ingested(folder, synthetic, source[kept], receiver[kept], lambda amplitude: amplitude * gain, 256)


def invert(store, out, **settings):
    return dmopipe.dmo(store, out, **{"velocity": VELOCITY, "least_squares": True} | settings)


def error_of(synthetic, cube, radius):
    xy = np.c_[cube.cdp_x.values.ravel(), cube.cdp_y.values.ravel()]
    near = np.hypot(*(xy - synthetic.centre).T) < radius
    truth = replace(synthetic, noise=0).record(xy[near], xy[near]).amplitude
    return relative_rms(cube.amplitude.values.reshape(len(xy), -1)[near, 75:], truth[:, 75:])


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    return with_holes(tmp_path_factory.mktemp("line"), LINE)


@pytest.fixture(scope="module")
def inverted(line):
    return invert(line, line.parent / "inverted.zarr", bin=12.5, workers=1)


def test_dips_are_even_on_a_line_with_gaps(line, inverted):
    plain = dmopipe.dmo(line, velocity=VELOCITY, bin=12.5)
    for plane in PLANES[1:]:
        found = measure_cube(LINE, plane, inverted, radius=220)
        assert found.peak == pytest.approx(1, abs=0.04) and abs(found.shift) < 0.3
        assert found.scatter < min(0.03, measure_cube(LINE, plane, plain, radius=220).scatter / 3)
    np.testing.assert_array_equal(inverted.fold, plain.fold)
    course = inverted.attrs["least_squares"]
    assert (
        (np.diff(course["misfit"]) < 0).all()
        and course["misfit"][-1] < 0.03
        and "settled" in course["stopped"]
    )


def test_dips_are_even_under_a_village(tmp_path):
    store = with_holes(tmp_path, VILLAGE)
    cube, plain = invert(store, tmp_path / "cube.zarr", bin=20), dmopipe.dmo(store, velocity=VELOCITY, bin=20)
    found, before = (measure_cube(VILLAGE, VILLAGE.events[1], each, radius=160) for each in (cube, plain))
    assert found.peak == pytest.approx(1, abs=0.05) and found.scatter < min(0.04, before.scatter / 2)


def test_it_stops_before_it_fits_noise(tmp_path):
    noisy = replace(LINE, noise=1.0)
    store = with_holes(tmp_path, noisy)
    cube, plain = (
        invert(store, tmp_path / "cube.zarr", bin=12.5),
        dmopipe.dmo(store, velocity=VELOCITY, bin=12.5),
    )
    assert (
        "noise" in cube.attrs["least_squares"]["stopped"] and len(cube.attrs["least_squares"]["misfit"]) < 6
    )
    assert error_of(noisy, cube, 500) < error_of(noisy, plain, 500)


def test_gathers_keep_a_trend_with_offset_and_their_mute(tmp_path):
    edges = np.array([0, 510, 710, 860, 1010])
    cube = invert(
        with_holes(tmp_path, LINE, avo=-0.5), tmp_path / "cube.zarr", bin=12.5, offset_edges=edges.tolist()
    )
    offsets = np.array(LINE.layout.offsets)
    for number in range(4):
        truth = 1 - 0.5 * np.mean(offsets[np.digitize(offsets, edges) == number + 1] ** 2) / 1e6
        for plane in PLANES[:2]:  # no near trace holds the steepest where it passes under the gap
            found = measure_cube(LINE, plane, cube.isel(offset=number), radius=220)
            assert found.peak == pytest.approx(truth, abs=0.06) and found.scatter < 0.08
    assert not cube.amplitude[0, :, -1, :70].any() and cube.illumination.dims == cube.fold.dims


@pytest.mark.parametrize("gathers", [{}, {"offset_edges": (0, 620, 1010)}], ids=["stack", "gathers"])
def test_the_exact_operator_keeps_its_second_step(tmp_path, gathers):
    steep = replace(LINE, medium=Medium(1500, 1.2), events=(Plane(0.6), Plane(0.9, 75, 90)), frequency=16)
    times = np.linspace(0, 2, 41)
    velocity = np.c_[times, steep.medium.rms(times)]
    store = with_holes(tmp_path, steep)
    cube = invert(store, tmp_path / "cube.zarr", velocity=velocity, operator="exact", bin=12.5, **gathers)
    for plane in steep.events:
        found = measure_cube(steep, plane, cube.isel(offset=1) if gathers else cube, radius=100)
        assert found.peak == pytest.approx(1, abs=0.04) and abs(found.shift) < 1 and found.scatter < 0.02


def test_bins_that_no_trace_reaches_are_zero_and_marked(line, inverted, tmp_path):
    x, y = inverted.cdp_x.values[0, 0] - 80 * 12.5, inverted.cdp_y.values[0, 0]
    corners = [(1, 1, x, y), (1, 160, x + 159 * 12.5, y)]
    cube = invert(line, tmp_path / "cube.zarr", corners=corners, iterations=2).isel(inline=0)
    is_lit = cube.illumination.values > 0
    assert not is_lit[:35].any() and is_lit[80:].all()
    np.testing.assert_array_equal(cube.amplitude.values.any(axis=1), is_lit)
    assert len(cube.attrs["least_squares"]["misfit"]) == 3


@pytest.mark.parametrize(
    "settings", [{}, {"offset_classes": 3, "azimuth_sectors": 2}], ids=["stack", "gathers"]
)
def test_the_cube_does_not_depend_on_the_plan(tmp_path, monkeypatch, settings):
    store, settings = ingested(tmp_path, LAND), {"iterations": 3, "bin": 20, **settings}
    whole = invert(store, tmp_path / "whole.zarr", workers=1, **settings)
    monkeypatch.setattr(inversion, "_SIDES", (16,))
    cut = invert(store, tmp_path / "cut.zarr", workers=24, **settings)
    assert len(open_store(tmp_path / "cut.zarr").tasks()) > 100
    assert relative_rms(cut.amplitude, whole.amplitude) < 1e-4
    np.testing.assert_allclose(cut.illumination, whole.illumination, atol=1e-3)


def stop_at(text, line, out):
    with Progress().watching() as progress, pytest.raises(Cancelled):
        progress.on_note.append(lambda note: text in note and progress.cancel())
        invert(line, out, bin=12.5, workers=1)


def test_it_resumes_at_an_iteration_under_another_plan(line, inverted, place):
    stop_at("Iteration 2", line, f"{place}/cube.zarr")
    with pytest.raises(DmopipeError, match="unfinished"):
        dmopipe.open_cube(f"{place}/cube.zarr")
    with Progress().watching() as progress:
        cube = invert(line, f"{place}/cube.zarr", bin=12.5, workers=3)
    said = [note[:11] for note in progress.snapshot().notes if note.startswith(("Iter", "resuming"))]
    assert said[:2] == ["resuming: 2", "Iteration 3"]
    assert relative_rms(cube.amplitude, inverted.amplitude) < 1e-4


def test_damaged_scratch_is_never_used(line, inverted, tmp_path):
    stop_at("Iteration 1", line, tmp_path / "cube.zarr")
    scratch = max((tmp_path / "cube.zarr").glob("*/*/partial-*.0"), key=lambda file: file.stat().st_size)
    scratch.write_bytes(bytes(scratch.stat().st_size))
    assert relative_rms(invert(line, tmp_path / "cube.zarr", bin=12.5).amplitude, inverted.amplitude) < 1e-4
    assert not list((tmp_path / "cube.zarr").rglob("partial-*"))


def test_the_command_prints_the_misfit_and_the_report_draws_it(line, tmp_path):
    flags = "--velocity", "2500", "--least-squares", "--iterations", "2"
    printed = CliRunner().invoke(build_app(), ["dmo", str(line), str(tmp_path / "cube.zarr"), *flags]).output
    assert "Iteration 2: the misfit is" in printed and "Iteration 3" not in printed
    dmopipe.report(tmp_path / "cube.zarr", tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert "It stopped because that is the most allowed" in page and "before and after DMO" in page


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"operator": "none"}, "operator is none, which least_squares"),
        ({"engine": "fk"}, "engine is fk"),
        ({"weight": "gardner"}, "weight is gardner"),
        ({"least_squares": False, "iterations": 3}, "add least_squares=True"),
        ({"iterations": 0}, "iterations is 0"),
        ({"memory": "100MB"}, "too little for inverse DMO here; give at least"),
    ],
)
def test_what_it_cannot_do_is_refused_before_anything_is_written(line, tmp_path, settings, words):
    with pytest.raises(DmopipeError, match=words):
        invert(line, tmp_path / "cube.zarr", **settings)
    assert not (tmp_path / "cube.zarr").exists()


def test_it_is_never_lazy(line):
    with pytest.raises(DmopipeError, match="give `out` too"):
        invert(line, None)


def test_eta_is_honoured_there_and_back(tmp_path):
    shale = replace(LINE, medium=Medium(VELOCITY, 0, 0.15), events=PLANES[:2])
    store = with_holes(tmp_path, shale)
    cube = invert(store, tmp_path / "cube.zarr", eta=0.15, operator="exact", bin=12.5)
    for plane in shale.events:
        assert measure_cube(shale, plane, cube, radius=220).peak == pytest.approx(1, abs=0.05)
    found, recorded = (
        dmopipe.model(tmp_path / "cube.zarr", store, tmp_path / "out.zarr"),
        dmopipe.open_survey(store),
    )
    flat = [each.sortby("file_trace").amplitude.values[:, 105:150].ravel() for each in (found, recorded)]
    assert np.corrcoef(*flat)[0, 1] > 0.95


def test_events_near_the_end_of_the_record_keep_their_peak(tmp_path):
    late = replace(
        LINE, layout=Line(40, 12.5, tuple(range(100, 1601, 100))), events=(Plane(1.1), Plane(1.21))
    )
    cube = invert(ingested(tmp_path, late), tmp_path / "cube.zarr")
    for plane in late.events:
        assert measure_cube(late, plane, cube).peak == pytest.approx(1, abs=0.04)


def test_the_memory_that_a_refusal_asks_for_will_do(line, tmp_path):
    def least_memory(run):
        with pytest.raises(DmopipeError, match="give at least") as refusal:
            run(memory="100MB")
        return str(refusal.value).split()[-1]

    for run in (
        partial(invert, line, tmp_path / "cube.zarr", iterations=1),
        partial(dmopipe.model, tmp_path / "cube.zarr", line, tmp_path / "out.zarr"),
    ):
        assert run(memory=least_memory(run)).amplitude.max() > 0.5
