"""Jobs that are killed at seeded moments, or whose S3 requests fail, against the uninterrupted cube.

    python -m workflows.benchmarks.failures [--kills 20] [--share 0.05] [--seed 0]

Run it from the repository's root with the dev extra installed: it uses the servers of the tests.
A kill comes at a random delay after a random number of the job's parts, from none to all, are done.
"""

import argparse
import random
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import dmopipe
from dmopipe.storage.files import File
from dmopipe.store.status import open_store
from tests.failures import jobs
from tests.servers.cluster import Cluster, dask_cluster
from tests.servers.processes import dmopipe_command, kill
from tests.servers.proxy import FAULTS
from tests.servers.s3 import S3, s3_server

TOLERANCE = 1e-4
# Who is killed, and whether the output is in the bucket. A client leaves its workers running.
KILLS = (
    ("dmo job", False),
    ("worker", False),
    ("ingest job", False),
    ("dmo job", True),
    ("client", False),
    ("worker", True),
    ("client", True),
)


@dataclass
class Bench:
    folder: Path
    s3: S3
    cluster: Cluster

    def __post_init__(self) -> None:
        self.segy, self.store, self.cube = (self.folder / name for name in ("a.sgy", "a.zarr", "cube.zarr"))
        dmopipe.synth(self.segy, **jobs.SURVEY)
        self.ingest = jobs.in_many_parts("ingest", self.segy, self.store)
        succeed("ingest", self.segy, self.store, *self.ingest)
        self.dmo = (*jobs.VELOCITY, *jobs.in_many_parts("plan", self.store, *jobs.VELOCITY))
        succeed("dmo", self.store, self.cube, *self.dmo)

    def killed(self, number: int, chance: random.Random) -> float:
        victim, in_bucket = KILLS[number % len(KILLS)]
        out = f"{self.s3.url if in_bucket else self.folder}/{number}.zarr"
        if victim == "ingest job":
            command, tasks = ["ingest", self.segy, out, *self.ingest], open_store(self.store).tasks()
        else:
            command, tasks = ["dmo", self.store, out, *self.dmo], open_store(self.cube).tasks()
        if victim in ("worker", "client"):
            command += ["--scheduler", self.cluster.address]
        with jobs.started(command, self.folder / "job.log") as job:
            after = chance.randrange(len(tasks))
            jobs.wait_for_parts(out, after, job)
            time.sleep(chance.random() * (tasks[after]["end"] - tasks[after]["start"] if after else 2))
            if victim == "worker":
                self.cluster.kill_worker(chance.choice(self.cluster.busy() or list(self.cluster.workers)))
            else:
                kill(job)
            moment = (
                "at the end" if jobs.is_whole(out) else f"at {jobs.parts_done(out)} of {len(tasks)} parts"
            )
            if victim == "worker":
                self.cluster.add_worker()
                if job.wait(600):
                    sys.exit((self.folder / "job.log").read_text())
            else:
                succeed(*command)
        if victim == "ingest job":
            out = dmopipe.dmo(out, f"{out}.cube", velocity=2500).encoding["source"]
        error = jobs.difference(out, self.cube)
        print(
            f"{number + 1:3} {victim:11}{'S3' if in_bucket else 'disk':5}{moment:22}{error:.1e}", flush=True
        )
        return error

    def failing(self, share: float, seed: int) -> float:
        segy, store, cube = (f"{self.s3.url}/failing/{name}" for name in ("a.sgy", "a.zarr", "cube.zarr"))
        File(segy).write(self.segy.read_bytes())
        proxy = self.s3.proxy
        proxy.fail(share, seed)
        succeed("ingest", segy, store, *jobs.in_many_parts("ingest", segy, store))
        succeed("dmo", store, cube, *jobs.VELOCITY, *jobs.in_many_parts("plan", store, *jobs.VELOCITY))
        kinds = ", ".join(f"{fault}: {proxy.counts[fault]}" for fault in FAULTS)
        print(f"{proxy.failed} of {proxy.counts.total()} requests failed ({kinds})")
        proxy.fail(0)
        return jobs.difference(cube, self.cube)


def succeed(*arguments: object) -> None:
    result = dmopipe_command(*arguments)
    if result.returncode:
        sys.exit(result.stdout + result.stderr)


def main(kills: int, share: float, seed: int) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, chance = Path(name), random.Random(seed)
        with s3_server(folder / "s3") as s3, dask_cluster(folder / "cluster") as cluster:
            bench = Bench(folder, s3, cluster)
            worst = max((bench.killed(number, chance) for number in range(kills)), default=0)
            print(f"Largest relative RMS difference after {kills} kills: {worst:.1e}")
            failing = bench.failing(share, seed)
            print(f"Relative RMS difference with {share:.0%} of requests failing: {failing:.1e}")
    sys.exit(not max(worst, failing) < TOLERANCE)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--share", type=float, default=0.05, help="of S3 requests that fail")
    parser.add_argument("--seed", type=int, default=0)
    main(**vars(parser.parse_args()))
