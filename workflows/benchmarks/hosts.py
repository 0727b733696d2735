"""A job across six hosts, of which one is cut off and one is killed, against the cube of one local worker.

    python -m workflows.benchmarks.hosts [--scratch] [--cut 60]

Run it as root from the repository's root, with the dev extra, iproute2 and nftables installed. The scheduler,
four workers and the S3 server each have network and mount namespaces of their own, with no route out.
The blocks own traces. Their partial images pass between the workers, or with --scratch through the bucket.
"""

import argparse
import os
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import botocore.session
from distributed import Client

import dmopipe
from dmopipe.planning.plans import Plan
from dmopipe.storage.files import File
from tests.failures import jobs
from tests.servers import s3
from tests.servers.hosts import Host, isolated, unroutable
from tests.servers.processes import kill, program, wait_for
from workflows.benchmarks.failures import TOLERANCE, succeed

SURVEY = {"inlines": 64, "crosslines": 64, "max_offset": 1000, "duration": 1.5}
VELOCITY = 2500
WORKERS = 4
LONGEST = 600  # seconds, for the whole script
_BUCKET = f"s3://{s3.BUCKET}"
_PRIVATE = "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


class Network:
    def __init__(self, folder: Path, stack: ExitStack) -> None:
        names = ["s3", "scheduler", *(f"worker-{number + 1}" for number in range(WORKERS))]
        self.hosts = {name: Host(name, 2 + number, folder, stack) for number, name in enumerate(names)}
        store, scheduler, *workers = self.hosts.values()
        ports = range(9000, 9000 + len(s3.PORTS))
        store.start(*s3.server_command(store.tmp / "s3", store.address, ports, seen_as="/tmp/s3"))
        os.environ.update(s3.client_env(f"http://{store.address}:{ports[0]}"))
        self.address = f"tcp://{scheduler.address}:8786"
        scheduler.start(program("dask"), "scheduler", "--host", scheduler.address, *_PRIVATE)
        command = program("dask"), "worker", self.address, "--nthreads", 1, "--memory-limit", "3GB", *_PRIVATE
        self.workers = {
            host.name: host.start(*command, "--host", host.address, "--name", host.name) for host in workers
        }
        bucket = botocore.session.Session().create_client("s3")
        wait_for(lambda: s3.takes_writes(bucket), "the S3 server")
        self.client = stack.enter_context(Client(self.address, timeout=60, set_as_default=False))
        self.client.wait_for_workers(WORKERS, timeout=60)

    def joined(self) -> dict[str, str]:
        return {at: info["name"] for at, info in self.client.scheduler_info(n_workers=-1)["workers"].items()}

    def victims(self) -> tuple[str, str]:
        """The worker that holds the most results, and the busiest of the others."""
        busy, held, names = self.client.processing(), self.client.has_what(), self.joined()
        holder = max(names, key=lambda at: (len(held.get(at, ())), len(busy.get(at, ()))))
        other = max(names.keys() - {holder}, key=lambda at: len(busy.get(at, ())))
        return names[holder], names[other]


def sharing_plan(store: str, address: str, scratch: bool) -> Plan:
    """The plan with the most memory of those that pass partial images in the way asked for."""
    for megabytes in (2000, *range(500, 200, -10)):
        plan = dmopipe.plan(store, velocity=VELOCITY, scheduler=address, memory=f"{megabytes}MB")
        if plan.tiles and bool(plan.scratch) == scratch:
            return plan
    sys.exit("no budget gives such a plan")


def main(scratch: bool, cut: float) -> None:
    folder = isolated(LONGEST, ["nft"])
    segy, local = folder / "shots.sgy", folder / "cube.zarr"
    store, cube = f"{_BUCKET}/shots.zarr", f"{_BUCKET}/cube.zarr"
    dmopipe.synth(segy, **SURVEY)
    succeed("ingest", segy, folder / "shots.zarr", "--workers", 1)
    succeed("dmo", folder / "shots.zarr", local, "--velocity", VELOCITY, "--workers", 1)
    with ExitStack() as stack:
        network = Network(folder, stack)
        File(f"{_BUCKET}/shots.sgy").write(segy.read_bytes())
        succeed("ingest", f"{_BUCKET}/shots.sgy", store, "--scheduler", network.address)
        plan = sharing_plan(store, network.address, scratch)
        print(f"{segy.stat().st_size / 1e6:.0f} MB of SEG-Y; {plan.headline()}")
        flags = "--velocity", VELOCITY, "--scheduler", network.address, "--memory", plan.budget
        job = stack.enter_context(jobs.started(["dmo", store, cube, *flags], folder / "job.log"))

        jobs.wait_for_parts(cube, len(plan.blocks) // 2, job)
        lost, killed = network.victims()
        network.hosts[lost].cut_off()
        kill(network.workers[killed])
        began, done = time.monotonic(), jobs.parts_done(cube)
        if job.poll() is not None or jobs.is_whole(cube):
            sys.exit(f"the job ended before the faults:\n{(folder / 'job.log').read_text()}")
        print(f"With {done} parts done, {lost} is cut off and {killed} is killed")
        awaited = {
            f"the scheduler drops {lost}": lambda: lost not in network.joined().values(),
            f"{lost} is connected again": lambda: time.monotonic() > began + cut,
            "the job ends": lambda: job.poll() is not None,
        }
        while awaited.keys() - {f"the scheduler drops {lost}"}:
            for event in [event for event, has_come in awaited.items() if has_come()]:
                if event.endswith("again"):
                    network.hosts[lost].reconnect()
                print(f"{time.monotonic() - began:4.0f} s  {event}")
                del awaited[event]
            time.sleep(0.25)
        print((folder / "job.log").read_text())
        if job.returncode:
            sys.exit("the job failed")
        time.sleep(cut / 2)  # for whatever the worker that came back still tries to write
        print(f"Workers left: {', '.join(sorted(network.joined().values()))}")
        ran = dmopipe.open_cube(cube).attrs["plan"]
        assert ran["traffic"] and bool(ran["scratch"]) == scratch, "the job took another kind of plan"
        left = [key for key in bucket_keys("cube.zarr/") if "partial-" in key]
        outside = unroutable() + sum(unroutable(host.pid) for host in network.hosts.values())
        error = jobs.difference(cube, local)
        print(f"Files of scratch left: {len(left)}. Tries at addresses outside the network: {outside}")
        print(f"Relative RMS difference from the local cube: {error:.1e}")
    sys.exit(bool(left) or not error < TOLERANCE)


def bucket_keys(prefix: str) -> list[str]:
    pages = botocore.session.Session().create_client("s3").get_paginator("list_objects_v2")
    return list(filter(None, pages.paginate(Bucket=s3.BUCKET, Prefix=prefix).search("Contents[].Key")))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--scratch", action="store_true", help="lower --memory until the plan needs scratch")
    parser.add_argument("--cut", type=float, default=60, help="seconds for which a worker is cut off")
    main(**vars(parser.parse_args()))
