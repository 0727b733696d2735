"""A `dask scheduler` and `dask worker` processes, started separately and in a folder of their own."""

from contextlib import ExitStack, contextmanager

from distributed import Client

from tests.servers.processes import LOOPBACK, kill, program, running, wait_for


class Cluster:
    def __init__(self, folder, env, stack):
        self.folder, self.env, self.stack = folder, env, stack
        self.workers, self.started = {}, 0
        self.file = folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "scheduler", "--port", 0)
        self.client = wait_for(self._connect, "the scheduler")
        stack.callback(self.client.close)
        self.address = self.client.scheduler.address

    def add_worker(self, wait=True):
        self.started += 1
        name = f"worker-{self.started}"
        flags = "--nthreads", 1, "--no-nanny", "--memory-limit", "2GB", "--local-directory", self.folder
        self.workers[name] = self._start(name, "worker", self.address, "--name", name, *flags)
        if wait:
            wait_for(lambda: name in self.joined(), name)
        return name

    def kill_worker(self, name):
        kill(self.workers.pop(name))

    def joined(self):
        return [info["name"] for info in self.client.scheduler_info(n_workers=-1)["workers"].values()]

    def busy(self):
        """Names of the workers that hold a task."""
        workers = self.client.scheduler_info(n_workers=-1)["workers"]
        return [
            workers[at]["name"] for at, keys in self.client.processing().items() if keys and at in workers
        ]

    def _connect(self):
        assert self.scheduler.poll() is None, (self.folder / "scheduler.log").read_text()
        return self.file.exists() and Client(scheduler_file=str(self.file), set_as_default=False)

    def _start(self, name, *arguments):
        listen = "--host", LOOPBACK, "--dashboard-address", f"{LOOPBACK}:0", "--no-dashboard"
        file = ("--scheduler-file", self.file) if name == "scheduler" else ()
        command = [program("dask"), *arguments, *listen, *file]
        return self.stack.enter_context(
            running(command, self.folder / f"{name}.log", self.env, cwd=self.folder)
        )


@contextmanager
def dask_cluster(folder, workers=2, env=None):
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        cluster = Cluster(folder, env, stack)
        names = {cluster.add_worker(wait=False) for _ in range(workers)}
        wait_for(lambda: names <= set(cluster.joined()), "the workers")
        yield cluster
