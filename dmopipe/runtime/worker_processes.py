"""The worker processes of a large machine: started, replaced if killed, and never left behind.

They are plain subprocesses. Those of `multiprocessing`, which Dask would use, run the user's script again.
"""

import asyncio
import logging
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import dask
import fsspec.config
from distributed import Client, Worker

from dmopipe.errors import DmopipeError
from dmopipe.runtime.addresses import LOOPBACK
from dmopipe.runtime.cluster import worker_info
from dmopipe.runtime.progress import Progress

REPLACEMENTS = 20  # of each process; a task that keeps killing its workers fails the job sooner
_POLL_SECONDS = 0.1
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


class _Process:
    """One worker. Its name is the number of its first thread, counted through all the processes."""

    def __init__(self, kind: type[Worker], options: dict[str, Any], settings: dict[str, Any]) -> None:
        self.name, self.replaced = options["name"], 0
        self.log = Path(options["local_directory"], f"{self.name}.log")
        self.orders = pickle.dumps((kind, options, settings, fsspec.config.conf))
        self.start()

    def start(self) -> None:
        with self.log.open("wb") as log:
            self.child = subprocess.Popen(
                [sys.executable, "-c", _START, *map(str, sys.path)],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                env=os.environ | _ONE_THREAD,
            )
        assert self.child.stdin
        with suppress(BrokenPipeError):
            self.child.stdin.write(self.orders)

    def stop(self) -> None:
        self.child.kill()  # a job is safe against any kill, so there is nothing to wait for
        self.child.communicate()

    def lives_on(self, note: Callable[[str], None]) -> bool:
        """Replace it if it was killed. One that gave up by itself would only do so again."""
        code = self.child.poll()
        if code is None:
            return True
        self.stop()
        if code >= 0 or self.replaced == REPLACEMENTS:
            return False
        if code != -signal.SIGINT:  # Ctrl-C while it was starting
            note(f"a worker process was killed (signal {-code}); starting another")
        self.replaced += 1
        with suppress(OSError):  # such as no memory, for now
            self.start()
        return True

    def last_words(self) -> str:
        lines = self.log.read_text(errors="replace").strip().splitlines()
        return lines[-1][:200] if lines else f"exit status {self.child.returncode}"


@contextmanager
def worker_processes(
    client: Client, kind: type[Worker], threads: list[int], settings: dict[str, Any], progress: Progress
) -> Iterator[None]:
    """A worker of the client's scheduler for each number of threads, with these settings of Dask."""
    processes: list[_Process] = []
    ended, all_lost = threading.Event(), threading.Event()

    def keep_up() -> None:
        while not ended.wait(_POLL_SECONDS):
            if not [process for process in processes if process.lives_on(progress.note)]:
                all_lost.set()
                client.close()  # or the job would wait for a worker to join
                return

    def all_joined() -> bool:
        joined = {info["name"] for info in worker_info(client).values()}
        return all(each.name in joined or each.child.returncode is not None for each in processes)

    keeper = threading.Thread(target=keep_up, name="dmopipe-workers", daemon=True)
    with tempfile.TemporaryDirectory(prefix="dmopipe-workers-", ignore_cleanup_errors=True) as folder:
        try:
            try:
                for number, count in enumerate(threads):
                    options = {"name": 1 + sum(threads[:number]), "nthreads": count}
                    places = {"scheduler_ip": client.scheduler.address, "local_directory": folder}
                    processes.append(_Process(kind, options | places, settings))
            except OSError as error:
                raise _failure(error.strerror or str(error)) from None
            keeper.start()
            # The first to join would otherwise be given all the first tasks.
            while not all_joined():
                progress.stop_if_cancelled()
                ended.wait(_POLL_SECONDS / 4)
            yield
        except Exception:
            if all_lost.is_set():
                raise _failure(processes[0].last_words()) from None
            raise
        finally:
            ended.set()
            if keeper.is_alive():
                keeper.join()
            for process in processes:
                process.stop()


def _failure(cause: str) -> DmopipeError:
    return DmopipeError(f"cannot keep worker processes running: {cause}; with --workers 8 none are needed")


def serve() -> None:
    """The life of a worker process. Its standard input closes when its parent ends, however that ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent
    logging.disable(logging.WARNING)
    kind, options, settings, storage = pickle.load(sys.stdin.buffer)
    fsspec.config.conf.update(storage)
    dask.config.set(settings)

    def follow_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        shutil.rmtree(options["local_directory"], ignore_errors=True)
        os._exit(0)

    async def work() -> None:
        async with kind(host=LOOPBACK, protocol="tcp", memory_limit=0, **options) as worker:
            await worker.finished()

    threading.Thread(target=follow_parent, daemon=True).start()
    asyncio.run(work())
    os._exit(0)  # without waiting for the tasks' threads
