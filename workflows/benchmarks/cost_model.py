"""The planner's predictions for each block, beside the CPU time and the bytes that it took.

    python workflows/benchmarks/cost_model.py [--bins 160]

The error is measured over predicted time, divided by the same ratio for the whole job: a machine that is
faster throughout changes no plan's balance.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

import dmopipe
from dmopipe.planning.job.prepared import Job
from dmopipe.planning.planner import make_plan
from dmopipe.runtime.cluster import Resources
from dmopipe.runtime.machine import Machine, measure_slowness
from dmopipe.settings.requests import understand
from dmopipe.steps.dmo.stacking import write_cube
from dmopipe.store.status import open_store

SETTINGS = {"velocity": 2500, "split": "both"}
MACHINE = Machine(measure_slowness())
WORKERS = 24  # to plan for, which gives blocks of many shapes; one thread runs them


class OneAtATime(Resources):
    """Plans for many workers and runs on one, so that no block's time depends on its neighbour's."""

    def threads(self, tasks):
        return [1]

    def machine(self):
        return MACHINE


def measured_errors(bins: int = 160) -> np.ndarray:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        dmopipe.synth(
            folder / "land.sgy", inlines=bins, crosslines=bins, azimuth=63, max_offset=1500, duration=3
        )
        dmopipe.ingest(folder / "land.sgy", folder / "land.zarr")
        dmopipe.dmo(folder / "land.zarr", velocity=2500).amplitude[0, 0].load()  # loads the kernels
        resources = OneAtATime(WORKERS, "2GB")
        job = Job.prepare(*understand(folder / "land.zarr", SETTINGS))
        plan = make_plan(job, *resources.capacity(), machine=resources.machine())
        write_cube(folder / "land.zarr", folder / "cube.zarr", SETTINGS, resources)
        records = {record["name"]: record for record in open_store(folder / "cube.zarr").tasks()}

    names = [block["name"] for block in plan.to_dict()["blocks"]]
    rows = [(block, records[name]) for block, name in zip(plan.blocks, names, strict=True)]
    print(f"{'Block':68}{'predicted':>10}{'took':>8}{'MB predicted':>14}{'read':>7}")
    for block, record in sorted(rows, key=lambda row: row[1]["name"]):
        sizes = f"{block.bytes_read / 1e6:14.0f}{record['bytes_read'] / 1e6:7.0f}"
        print(f"{record['name']:68}{block.seconds:10.2f}{record['cpu']:8.2f}{sizes}")
    took = np.array([record["cpu"] for _, record in rows])
    scale = took.sum() / sum(block.seconds for block in plan.blocks)
    errors = took / [block.seconds for block in plan.blocks] / scale
    read = sum(record["bytes_read"] for _, record in rows) / plan.bytes_read
    print(
        f"The blocks took {scale:.2f} times the predicted CPU and read {read:.2f} times the predicted bytes."
    )
    print(f"Blocks' errors: deviation {errors.std():.1%}, from {errors.min():.2f} to {errors.max():.2f}.")
    return errors


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--bins", type=int, default=160, help="along each side of the survey")
    measured_errors(parser.parse_args().bins)
