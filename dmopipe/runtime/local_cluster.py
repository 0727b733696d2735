"""A `distributed` cluster on this machine, for a job that has a dashboard or needs several processes.

The kernels release the GIL, so threads scale as processes would, without each paying for the imports.
One worker lives inside this process and talks through queues, so only the dashboard listens on a port.
Several workers are processes of their own, and talk over loopback.
"""

import logging
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import dask
from distributed import Client, Scheduler, SpecCluster, Worker
from distributed.comm.inproc import global_manager
from threadpoolctl import threadpool_limits

from dmopipe.errors import DmopipeError
from dmopipe.runtime.addresses import LOOPBACK, dashboard_address
from dmopipe.runtime.progress import Progress
from dmopipe.runtime.tasks import STOP_SECONDS
from dmopipe.runtime.worker_processes import worker_processes
from dmopipe.storage.remote import describe

_STARTING = threading.Lock()  # Dask's settings are global, and jobs that overlap would restore each other's

# Dask's periodic checks are turned off or slowed, since they take the GIL from the tasks.
_QUIET = {
    "distributed.admin.system-monitor.disk": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.limit": "1h",
    "distributed.client.scheduler-info-interval": "1h",
    "distributed.diagnostics.computations.max-history": 0,
    "distributed.diagnostics.nvml": False,
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.idle-timeout": None,
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.worker-ttl": None,  # a laptop may sleep
    "distributed.worker.http.routes": [],
    "distributed.worker.lifetime.duration": None,
    "distributed.worker.profile.enabled": False,
}
# No task should wait in one process while another has a thread free.
_BETWEEN_PROCESSES = {
    "distributed.scheduler.work-stealing": True,
    "distributed.scheduler.work-stealing-interval": "100ms",
    "distributed.scheduler.worker-saturation": 1.0,
}


class _SilentScheduler(Scheduler):
    """A scheduler without the web server that Dask otherwise starts, dashboard or no dashboard."""

    def start_http_server(self, *args: Any, **kwargs: Any) -> None:
        pass


class _SilentWorker(Worker):
    def start_http_server(self, *args: Any, **kwargs: Any) -> None:
        pass

    async def close(self, *args: Any, **kwargs: Any) -> Any:
        kwargs["timeout"] = STOP_SECONDS
        return await super().close(**kwargs)


@contextmanager
def local_client(threads: list[int], progress: Progress) -> Iterator[tuple[Client, str]]:
    """A client of workers with so many threads each, and the dashboard's URL if it has an address."""
    # Dask puts this machine's IP in its queues' names, and finds it by connecting a socket to 8.8.8.8.
    global_manager._ip = global_manager._ip or LOOPBACK
    dashboard, is_inside = progress.dashboard, len(threads) == 1
    settings: dict[str, Any] = _QUIET | ({} if is_inside else _BETWEEN_PROCESSES)
    options: dict[str, Any] = (
        {"protocol": "inproc://"} if is_inside else {"protocol": "tcp://", "host": LOOPBACK, "port": 0}
    )
    if dashboard is None:
        settings["distributed.scheduler.http.routes"] = []
        scheduler = {"cls": _SilentScheduler, "options": options | {"dashboard": False}}
    else:
        host, port = dashboard_address(dashboard)
        options |= {"dashboard": True, "dashboard_address": f"{host}:{port}"}
        scheduler = {"cls": Scheduler, "options": options}
    # No memory limit, at which the worker would pause or spill: the plan keeps the tasks within their budget.
    threaded = {"protocol": "inproc://", "nthreads": threads[0], "memory_limit": 0}
    workers = {1: {"cls": _SilentWorker, "options": threaded}} if is_inside else {}
    with ExitStack() as stack:
        stack.enter_context(threadpool_limits(1))
        with _STARTING, dask.config.set(settings), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Port .* is already in use")
            try:
                cluster = SpecCluster(
                    workers, scheduler, silence_logs=logging.CRITICAL, scheduler_sync_interval=3600
                )
            except (OSError, RuntimeError) as error:
                remedy = "check --dashboard" if dashboard else "check that the temporary folder has room"
                raise DmopipeError(f"cannot start the local cluster: {describe(error)}; {remedy}") from None
            stack.enter_context(cluster)
            client = Client(cluster, set_as_default=False)
            stack.callback(client.close)
        if not is_inside:
            stack.enter_context(worker_processes(client, _SilentWorker, threads, settings, progress))
        yield client, f"http://{host}:{client.scheduler_info()['services']['dashboard']}" if dashboard else ""
