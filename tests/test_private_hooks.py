"""What dmopipe uses of other libraries beyond their documented interfaces, for want of a public way.

When an upgrade moves one of these, the failure names it and the file that must follow. numba's are in
tests/kernels/test_jit.py.
"""

import inspect
from contextlib import contextmanager

import dask
import pytest
import xarray as xr
from distributed import Scheduler, Worker, get_worker

from dmopipe.runtime import local_cluster
from dmopipe.runtime.cluster import Resources
from dmopipe.runtime.progress import Progress


@contextmanager
def hook(name, file):
    try:
        yield
    except Exception as error:
        pytest.fail(f"{name} has moved or changed, and dmopipe/{file} relies on it: {error!r}", pytrace=False)


def test_distributed_without_a_cluster():
    with hook("distributed.comm.inproc.global_manager._ip", "runtime/local_cluster.py"):
        from distributed.comm.inproc import global_manager

        manager = type(global_manager)()
        assert manager._ip is None  # checked first: without it, `ip` would look for a route to the Internet
        assert "self._ip" in inspect.getsource(type(manager).ip.fget)
    for server, start in ((Scheduler, Scheduler.__init__), (Worker, Worker.start_unsafe)):
        with hook(f"{server.__name__}.start_http_server", "runtime/local_cluster.py"):
            assert "self.start_http_server(" in inspect.getsource(inspect.unwrap(start))
    for key in local_cluster._QUIET | local_cluster._BETWEEN_PROCESSES:
        with hook(f"Dask's setting {key}", "runtime/local_cluster.py"):
            dask.config.get(key)  # Dask takes an unknown setting in silence


def own_state():
    worker = get_worker()
    return worker.state.tasks[worker.get_current_task()].state, worker.status.name


def test_distributed_on_a_cluster():
    with Resources(workers=1).connect(Progress(dashboard="0"), 1) as client:
        with hook("Worker.state.tasks or Worker.status", "runtime/tasks.py"):
            from distributed import Status
            from distributed.worker_state_machine import TaskStateState

            assert client.submit(own_state).result() == ("executing", "running")
            assert "cancelled" in str(TaskStateState) and {"closing", "closed"} <= set(Status.__members__)
        with hook("Future(key, client), as a second reference to a result", "runtime/on_cluster.py"):
            first = client.submit(abs, -1)
            second = type(first)(first.key, client)
            first.release()
            assert second.result(timeout=10) == 1
        scheduler = client.cluster.scheduler
        with hook("Scheduler.http_application", "view/live/dashboard.py"):
            from tornado.web import Application

            assert isinstance(scheduler.http_application, Application)
        pytest.importorskip("bokeh")
        with hook("distributed.dashboard.scheduler.template_variables", "view/live/dashboard.py"):
            from distributed.dashboard.scheduler import template_variables

            pages = template_variables(scheduler)["pages"]
            assert "status" in pages and template_variables(scheduler)["pages"] is pages


def test_s3fs():
    s3fs = pytest.importorskip("s3fs")
    with hook("S3FileSystem._call_s3", "storage/s3.py"):
        assert inspect.iscoroutinefunction(s3fs.S3FileSystem._call_s3)
        assert "self._call_s3(" in inspect.getsource(s3fs.S3FileSystem._pipe_file)
    with hook("S3FileSystem.retries", "storage/s3.py"):
        assert "self.retries" in inspect.getsource(s3fs.S3FileSystem._call_s3)
    with hook("S3FileSystem.call_s3, as the way of a stream's requests", "storage/s3.py"):
        assert "self.fs.call_s3(" in inspect.getsource(s3fs.S3File)
    with hook("setting S3File.closed", "storage/upload.py"):
        assert s3fs.S3File.closed.fset


def test_fsspec():
    with hook("MemoryFileSystem.store", "runtime/cluster.py"):
        from fsspec.implementations.memory import MemoryFileSystem

        memory = MemoryFileSystem()
        memory.pipe_file("/hook", b"1")
        is_listed = "/hook" in MemoryFileSystem.store
        memory.rm_file("/hook")
        assert is_listed


def test_xarray(tmp_path):
    with hook("The module of xarray.Dataset", "view/live/display.py"):
        assert xr.Dataset.__module__ == "xarray.core.dataset"
    xr.Dataset({"a": ("x", [1.0])}).to_zarr(tmp_path / "a.zarr", consolidated=False)
    with hook("The name of the Dask arrays of xarray.open_zarr", "surveys/dataset_checks.py"):
        assert xr.open_zarr(tmp_path / "a.zarr", consolidated=False)["a"].data.name.startswith(
            "open_dataset-"
        )
