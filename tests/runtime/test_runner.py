import copy
import os
import pickle
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import dask
import psutil
import pytest
from distributed.comm.inproc import global_manager

from dmopipe import DmopipeError
from dmopipe.geometry.window import Window
from dmopipe.runtime.addresses import dashboard_address
from dmopipe.runtime.cluster import Resources, parse_memory
from dmopipe.runtime.dispatch import ATTEMPTS
from dmopipe.runtime.progress import Cancelled, Progress, Snapshot, TaskStatus
from dmopipe.runtime.runner import run_tasks
from dmopipe.runtime.tasks import Outcome, Task, until_cancelled, window_of
from dmopipe.storage.files import StorageFailure
from dmopipe.store.lifecycle import begin
from dmopipe.store.status import open_store

TWO = Resources(workers=2)


def counted(folder, number, failures=0, error=StorageFailure):
    """A task that leaves a mark for each attempt, and fails the first few."""

    def work():
        with open(folder / str(number), "ab") as marks:
            marks.write(b"x")
            if marks.tell() <= failures:
                raise error("the store is away; wait")
        return Outcome(samples=10, value=number**2)

    return Task(f"square {number}", work, Window(range(2), range(3), range(number, number + 1)))


def attempts(folder):
    return {int(path.name): path.stat().st_size for path in folder.glob("[0-9]")}


def test_a_second_run_does_only_what_the_first_left(tmp_path):
    output = begin(tmp_path / "out", "cube", {})
    tasks = [counted(tmp_path, number, number == 2, DmopipeError) for number in range(5)]
    with Progress().watching() as progress:
        with pytest.raises(DmopipeError, match="away"):
            run_tasks("squares", tasks, Resources(workers=1), output)
        assert [task.state for task in progress.snapshot().tasks][1:4] == ["done", "failed", "waiting"]
        assert run_tasks("squares", tasks, TWO, output) == [0, 1, 4, 9, 16]
    assert attempts(tmp_path) == {0: 1, 1: 1, 2: 2, 3: 1, 4: 1}
    snapshot = pickle.loads(pickle.dumps(progress.snapshot()))
    assert (snapshot.state, snapshot.fraction, sum(task.resumed for task in snapshot.tasks)) == ("done", 1, 2)
    output.finish({})
    assert set(map(window_of, open_store(tmp_path / "out").tasks())) == {task.window for task in tasks}


def test_a_failing_store_gets_a_few_more_tries(tmp_path):
    assert run_tasks("squares", [counted(tmp_path, 3, ATTEMPTS - 1)], TWO) == [9]
    with pytest.raises(StorageFailure):
        run_tasks("squares", [counted(tmp_path, 4, 99)], TWO)
    assert attempts(tmp_path) == {3: ATTEMPTS, 4: ATTEMPTS}


@pytest.mark.parametrize(
    ("error", "raised", "words"),
    [
        (KeyError, KeyError, "away"),
        (TimeoutError, DmopipeError, "square 0 failed"),
        (MemoryError, DmopipeError, "--memory"),
    ],
)
def test_other_errors_reach_the_caller(tmp_path, error, raised, words):
    with pytest.raises(raised, match=words):
        run_tasks("squares", [counted(tmp_path, 0, 99, error)], TWO)


def meet(folder, name):
    (folder / name).touch()
    for _ in until_cancelled(range(3000)):
        if len(os.listdir(folder)) == 2:
            return Outcome(value=True)
        time.sleep(0.01)
    (folder / "gave up").touch()
    return Outcome(value=False)


def test_two_workers_run_at_once_whatever_the_process_holds(tmp_path):
    tasks = [Task(name, partial(meet, tmp_path, name)) for name in "ab"]
    assert run_tasks("meeting", tasks, Resources(workers=2, memory="1MB")) == [True, True]


def test_cancel_stops_a_running_task(tmp_path):
    with Progress().watching() as progress, pytest.raises(Cancelled):
        progress.on_change.append(lambda _: progress.snapshot().count("running") and progress.cancel())
        run_tasks("meeting", [Task("alone", partial(meet, tmp_path, "alone"))], TWO)
    assert (progress.snapshot().state, os.listdir(tmp_path)) == ("cancelled", ["alone"])
    assert progress.snapshot().tasks[0].worker == "1"
    assert not [thread for thread in threading.enumerate() if "dmopipe-worker" in thread.name]


def listening():
    found = psutil.Process().net_connections("inet")
    return {connection.laddr for connection in found if connection.status == "LISTEN"}


@pytest.mark.parametrize("dashboard", [None, pytest.param("0", marks=pytest.mark.slow)])
def test_a_local_cluster_connects_to_nothing_and_listens_only_for_its_dashboard(monkeypatch, dashboard):
    connected, before, during = [], listening(), set()
    monkeypatch.setattr(global_manager, "_ip", None)
    monkeypatch.setattr(socket.socket, "connect", lambda _, address: connected.append(address))
    with Progress(dashboard).watching() as progress:
        progress.on_cluster.append(lambda client: during.update(listening() - before))
        run_tasks("nothing", [Task("nothing", lambda: None)], TWO)
    assert (connected, listening()) == ([], before)
    assert [f"http://{host}:{port}" for host, port in during] == (
        [progress.dashboard_link] if dashboard else []
    )
    assert all(host == "127.0.0.1" for host, _ in during)


def test_a_port_alone_means_loopback():
    assert dashboard_address(":8787") == dashboard_address("8787") == ("127.0.0.1", 8787)
    assert dashboard_address("node7:80") == ("node7", 80)
    with pytest.raises(DmopipeError, match="--dashboard is '99999'"):
        dashboard_address("99999")


def test_time_left_follows_cost_and_ignores_earlier_runs():
    tasks = (
        TaskStatus("old", cost=1, state="done", resumed=True, start=0, end=900),
        TaskStatus("new", cost=2, state="done", start=0, end=10),
        TaskStatus("next", cost=4),
        TaskStatus("last", cost=4),
    )
    assert Snapshot(tasks=tasks, memory={"1": 0, "2": 0}).seconds_left == 20
    assert Snapshot(tasks=tasks[::2]).seconds_left is None


@pytest.mark.parametrize(
    ("text", "size"), [("2GB", 2e9), ("1.5 GiB", 1.5 * 2**30), ("800m", 8e8), (2e9, 2e9), ("1e9", 1e9)]
)
def test_memory_sizes(text, size):
    assert parse_memory(text) == size


@pytest.mark.parametrize(
    "given",
    [{"workers": value} for value in (0, 1.5, "two", 10**9, True)]
    + [{"memory": value} for value in ("lots", "2", "-1GB", "0GB", "1e99GB", float("nan"), "1,5GB")]
    + [{"scheduler": value} for value in ("nowhere", 8786, "tcp://127.0.0.1:99999", "missing.json")],
    ids=str,
)
def test_bad_resources_name_their_flag(given):
    with pytest.raises(DmopipeError, match=f"--{next(iter(given))} is"):
        Resources(**given)


def test_jobs_that_start_together_leave_dasks_settings_as_they_were():
    before = copy.deepcopy(dask.config.get("distributed"))
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda _: run_tasks("nothing", [Task("nothing", lambda: None)], TWO), range(12)))
    assert dask.config.get("distributed") == before
