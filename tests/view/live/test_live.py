import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import dmopipe
from dmopipe import DmopipeError
from dmopipe.runtime.progress import Snapshot, TaskStatus
from dmopipe.view.live import monitor
from dmopipe.view.live.filling import FillingCube
from tests.servers.processes import wait_for
from tests.view.jupyter import ROOT
from tests.view.stores import FOUR_BLOCKS, drawn, held_after, panels

JOB = FOUR_BLOCKS | {"dashboard": None}


def half_done(job):
    return wait_for(lambda: (now := job._progress.snapshot()).count("done") == 2 and now, "two blocks")


def test_a_job_fills_in_is_cancelled_and_resumes(land, stack, tmp_path):
    whole = dmopipe.open_cube(stack).amplitude.values
    with held_after(2):
        job = dmopipe.start(land, tmp_path / "cube", **JOB)
        snapshot = half_done(job)
        assert job.state == "running" and 0 < job.fraction < 1
        with pytest.raises(TimeoutError):
            job.result(timeout=0.01)
        with pytest.raises(DmopipeError, match="still writing"):
            dmopipe.start(land, tmp_path / "cube", **JOB)

        running = wait_for(
            lambda: [task for task in job._progress.snapshot().tasks if task.state == "running"], "a start"
        )
        assert {task.worker for task in running} <= set(snapshot.memory)

        figure = FillingCube().draw(snapshot)
        written = [at for task in snapshot.tasks if task.state == "done" for at in task.window.samples]
        expected = np.full(whole[6].T.shape, np.nan)
        expected[written] = whole[6].T[written]
        np.testing.assert_allclose(drawn(figure, 1), expected, atol=1e-5)
        solid = panels(figure)[0].collections[0].get_facecolors()[:, 3] == 1
        assert all(solid[at] for at, task in enumerate(snapshot.tasks) if task.state == "done")
        job.cancel()
    assert job.state == "cancelled"
    with pytest.raises(DmopipeError, match="cancelled"):
        job.result()
    with pytest.raises(DmopipeError, match="unfinished"):
        dmopipe.open_cube(tmp_path / "cube")

    again = dmopipe.start(land, tmp_path / "cube", **JOB)
    np.testing.assert_allclose(again.result(60).amplitude, whole, atol=1e-5)
    assert sum(task.resumed for task in again._progress.snapshot().tasks) == 2


def test_a_bad_setting_is_refused_at_once_and_a_later_failure_is_shown(land, tmp_path, monkeypatch):
    with pytest.raises(DmopipeError, match="did you mean velocity"):
        dmopipe.start(land, tmp_path / "cube", velocity=2000, velocty=1)
    job = dmopipe.start(land, tmp_path / "cube", **JOB | {"velocity": tmp_path / "<b>.csv"})
    with pytest.raises(DmopipeError, match="does not exist"):
        job.result(60)
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    shown = job._repr_mimebundle_()["text/html"]
    assert job.state == "failed"
    assert "&lt;b&gt;.csv does not exist" in shown and "notebook extra" in shown


@pytest.mark.slow
def test_a_script_that_ends_before_its_job_says_so(land, tmp_path):
    script = f"""
import dmopipe
from tests.view.stores import held_after
from tests.servers.processes import wait_for
holding = held_after(1)
holding.__enter__()
job = dmopipe.start({str(land)!r}, {str(tmp_path / "cube")!r}, **{JOB})
wait_for(lambda: job.fraction, "a block")
"""
    ended = subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, timeout=240
    )
    assert f"Python ended before {tmp_path / 'cube'} was finished" in ended.stderr
    assert "Traceback" not in ended.stderr


def test_the_view_gives_pace_memory_and_failures():
    done = TaskStatus("first", state="done", worker="w", start=0, end=10, samples=50_000_000)
    troubled = TaskStatus("second", failures=2, error="<i>503</i>")
    snapshot = Snapshot("dmo", "running", (done, troubled), elapsed=10, memory={"w": 300_000_000})
    headline = monitor.headline(snapshot)
    for name, value in (
        ("Blocks done", "1 of 2"),
        ("Throughput", "5.0 M samples/s"),
        ("Time left", "10"),
        ("Memory", "300MB"),
        ("Failures", "2"),
    ):
        assert f"<span>{name}</span>\n<b>{value}" in headline
    assert "&lt;i&gt;503" in monitor.details(snapshot)
    assert "<td>gone</td>" in monitor.details(replace(snapshot, memory={"other": 1}))
