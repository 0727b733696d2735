"""Velocity analysis from a survey store to a table and a picture."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from typer.testing import CliRunner

import dmopipe
from dmopipe import DmopipeError
from dmopipe.cli import build_app
from dmopipe.formats.velocity_table import read_velocity
from dmopipe.geometry.grid import Grid
from dmopipe.geometry.sampling import Sampling
from dmopipe.pipeline.requests import understand
from dmopipe.pipeline.running.cluster import Resources
from dmopipe.pipeline.running.progress import Progress
from dmopipe.steps.velan import velan
from dmopipe.steps.velan.passes import pick_velocities
from dmopipe.steps.velan.places import Places
from dmopipe.synthetic import Land, Line, Medium, Plane, Synthetic
from tests.support import measure_cube, store_of

PLANES = (Plane(0.5), Plane(0.85, 30), Plane(1.2, 45, 270))
LINE = Synthetic(
    Line(140, 12.5, tuple(range(50, 1301, 50))), Medium(2500), PLANES, Sampling(0, 0.004, 376), noise=0.05
)
TIMES = np.array([plane.time for plane in PLANES])


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    return store_of(LINE, tmp_path_factory.mktemp("line"))


def centre_picks(store, **settings):
    picked = pick_velocities(*understand(store, settings), 1e6, Resources(1))
    return picked.field.rms(np.array([LINE.centre]), TIMES)[0]


def test_the_command_picks_velocities_that_stack_every_dip(line, tmp_path):
    picks = tmp_path / "picks.csv"
    flags = ["--velocity", "2875", "--spacing", "600", "--picture-at", "1,70", "--workers", "1"]
    result = CliRunner().invoke(build_app(), ["velan", str(line), str(picks), *flags], catch_exceptions=False)
    assert "Pass 2" in result.output and "look at the picture" not in result.output
    assert (tmp_path / "picks.png").read_bytes().startswith(b"\x89PNG")

    field, understood = read_velocity(picks, units="m", grid=LINE.grid)
    assert "3 places" in understood and "assumed" not in understood
    assert field.rms(np.array([LINE.centre]), TIMES) == pytest.approx(2500, rel=0.01)
    cube = dmopipe.dmo(line, velocity=picks).compute()
    assert min(measure_cube(LINE, plane, cube).peak for plane in PLANES) > 0.85


def test_without_dmo_picks_depend_on_dip(line):
    assert centre_picks(line, velocity=2500, operator="none") == pytest.approx(
        2500 / np.cos(np.radians([0, 30, 45])), rel=0.02
    )


@pytest.mark.slow
def test_a_slow_constant_start_finds_a_gradient_in_noise(tmp_path):
    survey = replace(LINE, medium=Medium(2200, 0.6), noise=1.0)
    assert centre_picks(store_of(survey, tmp_path), velocity=2100) == pytest.approx(
        survey.medium.rms(TIMES), rel=0.015
    )


@dataclass(frozen=True)
class Flat(Plane):
    """A flat event whose stacking velocity grows eastward by 0.2 m/s a metre."""

    def times(self, medium, source, receiver):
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
def test_only_traces_near_the_places_are_read(tmp_path):
    survey = replace(LINE, layout=replace(LINE.layout, midpoints=1500), events=PLANES[:1])
    store = store_of(survey, tmp_path, "cmp")
    with Progress().watching() as progress:
        centre_picks(store, velocity=2500)
    assert 0 < sum(task.samples for task in progress.snapshot().tasks) < 0.1 * 1500 * 26 * 376


def test_noise_gives_an_error_and_no_table(tmp_path):
    store = store_of(replace(LINE, events=()), tmp_path)
    with pytest.raises(DmopipeError, match="no reflection stands out"):
        velan(store, tmp_path / "picks.csv", velocity=2500, spacing=1e6, workers=1)
    assert not list(tmp_path.glob("picks*"))


def test_a_low_fold_is_named_as_the_cause(tmp_path):
    store = store_of(replace(LINE, layout=Line(140, 12.5, (400, 800, 1200)), events=()), tmp_path)
    with pytest.raises(DmopipeError, match="mean fold is 3;"):
        velan(store, tmp_path / "picks.csv", velocity=2500, spacing=1e6, workers=1)


@pytest.mark.parametrize(
    ("options", "passes", "doubt"),
    [({"offset_range": (0, 400)}, 5, "are uncertain by"), ({"velocity": 2800}, 1, "have not settled")],
)
def test_doubtful_picks_say_so_in_python_too(line, tmp_path, monkeypatch, caplog, options, passes, doubt):
    monkeypatch.setattr("dmopipe.steps.velan.passes._MOST_PASSES", passes)
    found = dmopipe.velan(line, tmp_path / "picks.csv", spacing=1e6, **{"velocity": 2500} | options)
    assert [doubt in record.message for record in caplog.records if record.levelname == "WARNING"] == [True]
    assert any(doubt in text.get_text() for text in found.figure.texts)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"spacing": 0}, "--spacing is 0"),
        ({"picture": "a.doc"}, "not a picture's name"),
        ({"picture_at": "middle"}, "--picture-at"),
        ({"offset_edges": [0, 500]}, "sorts its own gathers"),
        ({"velocity": -1}, "--velocity is -1"),
        ({"memory": "15MB"}, "--memory"),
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
    with pytest.raises(DmopipeError, match="--overwrite"):
        velan(line, tmp_path / "picks.csv", velocity=2500)
    with pytest.raises(DmopipeError, match="own input"):
        velan(line, tmp_path / "picks.csv", velocity=tmp_path / "picks.csv", overwrite=True)
    assert (tmp_path / "picks.csv").read_text() == "mine"


def test_places_are_evenly_spread_and_bounded_in_number():
    grid = Grid((0, 0), 90, (25, 50), (40, 120))
    places = Places.spread(grid, 1000, 4000)
    assert places.bins.tolist() == [[row, column] for row in (10, 30) for column in (20, 60, 100)]
    assert sorted(places.neighbours.tolist()) == [[0, 1], [0, 3], [1, 2], [1, 4], [2, 5], [3, 4], [4, 5]]
    large = replace(grid, shape=(3000, 4000))
    assert 30 < len(Places.spread(large, None, 4000).bins) < 70
    with pytest.raises(DmopipeError, match="the limit is"):
        Places.spread(large, 100, 4000)
