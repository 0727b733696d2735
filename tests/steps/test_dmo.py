import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

import dmopipe
from dmopipe import DmopipeError
from dmopipe.cli import build_app
from dmopipe.planning.by_output.search import own_output
from dmopipe.planning.job.reading import Tally, image_window, traces_reaching
from dmopipe.planning.planner import make_plan
from dmopipe.planning.schedule import Graph
from dmopipe.steps.dmo import lazy, stacking, work
from dmopipe.store.status import open_store
from dmopipe.surveys.dataset_checks import is_unchanged
from tests.steps.surveys import EVENTS, LAND, LINE, VELOCITY, ingested, job_of
from tests.support import measure_cube, relative_rms


@pytest.fixture(scope="module")
def land(tmp_path_factory):
    return ingested(tmp_path_factory.mktemp("land"), LAND)


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    return ingested(tmp_path_factory.mktemp("line"), LINE, chunk=64)


def whole_image(store, **settings):
    """The image in one block, from every trace of the store."""
    job = job_of(store, **settings)
    batches = job.survey.read(range(len(job.index)), job.whole.samples, statics=job.settings.statics)
    return job.engine.run(job.whole, batches)


def command(*arguments):
    return CliRunner().invoke(build_app(), list(map(str, arguments)), catch_exceptions=False).stdout


def test_the_command_writes_a_true_cube_that_plain_xarray_opens(land, tmp_path):
    printed = command("dmo", land, tmp_path / "cube.zarr", "--velocity", VELOCITY)
    assert "bins of 20 x 20 m" in printed and "2500 m/s" in printed
    cube = xr.open_zarr(tmp_path / "cube.zarr").load()
    assert cube.amplitude.dims == ("inline", "crossline", "time")
    assert cube.fold.sum() == len(LAND.positions()[0])
    for event in EVENTS:
        found = measure_cube(LAND, event, cube, radius=60)
        assert 0.9 < found.peak < 1.1 and abs(found.shift) < 1


@pytest.mark.parametrize(
    ("operator", "split", "workers"), [("none", "time", 5), ("none", "space", 5), ("squeezed", "both", 4)]
)
def test_the_plan_does_not_show_in_the_picture(land, operator, split, workers):
    job = job_of(land, operator=operator)
    expected, plan = whole_image(land, operator=operator), own_output(job, workers, 2 * 10**9, split)
    image = np.full_like(expected, np.nan)
    for block in plan.blocks:
        window = block.window
        image[np.ix_(window.rows, window.columns, [0], window.samples)] = image_window(job, window)
    assert len(plan.blocks) > 3 and relative_rms(image, expected) < 1e-4


def test_a_block_skips_what_is_out_of_reach(line):
    job, part, whole = job_of(line), Tally(), Tally()
    list(traces_reaching(job, job.whole, whole))
    list(traces_reaching(job, replace(job.whole, columns=range(4), samples=range(200, 226)), part))
    assert 0 < part.bytes_read < 0.3 * whole.bytes_read and part.samples < 0.2 * whole.samples


def test_a_job_travels_without_its_index(land):
    job = job_of(land)
    copy = pickle.loads(pickle.dumps(job))
    assert len(pickle.dumps(job)) < 6000 and "index" not in vars(copy)
    assert np.array_equal(copy.index.box, job.index.box)


def test_gathers_count_each_trace_in_its_class(land, tmp_path):
    settings = {
        "velocity": VELOCITY,
        "operator": "none",
        "offset_edges": [100, 300, 450],
        "azimuth_sectors": 2,
    }
    cube = dmopipe.dmo(land, tmp_path / "gathers.zarr", workers=2, split="both", **settings).load()
    assert cube.amplitude.dims == ("inline", "crossline", "offset", "azimuth", "time")
    source, receiver = LAND.positions()
    east, north = (receiver - source).T
    counts, _, _ = np.histogram2d(np.hypot(east, north), abs(east) > abs(north), [[100, 300, 450], 2])
    assert np.abs(cube.fold.sum(["inline", "crossline"]).values - counts).max() <= 1  # headers are rounded
    unwritten = dmopipe.dmo(land, **settings).isel(offset=1, azimuth=0, inline=slice(5, 9))
    expected = cube.isel(offset=1, azimuth=0, inline=slice(5, 9))
    assert relative_rms(unwritten.amplitude, expected.amplitude) < 1e-4
    assert unwritten.fold.equals(expected.fold)


def test_offset_classes_are_uniform_in_offset_squared(line):
    cube = dmopipe.dmo(line, velocity=VELOCITY, offset_classes=4)
    assert np.diff(np.square(cube.offset.attrs["edges"])) == pytest.approx(800**2 / 4)
    assert cube.fold.sum() == 96 * 8


def test_an_offset_range_is_the_survey_without_the_other_traces(line, tmp_path):
    source, receiver = LINE.positions()
    kept = np.isin(np.hypot(*(receiver - source).T).round(), (300, 400, 500))
    fewer = dmopipe.dmo(ingested(tmp_path, LINE, source[kept], receiver[kept]), velocity=VELOCITY)
    ranged = dmopipe.dmo(line, velocity=VELOCITY, offset_range=(300, 500))
    assert (ranged.fold == 3).all() and relative_rms(ranged.amplitude, fewer.amplitude) < 1e-4


def test_statics_are_applied_only_on_request(line, tmp_path):
    late = ingested(tmp_path, LINE, change=lambda traces: np.roll(traces, 3, axis=1), source_static=-12)
    shifts = [
        measure_cube(LINE, EVENTS[1], dmopipe.dmo(late, velocity=VELOCITY, statics=statics)).shift
        for statics in (True, False)
    ]
    assert abs(shifts[0]) < 0.5 and shifts[1] > 11


def test_a_top_mute_removes_what_lies_above_it(line):
    cube = dmopipe.dmo(line, velocity=VELOCITY, top_mute="0:0.45,800:0.52").load()
    assert abs(cube.amplitude.sel(time=0.352).mean()) < 0.05
    assert measure_cube(LINE, EVENTS[1], cube).peak > 0.9


def test_divergence_undoes_the_length_of_the_ray(tmp_path):
    lengths = VELOCITY * np.maximum(LINE.sampling.times(), 0.004, dtype=np.float32)
    store = ingested(tmp_path, LINE, change=lambda traces: traces / lengths)
    cube = dmopipe.dmo(store, velocity=VELOCITY, divergence=True)
    assert measure_cube(LINE, EVENTS[1], cube).peak == pytest.approx(1, abs=0.05)


def test_corrected_input_gets_no_second_nmo(tmp_path):
    flat = LINE.record(np.array([LINE.centre]), np.array([LINE.centre])).amplitude
    store = ingested(tmp_path, LINE, change=lambda traces: np.repeat(flat, len(traces), axis=0))
    found = measure_cube(LINE, EVENTS[0], dmopipe.dmo(store, velocity=VELOCITY, nmo_applied=True))
    assert found.peak == pytest.approx(1, abs=0.05) and abs(found.shift) < 0.5


def test_the_lazy_cube_computes_only_what_is_selected(land, monkeypatch):
    windows = []
    monkeypatch.setattr(lazy, "image_window", lambda job, at: windows.append(at) or image_window(job, at))
    cube = dmopipe.dmo(dmopipe.open_survey(land), velocity=VELOCITY, bin=20, operator="none")
    section = cube.amplitude.isel(inline=10, time=slice(80, 100))
    assert not windows and cube.amplitude.data.npartitions >= 4
    assert relative_rms(section, whole_image(land, operator="none")[10, :, 0, 80:100]) < 1e-4
    assert sum(np.prod(window.shape) for window in windows) == section.size


def test_the_lazy_cube_has_the_even_chunks_that_zarr_needs(line, tmp_path):
    cube = dmopipe.dmo(line, velocity=VELOCITY, workers=4, split="time")
    *bands, last = cube.chunksizes["time"]
    assert len(bands) > 1 and len(set(bands)) == 1 and last <= bands[0]
    cube.to_zarr(tmp_path / "own.zarr", consolidated=False)
    saved = xr.open_zarr(tmp_path / "own.zarr", consolidated=False)
    assert relative_rms(saved.amplitude.values, whole_image(line)[:, :, 0]) < 1e-4


@pytest.mark.parametrize(
    "change",
    [lambda survey: survey.isel(trace=slice(9)), lambda survey: survey.assign(amplitude=-survey.amplitude)],
)
def test_an_edited_dataset_is_not_taken_for_its_store(line, change):
    assert is_unchanged(dmopipe.open_survey(line).load()) and is_unchanged(xr.open_zarr(line))
    assert not is_unchanged(change(dmopipe.open_survey(line)))


@pytest.mark.parametrize("second", [{"workers": 1}, {"workers": 3, "split": "time"}])
def test_an_interrupted_job_resumes_under_another_plan(land, tmp_path, monkeypatch, second):
    windows, out = [], tmp_path / "cube.zarr"

    def reading(job, window, tally):
        if len(windows) == limit:
            raise DmopipeError("stopped")
        windows.append(window)
        return traces_reaching(job, window, tally)

    monkeypatch.setattr(work, "traces_reaching", reading)
    limit = 3
    with pytest.raises(DmopipeError, match="stopped"):
        dmopipe.dmo(land, out, velocity=VELOCITY, operator="none", workers=1, split="both")
    with pytest.raises(DmopipeError, match="unfinished"):
        dmopipe.open_cube(out)
    next(path for path in (out / "amplitude/c").rglob("*") if path.is_file()).write_bytes(b"cut short")

    limit = None
    cube = dmopipe.dmo(land, out, velocity=VELOCITY, operator="none", **second)
    assert relative_rms(cube.amplitude, whole_image(land, operator="none")[:, :, 0]) < 1e-4
    assert cube.fold.sum() == len(LAND.positions()[0])
    sizes = [np.prod(window.shape) for window in windows]
    assert sum(sizes) - cube.amplitude.size in sizes[:3]  # only the damaged block ran twice


def test_a_velocity_table_is_known_by_its_contents(line, tmp_path):
    out, table, moved = tmp_path / "cube.zarr", tmp_path / "v.csv", tmp_path / "moved.csv"
    for path in (table, moved):
        path.write_text("time,vrms\n0,2400\n1,2600\n")
    dmopipe.dmo(line, out, velocity=table, operator="none")
    tasks = open_store(out).tasks()
    dmopipe.dmo(line, out, velocity=moved, operator="none", memory="1GB", split="time")
    assert open_store(out).tasks() == tasks
    table.write_text("time,vrms\n0,2400\n1,2601\n")
    with pytest.raises(DmopipeError, match=r"another job.*velocity"):
        dmopipe.dmo(line, out, velocity=table, operator="none")


def test_lateral_picks_say_which_function_the_operator_uses(line, tmp_path):
    rows = [f"1,{at},{time},{speed + 300 * time}" for at, speed in ((1, 2300), (90, 2500)) for time in (0, 1)]
    (tmp_path / "v.csv").write_text("\n".join(["inline,crossline,time,vrms", *rows]))
    assert "root mean square of the 2 functions" in str(dmopipe.plan(line, velocity=tmp_path / "v.csv"))


def test_a_velocity_that_mutes_most_samples_is_noted(line):
    assert "% of the samples are muted" in str(dmopipe.plan(line, velocity=250, operator="none"))
    assert not any(text.startswith(("Mute", "Offsets")) for text in job_of(line).notes)


def test_a_store_is_not_named_like_segy(line, tmp_path):
    with pytest.raises(DmopipeError, match="dmopipe export"):
        dmopipe.dmo(line, tmp_path / "stack.SGY", velocity=VELOCITY)
    assert not list(tmp_path.iterdir())


def test_arguments_of_the_wrong_kind_are_named(line, tmp_path):
    survey = dmopipe.open_survey(line)
    for call in (dmopipe.scan, dmopipe.open_cube, lambda given: dmopipe.export(given, tmp_path / "x.sgy")):
        with pytest.raises(DmopipeError, match=r"^a Dataset was given where a path"):
            call(survey)
    with pytest.raises(DmopipeError, match="cdp_spacing is True; give a positive"):
        dmopipe.scan(line.with_name("in.sgy"), cdp_spacing=True)


def test_null_values_never_reach_the_cube(tmp_path, monkeypatch):
    def with_nulls(amplitude):
        amplitude[[100, 400], 150] = np.finfo(np.float32).max, -1e30
        return amplitude

    store = ingested(tmp_path, LINE, change=with_nulls)
    assert dmopipe.scan(store).left_out == {"NaN or infinite": 2}
    assert np.abs(whole_image(store)).max() < 3
    monkeypatch.setattr(type(job_of(store).engine), "run", lambda _, at, __: np.full(at.shape, np.nan))
    with pytest.raises(DmopipeError, match="the image is NaN or infinite"):
        dmopipe.dmo(store, tmp_path / "cube.zarr", velocity=VELOCITY, workers=1)


def test_a_budget_that_slows_the_job_is_noted(land, monkeypatch):
    job, notes = job_of(land), []
    monkeypatch.setattr(stacking, "note", notes.append)
    monkeypatch.setattr(stacking, "_WORTH_ADVICE", 0)
    roomy = make_plan(job, 1, 2 * 10**9)
    stacking._note_tight_memory(job, roomy)
    assert not notes
    stacking._note_tight_memory(
        job, replace(roomy, graph=Graph(roomy.graph.seconds.repeat(3)), budget=roomy.memory)
    )
    assert "this budget slows the job; with --memory" in notes[0]


def test_a_catalog_gives_settings_and_the_caller_overrules_them(line, tmp_path):
    settings = {"velocity": VELOCITY, "bin": 25, "offset_classes": 3}
    source = {"driver": "zarr", "args": {"urlpath": str(line)}, "metadata": {"dmo": settings}}
    (tmp_path / "all.yaml").write_text(json.dumps({"sources": {"line": source}}))
    layout = dmopipe.plan(dmopipe.open_survey(f"{tmp_path}/all.yaml::line"), offset_edges=[0, 900]).layout
    assert layout.grid.bin[0] == 25 and layout.classes.offset_edges == (0, 900)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"velocity": None}, "velocity is missing"),
        ({"velocity": -5}, "velocity is -5"),
        ({"velocity": float("nan")}, "velocity is nan"),
        ({"velocity": "nowhere.csv"}, "nowhere.csv does not exist"),
        ({"bin": "25,x"}, "bin is '25,x'"),
        ({"bin": True}, "bin is True"),
        ({"origin": [0, True]}, "origin is"),
        ({"offset_classes": True}, "offset_classes is True"),
        ({"velocity": True}, "velocity is True"),
        ({"bin": 0}, "bin is 0"),
        ({"origin": 5}, "origin is 5"),
        ({"operator": "saddle"}, "operator is 'saddle'; give none or"),
        ({"operator": "exact", "engine": "fk"}, "cannot apply"),
        ({"offset_edges": "500,100"}, "offset_edges is '500,100'"),
        ({"offset_edges": "5000,6000"}, "leaves no trace.*100 to 800 m"),
        ({"offset_range": "300,500", "offset_edges": "0,200"}, "offset_range .* with offset_edges"),
        ({"offset_edges": "0,900", "offset_classes": 2}, "contradict"),
        ({"stretch_mute": 30}, "stretch_mute is 30"),
        ({"stretch_mute": 1.0001}, "every sample would be muted"),
        ({"top_mute": "0:100,800:500"}, "top_mute has times"),
        ({"top_mute": "0:0.1,800"}, "top_mute is"),
        ({"corners": "1,1,0,0; 1,9,100,0; 9,1,0,100"}, "no midpoint lies on the grid"),
        ({"memory": "50MB"}, "give at least"),
        ({"strech_mute": 2}, "did you mean stretch_mute"),
    ],
)
def test_bad_settings_are_named_and_leave_nothing(line, tmp_path, settings, message):
    with pytest.raises(DmopipeError, match=message):
        dmopipe.dmo(line, tmp_path / "cube.zarr", **{"velocity": VELOCITY} | settings)
    assert not list(tmp_path.iterdir())


def test_plan_prints_a_table_or_json_and_draws(line, tmp_path):
    flags = ("plan", line, "--velocity", VELOCITY, "--workers", 3, "--split", "time")
    assert "3 bands of time, in 1 group" in command(*flags)
    plan = json.loads(command(*flags, "--json", "--picture", tmp_path / "plan.png"))
    assert len(plan["blocks"]) == 3 and plan["read_ratio"] > 1 and 0 < plan["balance"] <= 1
    assert (tmp_path / "plan.png").read_bytes().startswith(b"\x89PNG")
