"""The command line, stopped in each way that a machine can stop it."""

import resource
import signal
import subprocess
import sys

import pytest
import xarray as xr

import dmopipe
from tests.failures.jobs import VELOCITY, difference, in_many_parts, is_whole, started, wait_for_parts
from tests.servers.processes import dmopipe_command

pytestmark = pytest.mark.slow

# An ingest is over too soon to be caught from outside.
DIES_IN_SECOND_PART = """
import os, signal
from dmopipe.cli import main
from dmopipe.store.lifecycle import Output

def mark_done(output, *part, record=Output.mark_done):
    if output.done():
        os.kill(os.getpid(), signal.SIGKILL)
    record(output, *part)

Output.mark_done = mark_done
main()
"""


def test_a_killed_job_resumes_at_once_under_another_plan(land, tmp_path):
    out = tmp_path / "cube.zarr"
    with started(["dmo", land.store, out, *land.slowly], tmp_path / "log") as job:
        wait_for_parts(out, 3, job)
    with pytest.raises(dmopipe.DmopipeError, match="unfinished"):
        dmopipe.open_cube(out)
    again = dmopipe_command("dmo", land.store, out, *VELOCITY)
    assert (again.returncode, "resuming" in again.stdout) == (0, True)
    assert difference(out, land.cube) < 1e-4


def test_a_killed_ingest_resumes(land, tmp_path):
    out = tmp_path / "land.zarr"
    command = ["ingest", land.segy, out]
    command += in_many_parts(*command)
    killed = subprocess.run([sys.executable, "-c", DIES_IN_SECOND_PART, *map(str, command)], timeout=240)
    assert killed.returncode == -signal.SIGKILL
    assert "resuming: 1 of" in dmopipe_command(*command).stdout
    ours, theirs = (dmopipe.open_survey(store).load().sortby("file_trace") for store in (out, land.store))
    xr.testing.assert_equal(ours, theirs)


def test_ctrl_c_ends_with_one_line_and_can_be_continued(land, tmp_path):
    out = tmp_path / "cube.zarr"
    options = {"stderr": subprocess.PIPE, "preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with started(["dmo", land.store, out, *land.slowly], tmp_path / "log", **options) as job:
        wait_for_parts(out, 2, job)
        job.send_signal(signal.SIGINT)
        complaint = job.communicate(timeout=60)[1].decode()
    assert complaint == "dmopipe: interrupted; run the same command again to continue\n"
    assert (job.returncode, is_whole(out)) == (130, False)
    dmopipe.dmo(land.store, out, velocity=2500)
    assert difference(out, land.cube) < 1e-4


def test_a_disk_that_refuses_writes_ends_with_one_line_and_can_be_continued(land, tmp_path):
    """A limit on the size of files stands in for a full disk, which only root can arrange."""
    out = tmp_path / "land.zarr"
    full = dmopipe_command(
        "ingest", land.segy, out, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (200_000,) * 2)
    )
    assert (full.returncode, full.stderr.count("\n"), is_whole(out)) == (1, 1, False)
    assert "make room and run the same command again" in full.stderr
    xr.testing.assert_equal(dmopipe.ingest(land.segy, out), dmopipe.open_survey(land.store))


def test_overwrite_displaces_a_running_job_without_mixing(land, tmp_path):
    out = tmp_path / "cube.zarr"
    with started(["dmo", land.store, out, *land.slowly, "--velocity", 2000], tmp_path / "log") as loser:
        wait_for_parts(out, 2, loser)
        loser.send_signal(signal.SIGSTOP)
        with pytest.raises(dmopipe.DmopipeError, match="another job's unfinished output"):
            dmopipe.dmo(land.store, out, velocity=2500)
        dmopipe.dmo(land.store, out, velocity=2500, overwrite=True)
        loser.send_signal(signal.SIGCONT)
        assert loser.wait(60) == 1
    assert "another job took over" in (tmp_path / "log").read_text()
    assert difference(out, land.cube) < 1e-4


def test_twins_with_different_plans_both_succeed(land, tmp_path):
    out = tmp_path / "cube.zarr"
    with (
        started(["dmo", land.store, out, *land.slowly], tmp_path / "one") as one,
        started(["dmo", land.store, out, *VELOCITY, "--workers", 3], tmp_path / "other") as other,
    ):
        assert (one.wait(300), other.wait(300)) == (0, 0)
    assert difference(out, land.cube) < 1e-4
