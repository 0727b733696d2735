"""Velocity analysis from a survey store to a table and a picture."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from typer.testing import CliRunner

import dmopipe
from dmopipe import DmopipeError, velan
from dmopipe.cli import build_app
from dmopipe.formats.tables.velocity_table import read_velocity
from dmopipe.geometry.grid import Grid
from dmopipe.geometry.sampling import Sampling
from dmopipe.runtime.progress import Cancelled, Progress
from dmopipe.steps.velan import journal
from dmopipe.steps.velan.places import Cells
from dmopipe.store.survey import Survey
from dmopipe.synthetic import Land, Line, Medium, NearSurface, Plane, Synthetic
from tests.support import measure_cube, store_of

PLANES = (Plane(0.5), Plane(0.85, 30), Plane(1.2, 45, 270))
LINE = Synthetic(
    Line(140, 12.5, tuple(range(50, 1301, 50))), Medium(2500), PLANES, Sampling(0, 0.004, 376), noise=0.05
)
TIMES = np.array([plane.time for plane in PLANES])


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    return store_of(LINE, tmp_path_factory.mktemp("line"))


@pytest.fixture
def analyse(tmp_path, monkeypatch):
    """velan at one place, without the cost of its picture."""
    monkeypatch.setattr("dmopipe.steps.velan.analysis.draw_picks", lambda *_: Figure(figsize=(1, 1)))

    def run(survey, **settings):
        return velan(survey, tmp_path / "picks.csv", workers=1, overwrite=True, **{"spacing": 1e6} | settings)

    return run


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def at_events(analysis, name="vrms"):
    return np.interp(TIMES, analysis.picks["time"], analysis.picks[name][0])


def test_the_command_picks_velocities_that_stack_every_dip(line, tmp_path):
    picks = tmp_path / "picks.csv"
    flags = ["--spacing", "900", "--picture-at", "1,70", "--workers", "1"]
    result = CliRunner().invoke(build_app(), ["velan", str(line), str(picks), *flags], catch_exceptions=False)
    assert "Start: " in result.output and "look at the picture" not in result.output
    assert (tmp_path / "picks.png").read_bytes().startswith(b"\x89PNG")

    assert {file.name for file in tmp_path.iterdir()} == {"picks.csv", "picks.png"}
    rows = np.genfromtxt(picks, delimiter=",", names=True)
    assert np.median(rows["vrms"][rows["time"] == 0.5]) == pytest.approx(2500, rel=0.005)

    field, understood = read_velocity(picks, units="m", grid=LINE.grid)
    assert "2 places" in understood and "m/s (unit assumed)" not in understood
    assert field.rms(np.array([LINE.centre]), TIMES) == pytest.approx(2500, rel=0.01)
    cube = dmopipe.dmo(line, velocity=picks).compute()
    assert min(measure_cube(LINE, plane, cube).peak for plane in PLANES) > 0.85


def test_without_dmo_picks_depend_on_dip(line, analyse):
    assert at_events(analyse(line, velocity=2500, operator="none")) == pytest.approx(
        2500 / np.cos(np.radians([0, 30, 45])), rel=0.02
    )


@pytest.mark.slow
def test_a_slow_constant_start_finds_a_gradient_in_noise(tmp_path, analyse):
    survey = replace(LINE, medium=Medium(2200, 0.6), noise=1.0)
    assert at_events(analyse(store_of(survey, tmp_path), velocity=2100)) == pytest.approx(
        survey.medium.rms(TIMES), rel=0.015
    )


@dataclass(frozen=True)
class Flat(Plane):
    """A flat event whose stacking velocity grows eastward by 0.2 m/s a metre."""

    def times(self, medium, source, receiver, heights=None):
        velocity = medium.velocity + 0.2 * (source + receiver)[:, 0] / 2
        return np.hypot(self.time, np.hypot(*(receiver - source).T) / velocity)


@pytest.mark.slow
def test_picks_follow_a_lateral_change_and_dmo_uses_it(tmp_path):
    survey = replace(LINE, layout=replace(LINE.layout, midpoints=240), events=(Flat(0.6), Flat(1.1)))
    store = store_of(survey, tmp_path)
    picks = velan(store, tmp_path / "picks.csv", velocity=2500, spacing=1000, workers=1).picks
    expected = 2500 + 0.2 * (picks["x"].values - survey.centre[0])
    assert np.ptp(expected) == 400
    assert pytest.approx(np.tile(expected, (2, 1)), rel=0.01) == picks["vrms"].sel(time=[0.6, 1.1]).values.T
    stack = dmopipe.dmo(store, velocity=tmp_path / "picks.csv")["amplitude"].values
    assert stack[0, 40:200, 150].min() > 0.9


@pytest.mark.slow
def test_a_land_survey_from_python(tmp_path):
    events = (Plane(0.5), Plane(0.8, 30, 10), Plane(1.1, 45, 250))
    survey = replace(LINE, layout=Land((32, 32), 20, 1200, scatter=3), events=events, azimuth=50)
    analysis = dmopipe.velan(store_of(survey, tmp_path), tmp_path / "land.csv", velocity=2125, workers=1)
    assert analysis.picks["vrms"].sel(time=[0.5, 0.8, 1.1]).values == pytest.approx(2500, rel=0.015)
    titles = {ax.get_title(loc="left") for ax in analysis.figure.axes}
    assert {"Semblance without DMO", "Semblance with DMO", "Gather with DMO"} < titles
    assert analysis._repr_png_().startswith(b"\x89PNG")


@pytest.mark.slow
def test_only_traces_near_the_places_are_read(tmp_path, analyse):
    survey = replace(LINE, layout=replace(LINE.layout, midpoints=1500), events=PLANES[:1])
    store = store_of(survey, tmp_path, "cmp")
    with Progress().watching() as progress:
        analyse(store, velocity=2500)
    assert 0 < sum(task.samples for task in progress.snapshot().tasks) < 0.1 * 1500 * 26 * 376


@pytest.mark.slow
def test_noise_gives_a_picture_an_error_and_no_table(tmp_path):
    store = store_of(replace(LINE, events=()), tmp_path)
    with pytest.raises(DmopipeError, match=r"no reflection stands out.*look at .*picks\.png"):
        velan(store, tmp_path / "picks.csv", spacing=1e6, workers=1)
    assert [file.name for file in tmp_path.glob("picks*")] == ["picks.png"]


@pytest.mark.parametrize(
    ("velocity", "units"), [(7000, "ft"), *(slow(*case) for case in ((1400, "m"), (7000, "m"), (1400, "ft")))]
)
def test_no_start_is_needed_in_any_rock_or_unit(tmp_path, analyse, velocity, units):
    scale = velocity / 2500 / (0.3048 if units == "ft" else 1)
    layout = Line(100, 12.5 * scale, tuple(scale * np.arange(50, 1301, 50)))
    survey = replace(LINE, layout=layout, medium=Medium(2500 * scale))
    traces = dmopipe.open_survey(store_of(survey, tmp_path)).load()
    dmopipe.write_survey(traces, tmp_path / "units.zarr", units=units, workers=1)
    assert at_events(analyse(tmp_path / "units.zarr")) == pytest.approx(2500 * scale, rel=0.007)
    field, _ = read_velocity(tmp_path / "picks.csv", units="m", grid=None)
    assert field.reference.rms(0.5) == pytest.approx(velocity, rel=0.007)


AILING = {
    "noise": {"noise": 2.0},
    "statics": {"noise": 0.3, "surface": NearSurface(weathering=0.005)},
    "low fold": {"noise": 0.7, "layout": Line(140, 12.5, tuple(range(150, 1301, 160)))},
    "short offsets": {"noise": 0.7, "layout": Line(140, 12.5, tuple(range(25, 601, 25)))},
    "all": {
        "noise": 0.7,
        "surface": NearSurface(weathering=0.004, coupling=0.7),
        "layout": Line(140, 12.5, tuple(range(100, 1301, 100))),
    },
}


@pytest.mark.parametrize(
    ("name", "seed"), [("all", 3), *(slow(name, seed) for name in AILING for seed in range(3))]
)
def test_the_stated_error_covers_the_true_one(tmp_path, analyse, name, seed):
    survey = replace(LINE, medium=Medium(2200, 0.6), seed=seed, **AILING[name])
    survey = replace(survey, surface=survey.surface and replace(survey.surface, seed=seed))
    found = analyse(store_of(survey, tmp_path))
    misses = np.abs(at_events(found) - survey.medium.rms(TIMES))
    assert (misses <= at_events(found, "error")).all() and found.error < 0.15


def test_a_few_very_loud_traces_of_a_dataset_change_nothing(line, analyse):
    traces = dmopipe.open_survey(line).load()
    loud = traces["amplitude"].values[::19]
    loud += 1000 * np.random.default_rng(0).standard_normal(loud.shape, "f4")
    found = analyse(traces, velocity=2750)
    assert at_events(found) == pytest.approx(2500, rel=0.01)
    assert found.change == pytest.approx(1 - 2500 / 2750, abs=0.01)


def test_the_place_goes_where_the_fold_is(line, analyse):
    traces = dmopipe.open_survey(line).load()
    east = (traces["source_x"] + traces["receiver_x"]).values / 2 - LINE.centre[0]
    offset = np.abs(traces["source_x"] - traces["receiver_x"]).values
    found = analyse(traces.isel(trace=(east > 250) | (offset < 120)), passes=1)
    assert 250 < found.picks["x"].item() - LINE.centre[0] < 400


@pytest.mark.slow
def test_picks_count_from_the_floating_datum(tmp_path, analyse):
    survey = replace(LINE, events=tuple(map(Plane, TIMES)), surface=NearSurface(hills=30))
    found = analyse(store_of(survey, tmp_path), datum=survey.surface.datum + 300, replacement_velocity=2500)
    assert at_events(found) == pytest.approx(2500, rel=0.01)


def test_a_stopped_job_goes_on_from_its_last_pass(line, tmp_path, analyse, monkeypatch):
    whole, titles, run_tasks = analyse(line, velocity=2800).picks, [], journal.run_tasks

    def stopping(title, *arguments):
        titles.append(title)
        if titles.count("velan, pass 2") == 1 and title == "velan, pass 2":
            raise Cancelled
        return run_tasks(title, *arguments)

    monkeypatch.setattr(journal, "run_tasks", stopping)
    with pytest.raises(Cancelled):
        analyse(line, velocity=2800)
    assert analyse(line, velocity=2800).picks.identical(whole)
    assert titles.count("velan, pass 1") == 1 and not list(tmp_path.glob("*.unfinished"))


@pytest.mark.slow
def test_the_exact_operator_finds_a_gradient_on_wide_azimuths(tmp_path, analyse):
    events = (Plane(0.5), Plane(0.85, 30, 10), Plane(1.2, 50, 250))
    survey = replace(LINE, layout=Land((56, 56), 20, 1300), medium=Medium(2000, 0.7), events=events)
    found = analyse(store_of(survey, tmp_path), operator="exact", memory="500MB")
    assert at_events(found) == pytest.approx(survey.medium.rms(TIMES), rel=0.01)


def test_a_low_fold_is_named_as_the_cause(tmp_path, analyse):
    store = store_of(replace(LINE, layout=Line(140, 12.5, (400, 800, 1200)), events=()), tmp_path)
    with pytest.raises(DmopipeError, match="mean fold is 3;"):
        analyse(store, velocity=2500)
    assert (tmp_path / "picks.png").exists() and not (tmp_path / "picks.csv").exists()


@pytest.mark.parametrize(
    ("options", "passes", "doubt"),
    [slow({"offset_range": (0, 400)}, 5, "are uncertain by"), ({"velocity": 2800}, 1, "have not settled")],
)
def test_doubtful_picks_say_so_in_python_too(line, tmp_path, caplog, options, passes, doubt):
    found = dmopipe.velan(
        line, tmp_path / "picks.csv", spacing=1e6, passes=passes, **{"velocity": 2500} | options
    )
    assert [doubt in record.message for record in caplog.records if record.levelname == "WARNING"] == [True]
    assert any(doubt in text.get_text() for text in found.figure.texts)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"passes": 0}, "passes is 0"),
        ({"remove_nmo": True}, "not a setting of velan"),
        ({"velocity": None, "nmo_applied": True}, "needs velocity"),
        ({"spacing": 0}, "spacing is 0"),
        ({"picture": "a.doc"}, "not a picture's name"),
        ({"picture_at": "middle"}, "picture_at"),
        ({"offset_edges": [0, 500]}, "not a setting of velan"),
        ({"velocity": -1}, "velocity is -1"),
        ({"memory": "15MB"}, "memory"),
        ({"offset_range": (40, 60)}, "traces of several offsets"),
    ],
)
def test_bad_requests_are_refused(line, tmp_path, options, message):
    with pytest.raises(DmopipeError, match=message):
        velan(line, tmp_path / "picks.csv", **{"velocity": 2500, "spacing": 1e6, "workers": 1, **options})
    assert not list(tmp_path.iterdir())


def test_a_picture_that_cannot_be_written_leaves_no_picks_in_the_way(line, tmp_path):
    (tmp_path / "picks.png").mkdir()
    with pytest.raises(DmopipeError, match="it is a folder"):
        velan(line, tmp_path / "picks.csv", velocity=2500, spacing=1e6, workers=1)
    assert not (tmp_path / "picks.csv").exists()


def test_edited_picks_are_not_replaced_unasked(line, tmp_path):
    (tmp_path / "picks.csv").write_text("mine")
    with pytest.raises(DmopipeError, match="overwrite=True"):
        velan(line, tmp_path / "picks.csv", velocity=2500)
    with pytest.raises(DmopipeError, match="own input"):
        velan(line, tmp_path / "picks.csv", velocity=tmp_path / "picks.csv", overwrite=True)
    assert (tmp_path / "picks.csv").read_text() == "mine"


def test_places_are_evenly_spread_and_bounded_in_number():
    grid = Grid((0, 0), 90, (25, 50), (40, 120))
    places = Cells.spread(grid, 1000, 4000)
    assert places.bins.tolist() == [[row, column] for row in (10, 30) for column in (20, 60, 100)]
    assert sorted(places.neighbours.tolist()) == [[0, 1], [0, 3], [1, 2], [1, 4], [2, 5], [3, 4], [4, 5]]
    large = replace(grid, shape=(3000, 4000))
    assert 30 < len(Cells.spread(large, None, 4000).bins) < 70
    with pytest.raises(DmopipeError, match="the limit is"):
        Cells.spread(large, 100, 4000)


@pytest.mark.parametrize(("form", "grid"), [("handvel", {}), ("su", {"bin": 25})])
def test_picks_in_the_forms_of_other_systems_come_back_where_they_were_made(
    line, analyse, tmp_path, form, grid
):
    found = analyse(line, velocity=2400, passes=1, spacing=900, format=form, **grid).picks
    assert {"handvel": "HANDVEL ", "su": "tnmo=0,"}[form] in (tmp_path / "picks.csv").read_text()
    field, understood = read_velocity(
        tmp_path / "picks.csv", units="m", grid=LINE.grid, locate_cdps=Survey.open(line).cdp_midpoints
    )
    assert "2 places" in understood
    assert field.rms(np.c_[found.x, found.y], found.time.values) == pytest.approx(found.vrms.values, abs=0.2)
