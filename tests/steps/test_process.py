"""`process`, and the job file that it leaves."""

import shutil

import numpy as np
import pytest
import yaml

import dmopipe
from dmopipe import DmopipeError
from dmopipe.runtime.progress import Cancelled, Progress
from dmopipe.steps.synth import write_synthetic
from dmopipe.synthetic import ricker
from tests.steps.raw import RAW
from tests.support import relative_rms

GIVEN = {"datum": 300, "replacement_velocity": 2600, "workers": 1}


def stages(function, *arguments, stop_at=None, **keywords):
    """The first words of the stages that a call runs."""
    ran = []

    def seen(of_stage):
        if of_stage and (snapshot := progress.snapshot()).state == "running":
            ran.append(snapshot.title.split()[0].strip(","))
            if len(ran) == stop_at:
                progress.cancel()

    with Progress().watching() as progress:
        progress.on_change.append(seen)
        function(*arguments, **keywords)
    return ran


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    folder = tmp_path_factory.mktemp("process")
    write_synthetic(RAW, folder / "shots.sgy")
    ran = stages(dmopipe.process, folder / "shots.sgy", folder / "out", **GIVEN)
    return folder / "shots.sgy", folder / "out", ran


@pytest.fixture
def copy(done, tmp_path):
    return shutil.copytree(done[1], tmp_path / "copy")


def test_raw_shots_become_the_true_section_from_the_datum(done):
    cube = dmopipe.open_cube(done[1] / "stack.zarr")
    section, times = cube.amplitude[0, 35:85].values, cube.time.values
    for time in (0.5, 1.1):
        true = time + 2 * (300 - 250) / 2600  # the synthetic's own datum is at 250 m
        near = np.abs(times - true) < 0.05
        wavelet = ricker(times[near] - true, RAW.frequency)
        match = (
            section[:, near] @ wavelet / np.linalg.norm(section[:, near], axis=1) / np.linalg.norm(wavelet)
        )
        assert match.mean() > 0.8
    picks = np.genfromtxt(done[1] / "picks.csv", delimiter=",", names=True)
    np.testing.assert_allclose(picks["vrms"][np.abs(picks["time"] - 0.8) < 0.31], 2600, rtol=0.03)
    assert "Statics" in (done[1] / "report.html").read_text()


def test_the_job_file_says_all_and_has_nothing_left_to_do(copy):
    assert {"ground_roll", "mute"} <= yaml.safe_load((copy / "job.yaml").read_text())["condition"].keys()
    assert stages(dmopipe.run, copy / "job.yaml") == []


def test_an_edit_redoes_only_what_it_touches(copy):
    job, statics = copy / "job.yaml", copy / "statics.csv"
    job.write_text(job.read_text().replace("out: stack.zarr", "out: stack.zarr\n  stretch_mute: 1.3"))
    assert stages(dmopipe.run, job) == ["dmo"]

    edited = "".join(statics.read_text().splitlines(keepends=True)[:-1])
    statics.write_text(edited)
    assert stages(dmopipe.run, job) == ["dmo"] and statics.read_text() == edited

    (copy / "picks.csv").write_text("time,vrms\n0,2600\n")
    with pytest.raises(DmopipeError, match=r"statics\.csv has been edited.*overwrite=True"):
        dmopipe.run(job)
    assert statics.read_text() == edited
    assert set(stages(dmopipe.run, job, overwrite=True)) <= {"stations", "statics", "dmo"}
    assert statics.read_text() != edited and (copy / "picks.csv").read_text() == "time,vrms\n0,2600\n"


def test_process_leaves_edits_and_other_work_alone(done, copy, tmp_path):
    with pytest.raises(DmopipeError, match="another datum"):
        dmopipe.process(done[0], copy, **GIVEN | {"datum": 310})
    (copy / "job.yaml").write_text("dmo: {}")
    with pytest.raises(DmopipeError, match="has been edited"):
        dmopipe.process(done[0], copy, **GIVEN)
    (tmp_path / "picks.csv").write_text("mine")
    with pytest.raises(DmopipeError, match=r"already holds picks\.csv"):
        dmopipe.process(done[0], tmp_path)
    with pytest.raises(DmopipeError, match="no folder's name"):
        dmopipe.process(done[0], done[0])


@pytest.mark.slow
def test_a_job_that_is_stopped_again_and_again_ends_with_the_same_cube(done, tmp_path):
    stops = 0
    while stops < 2 * len(done[2]):
        try:
            stages(dmopipe.process, done[0], tmp_path, stop_at=6, **GIVEN)
            break
        except Cancelled:
            stops += 1
    cubes = (dmopipe.open_cube(folder / "stack.zarr").amplitude for folder in (tmp_path, done[1]))
    assert stops > 1 and relative_rms(*cubes) < 1e-4
