"""A scheduler and workers in processes of their own."""

import os
import re
import socket
from functools import partial
from urllib.request import ProxyHandler, build_opener

import pytest
from distributed import Client

import dmopipe
from dmopipe.runtime.cluster import Resources
from dmopipe.runtime.runner import run_tasks
from dmopipe.runtime.tasks import Task
from dmopipe.store.status import open_store
from tests.failures.jobs import difference, is_whole, started, wait_for_parts
from tests.servers.cluster import dask_cluster
from tests.servers.processes import kill, wait_for

pytestmark = pytest.mark.slow


def test_workers_leave_and_join_and_paths_are_relative_to_the_caller(land, tmp_path):
    out, store = tmp_path / "cube.zarr", os.path.relpath(land.store, tmp_path)
    impatient = {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"}  # so dmopipe must try again itself
    with dask_cluster(tmp_path / "else" / "where", workers=1, env=impatient) as cluster:
        command = ["dmo", store, "cube.zarr", *land.slowly, "--scheduler", cluster.file]
        with started(command, tmp_path / "log", cwd=tmp_path) as job:
            (worker,) = cluster.client.nthreads()
            wait_for_parts(out, 2, job)  # the last may not be reported yet, and is then done again
            keys = wait_for(lambda: cluster.client.processing().get(worker), "a task")
            cluster.kill_worker("worker-1")
            wait_for(lambda: "no workers" in (tmp_path / "log").read_text(), "the job to miss its worker")
            cluster.add_worker()
            assert job.wait(300) == 0
        assert {task["worker"] for task in open_store(out).tasks()} == {"worker-1", "worker-2"}
        named = r"(dmo|spread|finish)-[\d.]+-[\d.]+-?s|record-|cut-"  # as the dashboard shows them
        assert all(re.match(named, key) for key in keys)
        assert difference(out, land.cube) < 1e-4

        with Client(cluster.address, set_as_default=False) as client:
            assert Resources(client=client).capacity() == (1, 1.5e9)
            dmopipe.dmo(land.store, tmp_path / "own.zarr", velocity=2500, client=client)
            news = client.dashboard_link.replace("/status", "/dmopipe.json")
            assert b"own.zarr: finished" in build_opener(ProxyHandler({})).open(news).read()
            assert client.submit(abs, -1).result() == 1
            with pytest.raises(ZeroDivisionError):
                run_tasks("bug", [Task("divide", partial(divmod, 1, 0))], Resources(client=client))
        assert difference(tmp_path / "own.zarr", land.cube) < 1e-4


def test_losing_the_scheduler_ends_the_job_and_a_laptop_finishes_it(land, tmp_path):
    out = tmp_path / "cube.zarr"
    with dask_cluster(tmp_path / "cluster", workers=1) as cluster:
        command = ["dmo", land.store, out, *land.slowly, "--scheduler", cluster.address]
        with (
            open(tmp_path / "errors", "w") as errors,
            started(command, tmp_path / "log", stderr=errors) as job,
        ):
            wait_for_parts(out, 1, job)
            cluster.client.close()
            kill(cluster.scheduler)
            assert job.wait(120) == 1
    (complaint,) = (tmp_path / "errors").read_text().splitlines()
    assert ("scheduler went away" in complaint, is_whole(out)) == (True, False)
    dmopipe.dmo(land.store, out, velocity=2500)
    assert difference(out, land.cube) < 1e-4


def test_a_scheduler_that_is_not_there_is_named(land, tmp_path, monkeypatch):
    monkeypatch.setattr("dmopipe.runtime.cluster.CONNECT_SECONDS", 1)
    with socket.socket() as held:  # ours, and not listening
        held.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{held.getsockname()[1]}"
        with pytest.raises(dmopipe.DmopipeError, match=f"cannot reach scheduler {address}"):
            dmopipe.dmo(land.store, tmp_path / "cube.zarr", velocity=2500, scheduler=address)
    assert not (tmp_path / "cube.zarr").exists()


def test_least_squares_is_killed_on_a_cluster_and_goes_on_there(land, tmp_path):
    out, log = tmp_path / "cube.zarr", tmp_path / "log"
    with dask_cluster(tmp_path / "cluster", workers=2) as cluster:
        flags = "--velocity", "2500", "--least-squares", "--iterations", "4", "--scheduler", cluster.address
        with started(["dmo", land.store, out, *flags], log) as job:
            wait_for(lambda: "Iteration 1" in log.read_text() or job.poll() is not None, "an iteration")
            kill(job)
        with started(["dmo", land.store, out, *flags], tmp_path / "again") as job:
            assert job.wait(300) == 0
        dmopipe.model(out, land.store, tmp_path / "modelled.zarr", scheduler=cluster.address)
    assert "resuming" in (tmp_path / "again").read_text()
    dmopipe.dmo(land.store, tmp_path / "here.zarr", velocity=2500, least_squares=True, iterations=4)
    assert difference(out, tmp_path / "here.zarr") < 1e-4
