"""The planner's simulation of a job, beside a real run on worker processes.

    python -m workflows.benchmarks.simulator [--workers 8] [--bins 128]

With fewer cores than workers, a worker would speed up whenever another fell idle. So each is let run only in
its own share of every few milliseconds, which makes it a slow machine of its own. The simulation is given
the busy time of the whole job, and none of its tasks' own times. The network is loopback.
"""

import argparse
import os
import signal
import tempfile
import threading
import time
from pathlib import Path

import numpy as np

import dmopipe
from dmopipe.planning.job.prepared import Job
from dmopipe.planning.planner import make_plan
from dmopipe.runtime.cluster import Resources
from dmopipe.runtime.machine import Machine
from dmopipe.settings.requests import understand
from dmopipe.steps.dmo.stacking import write_cube
from dmopipe.store.status import open_store
from tests.servers.cluster import dask_cluster

TURN = 0.004  # s
SETTINGS = {"velocity": 2500}


def take_turns(processes: list[int], at_once: int, stop: threading.Event) -> None:
    teams = [processes[first : first + at_once] for first in range(0, len(processes), at_once)]
    try:
        for process in processes:
            os.kill(process, signal.SIGSTOP)
        while not stop.is_set():
            for team in teams:
                for order, pause in ((signal.SIGCONT, TURN), (signal.SIGSTOP, 0)):
                    for process in team:
                        os.kill(process, order)
                    time.sleep(pause)
    finally:
        for process in processes:
            os.kill(process, signal.SIGCONT)


def main(workers: int, bins: int) -> None:
    from distributed import Client

    with (
        tempfile.TemporaryDirectory() as name,
        dask_cluster(Path(name, "cluster"), workers=workers) as cluster,
    ):
        segy, survey, cube = (Path(name, each) for each in ("land.sgy", "land.zarr", "cube.zarr"))
        dmopipe.synth(segy, inlines=bins, crosslines=bins, azimuth=63, max_offset=1500, duration=3)
        dmopipe.ingest(segy, survey)
        with Client(cluster.address) as client:
            client.wait_for_workers(workers)

            class Loopback(Resources):
                def machine(self):
                    return Machine(network=1e9)

            resources, stop = Loopback(client=client), threading.Event()
            write_cube(survey, cube, SETTINGS, resources)  # loads the kernels
            plan = make_plan(
                Job.prepare(*understand(survey, SETTINGS)), *resources.capacity(), machine=resources.machine()
            )
            turns = threading.Thread(target=take_turns, args=(list(client.run(os.getpid).values()), 1, stop))
            turns.start()
            try:
                write_cube(survey, cube, SETTINGS, resources, overwrite=True)
            finally:
                stop.set()
                turns.join()
        tasks = open_store(cube).tasks()
    busy = sum(task["end"] - task["start"] for task in tasks)
    real = max(task["end"] for task in tasks) - min(task["start"] for task in tasks)
    errors = [np.random.default_rng(seed).normal(1, 0.1, len(plan.graph.seconds)) for seed in range(20)]
    simulated = (
        busy
        / plan.cpu_seconds
        * np.mean([plan.graph.simulate(workers, 1e9, each).wall_seconds for each in errors])
    )
    print(plan.headline())
    print(
        f"{workers} processes took {real:.1f} s; simulated, {simulated:.1f} s: {simulated / real:.2f} of it"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--workers", type=int, default=8)
    parser.add_argument("--bins", type=int, default=128, help="along each side of the survey")
    main(**vars(parser.parse_args()))
