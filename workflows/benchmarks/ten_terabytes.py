"""Plan surveys of 10 TB and 1 TB for 1,000 workers, from a synthetic chunk index, and simulate the jobs.

    python workflows/benchmarks/ten_terabytes.py [--terabytes 10 1] [--workers 1000] [--memory 4]

No trace exists. Each task's time is multiplied by one of the errors that cost_model.py measures on this
machine, and each worker sends and receives 50 MB/s. The partial images use that network. The survey first
does not, as if it lay on local disks, and then does, for the job in one piece too.
The scheduler takes no time.
"""

import argparse
import resource
import time
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from cost_model import measured_errors

from dmopipe.geometry.grid import Grid
from dmopipe.geometry.sampling import Sampling
from dmopipe.planning.job.prepared import Job
from dmopipe.planning.planner import make_plan
from dmopipe.planning.plans import Plan
from dmopipe.runtime.machine import NETWORK, Machine, measure_slowness
from dmopipe.settings.dmo import DmoSettings
from dmopipe.storage.folder import Folder
from dmopipe.store.chunks import ChunkedArray
from dmopipe.store.index import ChunkIndex
from dmopipe.store.survey import Survey
from dmopipe.store.survey_writer import chunk_shape

SAMPLING = Sampling(0.0, 0.004, 1501)
BIN, FOLD, MAX_OFFSET = 25.0, 200, 4000.0
RUN_CHUNKS = {"shot": 5, "cmp": 1}  # squared, the chunks into which ingest sorts a run of shots


@dataclass(frozen=True)
class IndexOnly(Survey):
    """A square survey, turned by 27°, of which only the index exists. Fold tapers towards its edges."""

    grid: Grid
    order: str

    def read_index(self) -> ChunkIndex:
        random, count, side = np.random.default_rng(0), self.amplitude.counts[0], self.grid.shape[0]
        taper, per_side = MAX_OFFSET / 2 / BIN, RUN_CHUNKS[self.order]
        runs = np.ceil(np.sqrt(count) / per_side)
        run, place = np.divmod(np.arange(count), per_side**2)
        shots = (np.column_stack(np.divmod(run, runs)) + 0.5) / runs * (side - taper) + taper / 2
        if self.order == "shot":  # the midpoints of a few neighbouring shots cover a whole spread
            across = (np.column_stack(np.divmod(place, per_side)) + 0.5) / per_side - 0.5
            centres, half = shots + 1.4 * taper * across, 0.7 * taper / per_side
            middle = np.hypot(*across.T) * 1.4 * MAX_OFFSET
            offsets = np.clip(middle[:, None] + np.array([-0.2, 0.2]) * MAX_OFFSET, 0, MAX_OFFSET)
        else:
            centres, half = shots + random.uniform(-taper / 2, taper / 2, shots.shape), side / runs / 2
            offsets = np.tile([0, MAX_OFFSET], (count, 1))
        xy, half_box = self.grid.to_map(centres), half * BIN * 1.345
        live = np.full(count, self.chunk_shape[0])
        return ChunkIndex(np.hstack([xy - half_box, xy + half_box]), offsets, live, (offsets**2).mean(axis=1))

    def sample_positions(self, limit: int) -> tuple[np.ndarray, np.ndarray]:
        midpoints = self.grid.to_map(np.random.default_rng(0).integers(0, self.grid.shape[0], (limit, 2)))
        half = np.outer(np.sqrt(np.linspace(0, 1, limit)), (MAX_OFFSET / 2, 0))
        return midpoints - half, midpoints + half


def index_only_job(terabytes: float, order: str) -> Job:
    traces = int(terabytes * 1e12 / 4 / SAMPLING.count)
    side, chunks = int(np.sqrt(traces / FOLD)), chunk_shape(traces, SAMPLING.count)
    grid, folder = Grid((5e5, 4e6), 63.0, (BIN, BIN), (side, side)), Folder("/no-such-store")
    amplitude = ChunkedArray(folder, "amplitude", (traces, SAMPLING.count), chunks, np.dtype("f4"), ())
    geometry = ChunkedArray(folder, "geometry", (traces, 8), (chunks[0], 8), np.dtype("f8"), ())
    attrs = {"units": "m", "left_out": {}, "max_delay": 0.0, "max_static": 0.0}
    corners = [(*np.add(at, 1), *grid.to_map(np.array(at))) for at in ((0, 0), (0, side - 1), (side - 1, 0))]
    settings = DmoSettings.checked({"velocity": 2500, "corners": corners})
    return Job.prepare(IndexOnly(attrs, SAMPLING, amplitude, geometry, grid, order), settings)


def efficiency(plan: Plan, errors: np.ndarray, reading: float) -> float:
    """The mean of a few runs. `reading` is the further seconds that each byte of the survey takes."""
    seconds = plan.graph.seconds.copy()
    seconds[: len(plan.blocks)] += reading * np.array([block.bytes_read for block in plan.blocks])
    graph, random = replace(plan.graph, seconds=seconds), np.random.default_rng(0)
    scatter = (1 + (random.choice(errors, len(seconds)) - 1) * plan.graph.seconds / seconds for _ in range(3))
    wall = np.mean([graph.simulate(plan.workers, NETWORK, each).wall_seconds for each in scatter])
    return (plan.one_piece_seconds + reading * plan.bytes_stored) / plan.workers / wall


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--terabytes", type=float, nargs="+", default=(10, 1))
    parser.add_argument("--workers", type=int, default=1000)
    parser.add_argument("--memory", type=float, default=4, help="GB of each worker")
    arguments = parser.parse_args()

    errors, machine = measured_errors(), Machine(measure_slowness(), NETWORK)
    for terabytes, order in product(arguments.terabytes, RUN_CHUNKS):
        start = time.process_time()
        job = index_only_job(terabytes, order)
        plan = make_plan(job, arguments.workers, int(arguments.memory * 1e9), machine=machine)
        seconds, peak = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        print(f"\n{terabytes:g} TB in {order} order, planned in {seconds:.1f} s and {peak:.2f} GB\n{plan}")
        print(
            f"Simulated parallel efficiency: {efficiency(plan, errors, 0):.0%}; "
            f"{efficiency(plan, errors, 1 / NETWORK):.0%} with the survey on the same network"
        )


if __name__ == "__main__":
    main()
