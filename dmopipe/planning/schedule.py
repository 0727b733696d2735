"""A simulation of a task graph on a cluster, by which plans are compared.

It follows the runner and Dask. A task that needs nothing starts when a worker is free. Any other goes to a
worker as soon as all that it needs is made, and its input arrives while that worker is still computing.
"""

import heapq
from dataclasses import dataclass, field

import numpy as np

EDGE = np.dtype([("maker", "i8"), ("taker", "i8"), ("bytes", "f8")])


@dataclass(frozen=True)
class Schedule:
    """One value for each task."""

    workers: np.ndarray
    starts: np.ndarray
    ends: np.ndarray

    @property
    def wall_seconds(self) -> float:
        return float(self.ends.max())


@dataclass(frozen=True)
class Graph:
    seconds: np.ndarray  # of each task. Those that need nothing start in this order
    edges: np.ndarray = field(default_factory=lambda: np.empty(0, EDGE))

    def simulate(self, workers: int, network: float = np.inf, errors: np.ndarray | float = 1.0) -> Schedule:
        """Each worker sends and receives `network` bytes a second. `errors` multiply the tasks' times."""
        return _Cluster(self, min(workers, len(self.seconds)), network, errors).run()


class _Cluster:
    def __init__(self, graph: Graph, workers: int, network: float, errors: np.ndarray | float) -> None:
        self.seconds, self.network = (graph.seconds * errors).tolist(), network
        self.inputs: list[list[tuple[int, float]]] = [[] for _ in self.seconds]
        self.takers: list[list[int]] = [[] for _ in self.seconds]
        for maker, taker, size in graph.edges.tolist():
            self.inputs[taker].append((maker, size))
            self.takers[maker].append(taker)
        self.missing = list(map(len, self.inputs))
        self.roots = [task for task in reversed(range(len(self.seconds))) if not self.missing[task]]
        self.ready: list[list[int]] = [[] for _ in range(workers)]  # with their input at hand
        self.is_busy = [False] * workers
        self.promised = np.zeros(workers)  # when each worker would end all that it has been given
        self.sending, self.receiving = [0.0] * workers, [0.0] * workers  # until when
        self.events: list[tuple[float, bool, int]] = []  # time; whether a task ends or its input is in; task
        self.schedule = Schedule(np.zeros(len(self.seconds), int), *np.zeros((2, len(self.seconds))))

    def run(self) -> Schedule:
        for worker in range(len(self.ready)):
            self._start_next(worker, 0.0)
        while self.events:
            now, has_ended, task = heapq.heappop(self.events)
            worker = int(self.schedule.workers[task])
            if has_ended:
                self.is_busy[worker] = False
                for taker in self.takers[task]:
                    self.missing[taker] -= 1
                    if not self.missing[taker]:
                        self._assign(taker, now)
            else:
                self.ready[worker].append(task)
            self._start_next(worker, now)
        return self.schedule

    def _assign(self, task: int, now: float) -> None:
        """Give a task to the worker on which it would start soonest."""
        holders = [int(self.schedule.workers[maker]) for maker, _ in self.inputs[task]]
        sizes = [size / self.network for _, size in self.inputs[task]]
        arrival = np.maximum(self.receiving, now) + sum(sizes) - np.bincount(holders, sizes, len(self.ready))
        worker = self.schedule.workers[task] = int(np.maximum(self.promised, arrival).argmin())
        latest = self.receiving[worker] = float(arrival[worker])
        for holder, seconds in zip(holders, sizes, strict=True):
            if holder != worker:
                self.sending[holder] = max(self.sending[holder], now) + seconds
                latest = max(latest, self.sending[holder])
        self.promised[worker] = max(self.promised[worker], latest) + self.seconds[task]
        heapq.heappush(self.events, (latest, False, task))

    def _start_next(self, worker: int, now: float) -> None:
        if self.is_busy[worker] or not (self.ready[worker] or self.roots):
            return
        if self.ready[worker]:
            task = self.ready[worker].pop(0)
        else:
            task = self.roots.pop()
            self.schedule.workers[task] = worker
            self.promised[worker] = max(self.promised[worker], now) + self.seconds[task]
        self.is_busy[worker] = True
        self.schedule.starts[task], self.schedule.ends[task] = now, now + self.seconds[task]
        heapq.heappush(self.events, (now + self.seconds[task], True, task))
