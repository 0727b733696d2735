"""`statics` on surveys whose station delays, gains and polarities are known."""

from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

import dmopipe
from dmopipe import statics
from dmopipe.cli import build_app
from dmopipe.errors import DmopipeError
from dmopipe.formats.tables.statics import read_statics, statics_text
from dmopipe.processing.statics.stations import Stations
from dmopipe.runtime.progress import Cancelled, Progress
from dmopipe.steps.statics import analysis, passes, tiles
from tests.steps.raw import RAW
from tests.steps.weathered import LAND, LINE, VELOCITY, dataset_of, errors, line_positions, stored
from tests.support import store_of

ENDS = ("source", "receiver")


@pytest.fixture(autouse=True)
def no_maps(monkeypatch, request):
    """Drawing costs more than finding the statics of these surveys."""
    if "maps" not in request.node.name:
        monkeypatch.setattr(analysis, "draw_statics", lambda *_: None)
        monkeypatch.setattr(analysis, "save", lambda *_: None)


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    return stored(dataset_of(LINE, line_positions()), tmp_path_factory.mktemp("line"))


def run(survey, table, stop_after=None, **settings):
    """The result, and all that the job said."""
    progress, notes = Progress(), []
    progress.on_note.append(notes.append)
    progress.on_note.append(lambda text: stop_after and text.startswith(stop_after) and progress.cancel())
    with progress.watching():
        return statics(survey, table, **{"velocity": VELOCITY, "workers": 1, **settings}), "\n".join(notes)


def test_statics_gains_and_polarities_are_recovered_under_dipping_events_and_loud_traces(tmp_path):
    survey, random = dataset_of(LAND), np.random.default_rng(0)
    loud = survey["amplitude"].values[::97]
    loud += 300 * random.standard_normal(loud.shape, "f4")
    result, notes = run(stored(survey, tmp_path), tmp_path / "s.csv", velocity=1.02 * VELOCITY)

    assert "no elevations" in notes and "not settled" not in notes
    assert result.change == pytest.approx(LAND.surface.weathering, rel=0.3)
    for end in ENDS:
        error, gain = errors(LAND, result.table, end)
        assert np.sqrt(np.mean(error**2)) < 1.5
        assert (gain > 0).all() and np.log(gain).std() < LAND.surface.coupling / 3
    assert (result.table["gain"] < 0).sum() >= 5

    # Neither the time nor the level of the stack has moved.
    written = read_statics(tmp_path / "s.csv")
    for end, stations in zip(ENDS, (written.sources, written.receivers), strict=True):
        rows = stations.find(np.column_stack([survey[f"{end}_x"], survey[f"{end}_y"]]))
        assert abs(stations.static[rows].mean()) < 1e-4
        assert np.mean(1 / np.abs(stations.gain[rows])) == pytest.approx(1, abs=0.01)


def test_no_cycle_is_skipped_where_the_delays_step_by_most_of_a_period(line, tmp_path):
    result, _ = run(line, tmp_path / "s.csv")
    for end in ENDS:
        error, gain = errors(LINE, result.table, end)
        assert np.sqrt(np.mean(error**2)) < 1.5 and np.abs(error).max() < 3 and (gain > 0).all()


def test_passes_settle_where_shots_and_receivers_fall_in_families_that_share_no_midpoint(tmp_path):
    families = replace(RAW, field=None, spreading=False, noise=0.1, surface=replace(RAW.surface, hills=0.0))
    result, notes = run(dataset_of(families), tmp_path / "s.csv", velocity=2600, passes=20)
    assert "Pass 9" not in notes and (result.table["gain"] > 0).all()
    for end in ENDS:
        assert errors(families, result.table, end)[0].std() < 1.0


@pytest.mark.parametrize(
    ("shift", "sign", "message"), [(0.006, 1, "lower the power of the stack"), (0, -1, "would reverse")]
)
def test_a_harmful_or_implausible_solution_is_not_used(shift, sign, message, line, tmp_path, monkeypatch):
    def astray(old, *_):
        odd = np.arange(len(old.shift)) % 2
        return replace(old, shift=shift * (2 * odd - 1), gain=old.gain * sign, traces=old.traces + 1)

    monkeypatch.setattr(passes, "improve", astray)
    result, notes = run(line, tmp_path / "s.csv", passes=3)
    assert message in notes and "keeps the starting statics" in notes
    assert not result.table["static"].any() and (result.table["gain"] == 1).all()


def test_a_clean_survey_and_a_wrong_velocity_give_no_statics(tmp_path):
    clean = replace(LINE, surface=None)
    result, _ = run(dataset_of(clean, line_positions()), tmp_path / "s.csv", velocity=1.02 * VELOCITY)
    assert result.change < 0.0005
    assert np.abs(result.table["gain"] - 1).max() < 0.15
    assert [path.name for path in tmp_path.iterdir()] == ["s.csv"]


def test_noise_alone_moves_nothing_and_is_reported(tmp_path):
    result, notes = run(dataset_of(replace(LINE, events=()), line_positions()), tmp_path / "s.csv")
    assert (result.table["static"] != 0).sum() <= 1
    assert "match their pilots clearly" in notes


@pytest.mark.parametrize("is_line", [True, False])
def test_the_result_is_the_same_in_small_tiles_that_are_read_twice(is_line, line, tmp_path, monkeypatch):
    small = replace(LAND, layout=replace(LAND.layout, shape=(12, 14), max_planned_offset=400.0))
    survey = line if is_line else stored(dataset_of(small), tmp_path)
    whole, _ = run(survey, tmp_path / "a.csv", passes=1)
    monkeypatch.setattr(tiles, "_NARROWEST", 4)
    plan = tiles.Search.tiles
    monkeypatch.setattr(
        tiles.Search, "tiles", lambda self, room: (plan(self, room._replace(workers=5))[0], 0)
    )
    cut, _ = run(survey, tmp_path / "b.csv", passes=1)
    assert whole.change > 0.002
    np.testing.assert_allclose(cut.table["static"], whole.table["static"], atol=1e-6)
    np.testing.assert_allclose(cut.table["gain"], whole.table["gain"], rtol=1e-4)


def test_a_stopped_job_goes_on_from_its_last_pass_but_another_job_does_not(line, tmp_path):
    expected, _ = run(line, tmp_path / "whole.csv", passes=2)
    with pytest.raises(Cancelled):
        run(line, tmp_path / "s.csv", stop_after="Pass 1", passes=2)
    record = tmp_path / "s.csv.passes.json"
    saved = record.read_bytes()
    assert not (tmp_path / "s.csv").exists()

    result, notes = run(line, tmp_path / "s.csv", passes=2)
    assert "Pass 1" not in notes and "Pass 2" in notes and not record.exists()
    assert result.table.equals(expected.table)
    for content, settings in ((saved, {"velocity": 2450}), (saved[:100], {})):
        record.write_bytes(content)
        assert "Pass 1" in run(line, tmp_path / "s.csv", passes=1, overwrite=True, **settings)[1]


def test_a_table_from_elsewhere_is_flipped_completed_and_improved(line, tmp_path):
    first, _ = run(line, tmp_path / "first.csv")
    table = read_statics(tmp_path / "first.csv")
    receivers = Stations(
        *(np.delete(values, 60, axis=0) for values in table.receivers.__getstate__().values())
    )
    receivers.gain[30] = 0
    given = replace(table, receivers=receivers).with_statics(-table.sources.static, -receivers.static)
    (tmp_path / "given.csv").write_text(statics_text(given, "m"))

    result, _ = run(line, tmp_path / "s.csv", statics_table=tmp_path / "given.csv", flip_statics=True)
    assert result.change < first.change / 4
    found = read_statics(tmp_path / "s.csv").receivers
    rows = found.find(table.receivers.xy)
    assert (rows >= 0).all() and found.gain[rows[30]] == 0
    np.testing.assert_allclose(found.static[rows], table.receivers.static, atol=0.001)


def test_the_command_writes_elevation_statics_and_maps_without_a_velocity(tmp_path):
    small = replace(LAND.layout, shape=(6, 6), max_planned_offset=200.0)
    hilly = replace(LAND, layout=small, surface=replace(LAND.surface, hills=30.0))
    flags = ["--datum", "300", "--replacement-velocity", "2000"]
    done = CliRunner().invoke(
        build_app(), ["statics", str(store_of(hilly, tmp_path)), str(tmp_path / "s.csv"), *flags]
    )
    assert done.exit_code == 0 and "elevation statics only" in done.output
    shots = read_statics(tmp_path / "s.csv").sources
    np.testing.assert_allclose(shots.static, (300 - hilly.surface.elevation(shots.xy)) / 2000, atol=2e-5)
    assert (tmp_path / "s.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(DmopipeError, match="never replaced"):
        statics(tmp_path / "survey.zarr", tmp_path / "survey.sgy", overwrite=True)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"velocity": None}, "no elevations"),
        ({"datum": 100}, "no elevations"),
        ({"max_shift": 20}, "max_shift is 20; give seconds"),
        ({"passes": 1.5}, "passes is 1.5"),
        ({"window": (2, 1)}, "window is"),
        ({"window": "500,900"}, "run from 0 to 1.1 s"),
        ({"memory": "2MB"}, "give at least"),
        ({"picture": "maps.txt"}, "not a picture's name"),
    ],
)
def test_impossible_settings_are_refused_and_write_nothing(settings, message, line, tmp_path):
    with pytest.raises(DmopipeError, match=message):
        run(line, tmp_path / "s.csv", **settings)
    assert not list(tmp_path.iterdir())


def test_an_edited_table_is_not_replaced(line, tmp_path):
    table = tmp_path / "s.csv"
    table.write_text("edited")
    with pytest.raises(DmopipeError, match="overwrite=True"):
        dmopipe.statics(line, table, velocity=VELOCITY)
    with pytest.raises(DmopipeError, match="own input"):
        dmopipe.statics(line, table, velocity=VELOCITY, statics_table=table, overwrite=True)
    assert table.read_text() == "edited"
