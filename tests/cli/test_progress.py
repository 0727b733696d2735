import sys
import time

import pytest
import typer

from dmopipe.cli.progress import showing, summary
from dmopipe.kernels.jit import kernel
from dmopipe.runtime.cluster import Resources
from dmopipe.runtime.progress import Snapshot, TaskStatus, note
from dmopipe.runtime.runner import run_tasks
from dmopipe.runtime.tasks import Task


def two_parts():
    with showing("off") as progress:
        note("reading [bold]a\x1b[2J.sgy")
        with progress.stage("dmo", [TaskStatus("a"), TaskStatus("b")]):
            for name in "ab":
                progress.update(name, state="done", end=1.0)


def test_off_a_terminal_there_are_only_plain_lines(capsys):
    two_parts()
    out, err = capsys.readouterr()
    first, start, end = out.splitlines()
    assert (first, err) == ("reading [bold]a?[2J.sgy", "")
    assert start.endswith("dmo: 0 of 2 parts (0%)")
    assert "dmo: 2 of 2 parts (100%), done after" in end


def test_on_a_terminal_there_is_a_bar_and_text_stays_text(capsys, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    two_parts()
    out = capsys.readouterr().out
    assert "reading [bold]a?[2J.sgy" in out
    assert "━" in out
    assert "2 of 2 parts (100%)" in out


@pytest.mark.parametrize(
    ("terminal", "flag", "address"),
    [(False, None, None), (True, None, "8787"), (True, "OFF", None), (False, "9000", "9000")],
)
def test_the_dashboard_is_served_only_when_wanted(capsys, monkeypatch, terminal, flag, address):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: terminal)
    with showing(flag) as progress:
        assert progress.dashboard == address


def test_ctrl_c_ends_with_one_line(capsys):
    with pytest.raises(typer.Exit) as caught, showing():
        raise KeyboardInterrupt
    assert caught.value.exit_code == 130
    assert capsys.readouterr().err == "dmopipe: interrupted; run the same command again to continue\n"


def test_a_task_that_compiles_says_so_at_once_in_place_of_the_time_left(capsys, tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))

    def halved(x):
        return x / 2

    def work():
        kernel(halved)(1.0)
        deadline = time.monotonic() + 30  # the report travels by way of the scheduler
        while not (tmp_path / "heard").exists() and time.monotonic() < deadline:
            time.sleep(0.01)

    with showing("off") as progress:
        progress.on_change.append(lambda _: progress.has_compiled and (tmp_path / "heard").touch())
        run_tasks("dmo", [Task("a", lambda: None), Task("b", work)], Resources(workers=1))
    lines = capsys.readouterr().out.splitlines()
    assert any(line.endswith("compiling kernels for first use") for line in lines)
    assert "compiling" not in lines[-1]


def test_a_task_that_is_overdue_promises_no_time():
    tasks = TaskStatus("a", state="done", end=1.0), TaskStatus("b", state="running", start=time.time() - 5)
    assert summary(Snapshot(state="running", tasks=tasks)) == "1 of 2 parts (50%)"
