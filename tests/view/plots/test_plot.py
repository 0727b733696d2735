from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

import dmopipe
from dmopipe import DmopipeError
from dmopipe.cli import build_app
from dmopipe.geometry.classes import Classes
from dmopipe.store.survey import Survey
from dmopipe.view.plots import coverage, style
from dmopipe.view.plots.cuts import Choice, read_cut
from dmopipe.view.plots.maps import draw_spread
from dmopipe.view.plots.plan import draw_plan
from dmopipe.view.plots.volume import Volume
from tests.view.stores import GRID, JOB, SURVEY, chunks_read, drawn, panels, random_cube


@pytest.fixture(scope="module")
def noise(tmp_path_factory):
    path = tmp_path_factory.mktemp("plot") / "noise.zarr"
    return path, *random_cube(path)


def test_each_plane_is_the_one_its_number_names(noise):
    path, amplitude, fold = noise
    np.testing.assert_array_equal(drawn(dmopipe.plot(path, inline=104)), amplitude[2, :, 0].T)
    np.testing.assert_array_equal(drawn(dmopipe.plot(path)), amplitude[6, :, 0].T)
    np.testing.assert_array_equal(drawn(dmopipe.plot(path, crossline=519)), amplitude[:, 19, 0].T)
    np.testing.assert_array_equal(drawn(dmopipe.plot(path, time=0.121)), amplitude[:, :, 0, 5])
    np.testing.assert_array_equal(np.nan_to_num(drawn(dmopipe.plot(path, fold=True))), fold[..., 0])


def test_ranges_limit_the_axes_and_time_runs_down(noise):
    figure = dmopipe.plot(noise[0], crossline=503, inline=(104, 110), time=(0.12, 0.2))
    (ax,) = panels(figure)
    np.testing.assert_array_equal(drawn(figure), noise[1][2:6, 3, 0, 5:26].T)
    assert ax.get_xlim() == (103, 111)
    assert ax.get_ylim() == pytest.approx((0.202, 0.118))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Inline", "Time (s)")


def test_compared_cubes_share_one_symmetric_scale(noise, tmp_path):
    loud, _ = random_cube(tmp_path / "loud.zarr", scale=10)
    quiet_scale, loud_scale = (
        ax.images[0].get_clim() for ax in panels(dmopipe.plot([noise[0], tmp_path / "loud.zarr"]))
    )
    assert quiet_scale == loud_scale == (-loud_scale[1], loud_scale[1])
    assert 20 < loud_scale[1] < np.abs(loud[6]).max()


def test_mutes_gaps_and_spikes_do_not_set_the_scale():
    assert style.shared_clip(np.r_[np.zeros(10**6), np.ones(999), 1e9, np.nan]) == 1
    assert style.shared_clip(np.zeros(5)) > 0


def test_gathers_and_their_classes(tmp_path):
    amplitude, fold = random_cube(tmp_path / "g", classes=Classes((0, 200, 600, 800), sectors=2))
    by_class = amplitude.reshape(12, 20, 3, 2, -1)

    def plot(**choice):
        return dmopipe.plot(tmp_path / "g", **choice)

    gather = plot(inline=100, crossline=501, azimuth=-80)
    np.testing.assert_array_equal(drawn(gather), by_class[0, 1, :, 1].T)
    assert [tick.get_text() for tick in panels(gather)[0].get_xticklabels()] == ["100", "400", "700"]
    np.testing.assert_array_equal(drawn(plot(inline=100, crossline=501))[:, 3:], by_class[0, 1, :, 1].T)
    np.testing.assert_array_equal(drawn(plot(inline=100, offset=450, azimuth=175)), by_class[0, :, 1, 0].T)
    np.testing.assert_allclose(drawn(plot(inline=100)), amplitude[0].mean(axis=1).T, atol=1e-6)
    np.testing.assert_array_equal(np.nan_to_num(drawn(plot(fold=True))), fold.sum(axis=2))


def test_a_line_has_a_section_and_a_fold_curve(tmp_path):
    amplitude, fold = random_cube(tmp_path / "line", replace(GRID, shape=(1, 20)))
    np.testing.assert_array_equal(drawn(dmopipe.plot(tmp_path / "line")), amplitude[0, :, 0].T)
    (ax,) = dmopipe.plot(tmp_path / "line", fold=True).axes
    np.testing.assert_array_equal(ax.patches[0].get_data().values, fold[0, :, 0])
    with pytest.raises(DmopipeError, match="no time slices"):
        dmopipe.plot(tmp_path / "line", time=0.2)


def test_a_dataset_is_drawn_as_selected_and_edited(noise):
    cube = dmopipe.open_cube(noise[0])
    edited = cube.assign(amplitude=-cube.amplitude).sel(inline=104, crossline=slice(505, 515, 2))
    np.testing.assert_array_equal(drawn(dmopipe.plot(edited)), -noise[1][2, 5:16:2, 0].T)
    np.testing.assert_array_equal(drawn(dmopipe.plot(cube.sel(crossline=501))), noise[1][:, 1, 0].T)
    np.testing.assert_array_equal(drawn(dmopipe.plot(cube.amplitude.isel(time=3))), noise[1][:, :, 0, 3])
    with pytest.raises(DmopipeError, match="uneven"):
        dmopipe.plot(cube.isel(crossline=[0, 1, 5]))


def test_a_plane_past_the_budget_shows_its_middle_and_says_so(noise):
    volume, chunk_bytes = Volume.of(noise[0]), 4 * 4 * 4 * 8
    with chunks_read() as names:
        cut = read_cut(volume, Choice(time=0.1), budget=4 * chunk_bytes)
    assert 0 < len(names) <= 4
    assert "middle part" in cut.title
    assert 6 in cut.window.rows and 10 in cut.window.columns
    np.testing.assert_array_equal(cut.values, noise[1][cut.window.rows][:, cut.window.columns, 0, 0])


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({"inline": 101}, "inline is 101; choose from 100 to 122 in steps of 2"),
        ({"time": 200}, "time is 200; choose from 0.1 to 0.256 s"),
        ({"time": float("nan")}, "time is nan"),
        ({"crossline": (1, 9)}, "crossline is 1:9"),
        ({"inline": "first"}, "give one number"),
        ({"inline": (100, 104)}, "no plane is chosen"),
        ({"inline": 100, "time": 0.2}, "give a range of times"),
        ({"inline": 100, "crossline": 500}, "is a stack"),
        ({"offset": 500}, "no such classes"),
        ({"fold": True, "time": 0.2}, "leave out time"),
        ({"clip": 0}, "clip is 0"),
        ({"velocity": 2000, "time": 1}, "one offset"),
    ],
)
def test_a_bad_choice_is_refused_and_writes_nothing(noise, tmp_path, choice, message):
    with pytest.raises(DmopipeError, match=message):
        dmopipe.plot(noise[0], tmp_path / "a.png", **choice)
    assert not list(tmp_path.iterdir())


def test_the_command_writes_pictures_and_takes_names_as_text(tmp_path):
    cube = tmp_path / r"$\nonsense$.zarr"
    random_cube(cube)

    def run(*arguments):
        return CliRunner().invoke(build_app(), ["plot", *map(str, arguments)])

    assert run(cube, tmp_path / "a.PNG", "--crossline", 501, "--time", "0.1:0.2").exit_code == 0
    assert (tmp_path / "a.PNG").read_bytes().startswith(b"\x89PNG")
    assert "is not a picture's name" in str(run(cube).exception)
    assert "--time is '1:2:3'" in str(run(cube, tmp_path / "b.png", "--time", "1:2:3").exception)


def test_the_operators_need_no_store(tmp_path):
    (tmp_path / "v.csv").write_text("time,vrms\n0,1500\n1,1850\n2,2300\n3,2900\n")
    figure = dmopipe.plot(velocity=tmp_path / "v.csv", time=1.5, offset=1500)
    assert {"ellipse", "squeezed"} <= {line.get_label().split(",")[0] for line in figure.axes[0].lines}


def test_the_fold_of_a_survey_is_that_of_its_cube(land, stack):
    figure = dmopipe.plot(land)
    np.testing.assert_array_equal(drawn(figure, 1), dmopipe.open_cube(stack).fold)
    shots = next(line for line in figure.axes[0].lines if line.get_label() == "Shots")
    assert len(shots.get_xdata()) == len(np.unique(SURVEY.positions()[0], axis=0))
    with pytest.raises(DmopipeError, match="is a survey"):
        dmopipe.plot(land, inline=3)


def test_a_large_survey_gets_its_fold_from_the_index_alone(land, monkeypatch):
    survey = Survey.open(land)
    monkeypatch.setattr(coverage, "COUNTED", 100)
    monkeypatch.setattr(coverage, "_MOST_CELLS", 14)
    with chunks_read() as names:
        found = coverage.Coverage.of(survey, SURVEY.grid)
    assert names == ["chunk_index"]
    assert found.fold.shape == (12, 14)
    assert 2 * found.fold.sum() == pytest.approx(survey.live)
    figure, ax = style.new_figure()
    found.draw_fold(ax)
    assert "estimated" in ax.get_title("left") and len(figure.axes) == 2


def test_the_rose_counts_azimuth_clockwise_from_north():
    figure = draw_spread(np.array([[1000.0, 0]] * 3 + [[0, 400.0]]), "m")
    rose = next(ax for ax in figure.axes if ax.name == "polar")
    shares = rose.collections[0].get_array()
    assert (shares[-1, 9], shares[4, 0]) == (75, 25)
    centre, east = rose.transData.transform([(0, 0), (np.pi / 2, 900)])
    assert east[0] > centre[0] + 50 and east[1] == pytest.approx(centre[1])


def test_the_picture_of_a_plan_tiles_the_cube_and_ends_when_predicted(land):
    plan = dmopipe.plan(land, **JOB, workers=5, split="both")
    blocks, _, schedule = panels(draw_plan(plan))
    boxes = [path.get_extents() for path in blocks.collections[0].get_paths()]
    duration = SURVEY.sampling.count * SURVEY.sampling.interval
    assert len(boxes) == len(plan.writers)
    assert sum(box.width * box.height for box in boxes) == pytest.approx(duration)
    assert all(box.padded(-1e-6).count_overlaps(boxes) == 1 for box in boxes)
    ends = [path.get_extents().x1 for path in schedule.collections[0].get_paths()]
    assert max(ends) == pytest.approx(plan.wall_seconds)


def test_a_plane_that_a_cube_lacks_is_refused_in_the_users_terms(noise, tmp_path):
    with pytest.raises(DmopipeError, match="has no inline 112, the middle one of the first"):
        dmopipe.plot([noise[0], dmopipe.open_cube(noise[0]).isel(inline=slice(3))])
    random_cube(tmp_path / "g", classes=Classes((0, 200, 600, 800)))
    assert "offset 700" in panels(dmopipe.plot(tmp_path / "g", offset=800))[0].get_title("left")
    with pytest.raises(DmopipeError, match=r"offset is 99999.*100 to 700"):
        dmopipe.plot(tmp_path / "g", offset=99999)
