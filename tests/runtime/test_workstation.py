"""The limits of a batch job, and the worker processes of a large machine."""

import math
import os
import signal
import subprocess
import sys
import time
from functools import partial

import psutil
import pytest
from fsspec.implementations.memory import MemoryFileSystem

from dmopipe import DmopipeError
from dmopipe.runtime import cluster, limits, worker_processes
from dmopipe.runtime.cluster import Resources
from dmopipe.runtime.machine import NETWORK
from dmopipe.runtime.progress import Progress
from dmopipe.runtime.runner import run_tasks
from dmopipe.runtime.tasks import Need, Outcome, Task
from dmopipe.storage.files import File
from tests.servers.processes import running, wait_for

GB = 10**9
V2 = "30 23 0:26 {top} {at} rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
V1 = (
    "33 32 0:30 {top} {at}/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct\n"
    "34 32 0:31 {top} {at}/cpuset rw - cgroup cgroup rw,cpuset\n"
    "36 32 0:33 {top} {at}/memory rw shared:9 - cgroup cgroup rw,memory\n"
)
TREES = {
    "Slurm, version 2": (
        (V2, "/", "0::/slurm/job_7/step_0/task_0"),
        {
            "slurm/memory.max": 200 * GB,
            "slurm/job_7/memory.max": 8 * GB,
            "slurm/job_7/cpu.max": "250000 100000",
            "slurm/job_7/step_0/memory.max": 9 * GB,
            "slurm/job_7/step_0/task_0/memory.max": "max",
            "slurm/job_7/step_0/task_0/cpu.max": "max 100000",
            "slurm/job_8/memory.max": GB,
        },
        (3, 8 * GB),
    ),
    "Slurm, version 1": (
        (V1, "/", "5:cpuset:/other\n4:memory:/slurm/job_7/step_0\n2:cpu,cpuacct:/slurm/job_7\n0::/"),
        {
            "memory/memory.limit_in_bytes": 9223372036854771712,
            "memory/slurm/job_7/memory.limit_in_bytes": 6 * GB,
            "memory/other/memory.limit_in_bytes": GB,
            "cpu,cpuacct/slurm/cpu.cfs_quota_us": 1200000,
            "cpu,cpuacct/slurm/cpu.cfs_period_us": 100000,
            "cpu,cpuacct/slurm/job_7/cpu.cfs_quota_us": -1,
            "cpu,cpuacct/slurm/job_7/cpu.cfs_period_us": 100000,
        },
        (12, 6 * GB),
    ),
    "a container that is shown its own branch": (
        (V1, "/docker/abc", "4:memory:/docker/abc/inner"),
        {"memory/memory.limit_in_bytes": 5 * GB, "memory/inner/memory.limit_in_bytes": 4 * GB},
        (64, 4 * GB),
    ),
    "throttled before it is killed": (
        (V2, "/", "0::/a:b.scope"),
        {"a:b.scope/memory.high": 3 * GB, "a:b.scope/memory.max": 4 * GB},
        (64, 3 * GB),
    ),
    "looser than the machine": (
        (V2, "/", "0::/job"),
        {"job/memory.max": 900 * GB, "job/cpu.max": "9900000 100000"},
        (64, 256 * GB),
    ),
    "outside the branch shown": ((V2, "/docker/abc", "0::/other"), {"memory.max": GB}, (64, 256 * GB)),
    "no control groups": (("", "/", "nonsense"), {}, (64, 256 * GB)),
}


@pytest.mark.parametrize("name", TREES)
def test_the_least_limit_above_the_job_holds(name, tmp_path, monkeypatch):
    (mounts, top, own), files, expected = TREES[name]
    tree = tmp_path / "control groups"
    for path, value in files.items():
        (tree / path).parent.mkdir(parents=True, exist_ok=True)
        (tree / path).write_text(f"{value}\n")
    (tmp_path / "cgroup").write_text(f"{own}\n")
    (tmp_path / "mountinfo").write_text(mounts.format(top=top, at=str(tree).replace(" ", r"\040")))
    monkeypatch.setattr(limits, "PROCESS", tmp_path)
    monkeypatch.setattr(limits, "machine_size", lambda: (64, 256 * GB))
    assert limits.job_limits() == expected
    workers, memory = Resources().capacity()
    assert workers == expected[0] and workers * memory <= 0.75 * expected[1]


def with_cores(monkeypatch, cores):
    monkeypatch.setattr(cluster, "job_limits", lambda: (cores, 256 * GB))
    monkeypatch.setattr(MemoryFileSystem, "store", {})  # without the files of other tests


@pytest.mark.parametrize(
    ("cores", "workers", "threads"),
    [(2, 16, [16]), (64, 8, [8]), (9, 9, [3, 3, 3]), (64, 14, [4, 4, 3, 3]), (12, 24, [8, 8, 8])],
)
def test_processes_are_for_threads_that_run_at_once(monkeypatch, cores, workers, threads):
    with_cores(monkeypatch, cores)
    assert cluster._threads_by_process(workers) == threads
    network = Resources(workers).machine().network
    assert network == math.inf if len(threads) == 1 else NETWORK < network < math.inf


def test_files_in_memory_keep_a_job_in_one_process(monkeypatch):
    with_cores(monkeypatch, 16)
    File("memory://survey.sgy").write(b"traces")
    assert cluster._threads_by_process(16) == [16]


def meet(folder, number, count):
    """Ends only once so many tasks are running together."""
    (folder / f"here-{number}").touch()
    wait_for(lambda: len(list(folder.glob("here-*"))) == count, "the other tasks", 60)
    ports = [each.laddr.ip for each in psutil.Process().net_connections() if each.status == "LISTEN"]
    return Outcome(value=(os.getpid(), ports), held=number)


def total_after_a_kill(folder, *numbers):
    if not (folder / "killed").exists():
        (folder / "killed").touch()
        os.kill(os.getpid(), signal.SIGKILL)
    time.sleep(0.5)
    return Outcome(value=sum(numbers))


@pytest.mark.slow
def test_a_large_machine_keeps_every_thread_busy_and_outlives_a_kill(monkeypatch, tmp_path):
    with_cores(monkeypatch, 9)
    tasks = [Task(f"meet {number}", partial(meet, tmp_path, number, 9)) for number in range(9)]
    needs = tuple(Need(task.name, int) for task in tasks)
    tasks.append(Task("total", partial(total_after_a_kill, tmp_path), needs=needs))
    before = set(psutil.Process().children())
    with Progress().watching() as progress:
        seen = []
        progress.on_change.append(lambda _: seen.append(progress.snapshot().memory))
        *places, total = run_tasks("meeting", tasks, Resources())
    names = [str(number) for number in range(1, 10)]
    assert total == sum(range(9))
    assert len({pid for pid, _ in places} - {os.getpid()}) == 3
    assert [ports for _, ports in places] == [["127.0.0.1"]] * 9
    assert sorted(task.worker for task in progress.snapshot().tasks[:9]) == names
    assert list(next(filter(None, seen))) == names
    assert progress.snapshot().notes == ("a worker process was killed (signal 9); starting another",)
    assert set(psutil.Process().children()) <= before


def test_processes_that_cannot_start_end_the_job_with_their_reason(monkeypatch):
    with_cores(monkeypatch, 9)
    monkeypatch.setattr(worker_processes, "_START", "import a_missing_module")
    with pytest.raises(DmopipeError, match=r"No module named 'a_missing_module'.*--workers 8"):
        run_tasks("nothing", [Task(str(number), lambda: None) for number in range(9)], Resources())


# As a user would write it, with no guard of __main__.
SCRIPT = """
import pathlib, time, typer
from dmopipe.cli.progress import showing
from dmopipe.runtime import cluster
from dmopipe.runtime import runner
from dmopipe.runtime import tasks

def wait():
    pathlib.Path("begun").touch()
    time.sleep(100)

cluster.job_limits = lambda: (9, 10**11)
try:
    with showing():
        runner.run_tasks("waiting", [tasks.Task(str(n), wait) for n in range(9)], cluster.Resources())
except typer.Exit:
    pass
"""


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["Ctrl-C", "SIGKILL"])
def test_the_processes_end_with_their_parent(ending, tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    command, env = [sys.executable, "script.py"], {"TMPDIR": str(tmp_path)}
    with running(command, tmp_path / "log", env, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as job:
        wait_for(lambda: (tmp_path / "begun").exists() or job.poll() is not None, "a task")
        children = psutil.Process(job.pid).children()
        assert len(children) == 3
        if ending == "Ctrl-C":
            os.killpg(job.pid, signal.SIGINT)
        else:
            job.kill()
        said = job.communicate(timeout=60)[1]
        wait_for(lambda: all(map(has_ended, children)), "the workers to end", 30)
    assert said == ("dmopipe: interrupted; run the same command again to continue\n" * (ending == "Ctrl-C"))
    assert not list(tmp_path.glob("dmopipe-workers-*"))
