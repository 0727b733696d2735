"""Shale, from the traces to the migrated image."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import dmopipe
from dmopipe import DmopipeError
from dmopipe.geometry.sampling import Sampling
from dmopipe.planning.job.prepared import Job
from dmopipe.processing.migration import PhaseShift
from dmopipe.processing.nmo import Moveout
from dmopipe.runtime.progress import Progress
from dmopipe.settings.requests import understand
from dmopipe.store.survey import Survey
from dmopipe.synthetic import Diffractor, Land, Line, Medium, Plane, Synthetic, ricker
from dmopipe.velocity.field import VelocityField
from dmopipe.velocity.function import VelocityFunction
from tests.processing.focus import focus, zero_offset
from tests.support import image_of, imaging_of, measure, measure_cube, store_of, whole_window

PLANES = (Plane(0.5), Plane(0.85, 30), Plane(1.2, 60, 270))
LINE = Synthetic(
    Line(140, 12.5, tuple(range(50, 1401, 50))),
    Medium(2500, eta=0.2),
    PLANES,
    Sampling(0, 0.004, 376),
    noise=0.02,
)
ONE = {"workers": 1, "overwrite": True}


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    return store_of(LINE, tmp_path_factory.mktemp("shale"))


@pytest.fixture
def analyse(tmp_path, monkeypatch):
    """velan at one place without its picture, and what it said."""
    monkeypatch.setattr("dmopipe.steps.velan.analysis.draw_picks", lambda *_: Figure(figsize=(1, 1)))

    def run(survey, **settings):
        with Progress().watching() as progress:
            found = dmopipe.velan(survey, tmp_path / "picks.csv", **ONE, **{"spacing": 1e6} | settings)
        return found, " ".join(progress.snapshot().notes)

    return run


def peaks(cube):
    return np.array([measure_cube(LINE, plane, cube).peak for plane in PLANES])


def test_exact_stacks_every_dip_and_does_not_without_eta(line):
    cube = dmopipe.dmo(line, velocity=2500, eta=0.2, operator="exact").compute()
    for plane in PLANES:
        found = measure_cube(LINE, plane, cube)
        assert found.peak == pytest.approx(1, abs=0.05) and abs(found.shift) < 0.6 and found.match > 0.99
    assert peaks(dmopipe.dmo(line, velocity=2500).compute()).max() < 0.6


@pytest.mark.parametrize("operator", ["none", "shifted", "squeezed"])
def test_the_other_operators_flatten_a_flat_plane_and_leave_no_ghost(operator):
    flat = replace(LINE, events=PLANES[:1], noise=0)
    image = image_of(flat, operator)
    assert measure(flat, PLANES[0], image).peak == pytest.approx(1, abs=0.03)
    assert np.abs(image[0, 70, 0, :105]).max() < 0.05


@pytest.mark.slow
@pytest.mark.parametrize(
    ("eta", "operator", "engine", "least"),
    [
        (-0.1, "exact", "slice", 0.93),
        (0.4, "exact", "slice", 0.93),
        (0.2, "exact", "dip", 0.95),
        *((0.1, "squeezed", engine, 0.65) for engine in ("slice", "fk", "pyramid")),
    ],
)
def test_other_etas_and_engines(eta, operator, engine, least):
    survey = replace(LINE, medium=Medium(2500, eta=eta))
    image = image_of(survey, operator, engine)
    assert min(measure(survey, plane, image).peak for plane in PLANES) > least


@pytest.mark.slow
def test_exact_stacks_every_azimuth():
    events = (Plane(0.5), Plane(0.8, 30, 10), Plane(1.1, 50, 250))
    survey = replace(LINE, layout=Land((48, 48), 20, 1200, scatter=3), events=events, azimuth=50)
    image = image_of(survey, "exact")
    assert [measure(survey, plane, image).peak for plane in events] == pytest.approx([1, 1, 1], abs=0.08)


def test_nmo_follows_eta_from_place_to_place_and_keeps_within_its_bounds():
    traces, times = next(LINE.batches(4000)), LINE.sampling.times()
    functions = [VelocityFunction.constant(2500).with_eta(eta) for eta in (-0.2, 0.4)]
    field = VelocityField.at(LINE.grid.to_map(np.array([(0, 0), (0, 139)])), functions)
    imaging = imaging_of(LINE, "none", velocity=field)
    arrivals = imaging.arrivals(traces.midpoint, traces.offset[:, None], times)[:, 0]
    traces = replace(traces, amplitude=ricker(times - arrivals[:, 200, None], 20).astype("f4"))
    moveout = Moveout(imaging)
    assert moveout.correct(traces, times)[:, 200] == pytest.approx(1, abs=0.005)
    assert moveout.recorded(0.7, 0.8).stop > arrivals[:, 200].max() / 0.004
    assert moveout.live(traces, times)[:, moveout.steady].min() == 1


def test_the_cube_is_the_same_however_it_is_cut(line):
    engine = Job.prepare(*understand(line, {"velocity": 2500, "eta": 0.2, "operator": "exact"})).engine
    whole = whole_window(engine.imaging)
    part = replace(whole, columns=range(50, 81), samples=range(181, 322))
    assert engine.run(part, LINE.batches()) == pytest.approx(
        engine.run(whole, LINE.batches())[:, 50:81, :, 181:322], abs=2e-4
    )


def test_eta_is_part_of_a_job_and_zero_is_no_eta(line, tmp_path):
    table = tmp_path / "picks.csv"
    table.write_text("time,vrms,eta\n1,2500,0.2\n")

    def job(**settings):
        return Job.prepare(*understand(line, {"velocity": 2500, "operator": "none"} | settings))

    assert job().identity == job(eta=0).identity == job(velocity=table, eta=0).identity
    assert job().identity not in (job(eta=0.1).identity, job(velocity=table).identity)
    for made in job(eta=0.1), job(velocity=table), job(velocity=table, eta=0):
        again = Job.of_cube(Survey.open(line), {**made.provenance, "job": made.identity})
        assert again.imaging.velocity == made.imaging.velocity


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"eta": 15}, "eta is 15.*not per cent"),
        ({"eta": "15%"}, "not per cent"),
        ({"eta": 0.1, "operator": "ellipse"}, "cannot honour eta"),
        ({"eta": 0.1, "engine": "spiral"}, "cannot apply .* with eta"),
    ],
)
def test_what_cannot_be_done_is_refused(line, settings, words):
    with pytest.raises(DmopipeError, match=words):
        dmopipe.plan(line, velocity=2500, **settings)


@pytest.mark.parametrize("eta", [-0.15, 0.3])
def test_a_diffractor_focuses_only_with_its_eta(eta):
    point = Diffractor(0.6, 100)
    survey = Synthetic(Line(201, 10.0), Medium(2000, eta=eta), (point,), Sampling(0, 0.004, 300))
    (miss, height), (_, blurred) = (
        focus(survey, point, PhaseShift(survey.grid, survey.sampling, function)(zero_offset(survey)))
        for function in (survey.medium.function(), VelocityFunction.constant(2000))
    )
    assert np.abs(miss).max() <= 1 and height > 1.5 * blurred


def test_migrate_takes_the_eta_of_its_stack(line, tmp_path):
    stack, table = tmp_path / "stack.zarr", tmp_path / "picks.csv"
    table.write_text("time,vrms,eta\n0,2500,0.2\n")

    def migrated(**settings):
        with Progress().watching() as progress:
            image = dmopipe.migrate(stack, tmp_path / "image.zarr", **ONE, **{"velocity": 2500} | settings)
        return image.attrs["job"]["velocity"], " ".join(progress.snapshot().notes)

    dmopipe.dmo(line, stack, velocity=2500, eta=0.2, operator="none", **ONE)
    assert migrated()[0] == migrated(velocity=table)[0] != migrated(eta=0)[0]
    dmopipe.dmo(line, stack, velocity=table, operator="none", **ONE)
    assert "will not focus" in migrated()[1]


def test_velan_finds_eta_and_its_picks_stack_every_dip(line, analyse, tmp_path):
    found, said = analyse(line, velocity=2600, scan_eta=True)
    picks = found.picks.sel(time=[0.5, 0.8])
    assert picks["eta"].values == pytest.approx(0.2, abs=0.03) and "Eta: effective" in said
    assert picks["vrms"].values == pytest.approx(2500, rel=0.02) and picks["eta_error"].max() < 0.07
    table, given = (understand(line, {"velocity": each}) for each in (tmp_path / "picks.csv", found))
    assert Job.prepare(*table).imaging.velocity == Job.prepare(*given).imaging.velocity
    assert peaks(dmopipe.dmo(line, velocity=found, operator="exact").compute()).min() > 0.9


def test_velan_says_when_short_offsets_leave_eta_open(tmp_path, analyse):
    layout = Line(60, 12.5, tuple(range(50, 701, 25)))
    survey = replace(LINE, layout=layout, events=(Plane(0.8), Plane(1.2)))
    found, said = analyse(store_of(survey, tmp_path), velocity=2500, scan_eta=True, passes=1)
    assert "Eta is not determined" in said and "eta" not in found.picks
    assert "eta" not in (tmp_path / "picks.csv").read_text()


def test_velan_keeps_a_given_eta_and_says_when_its_file_cannot(line, analyse):
    found, said = analyse(line, velocity=2450, eta=0.2, operator="none", format="su", passes=1)
    assert found.picks["vrms"].sel(time=0.5).item() == pytest.approx(2500, rel=0.01)
    assert (found.picks["eta"] == 0.2).all() and "no place for eta" in said


@pytest.mark.parametrize("settings", [{"operator": "squeezed"}, {"nmo_applied": True}])
def test_a_scan_needs_the_exact_operator_and_the_moveout(line, analyse, settings):
    with pytest.raises(DmopipeError, match="scan_eta"):
        analyse(line, velocity=2500, scan_eta=True, **settings)


@pytest.mark.slow
def test_velan_needs_no_start_and_draws_eta(line, tmp_path):
    found = dmopipe.velan(line, tmp_path / "picks.csv", scan_eta=True, **ONE)
    assert found.picks["eta"].sel(time=0.6).values == pytest.approx(0.2, abs=0.03)
    assert "Effective eta" in {ax.get_title(loc="left") for ax in found.figure.axes}
