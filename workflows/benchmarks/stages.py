"""Where the CPU time of a job goes, and how near the spreading kernel comes to this machine's limits.

python workflows/benchmarks/stages.py [line] [land] [land-2ms]
"""

import cProfile
import pstats
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from numba import njit
from speed import VELOCITY, ingested, land_of, line_of, our_seconds
from threadpoolctl import threadpool_limits

from dmopipe.engines.inverse.modelling import Modelling
from dmopipe.engines.inverse.operator import InverseDmo
from dmopipe.kernels.simd import LANES, aligned_zeros, fma, load, next_vector, pointer, splat, store
from dmopipe.planning.job.prepared import Job
from dmopipe.planning.job.reading import image_window, positions_of
from dmopipe.settings.requests import understand

# Each stage is the time inside these functions, by file and name.
STAGES = {
    "Reading and checksums": [("survey.py", "read")],
    "Mutes and routing": [("nmo.py", "prepare"), ("paths.py", "find_paths")],
    "Resampling": [("resampling.py", "groups")],
    "Running sums, walk and spreading": [("kernel.py", "spread")],
    "Shaping, dividing and the dip limit": [("engine.py", "finish")],
}
SURVEYS = {
    "line": (line_of(6000), {}),
    "land": (land_of(0.004), {}),
    "land-2ms": (land_of(0.002), {"fmax": 80}),
}
ALL = ("", "")
ROW = 256


@njit
def multiply_add(rounds: int, out: np.ndarray) -> None:
    """Eight independent chains in registers."""
    x = load(pointer(out), 0)
    a, b, c, d, e, f, g, h = x, x + splat(1), x + splat(2), x + splat(3), x * x, x - splat(1), x + x, splat(7)
    for _ in range(rounds):
        a, b, c, d = fma(x, x, a), fma(x, x, b), fma(x, x, c), fma(x, x, d)
        e, f, g, h = fma(x, x, e), fma(x, x, f), fma(x, x, g), fma(x, x, h)
    store(pointer(out), 0, a + b + c + d + e + f + g + h)


@njit
def update(rounds: int, trace: np.ndarray, bins: np.ndarray) -> None:
    """The least that any spreading loop does: read a bin, add a multiple of a trace, write it back."""
    source, sums = pointer(trace), pointer(bins)
    for _ in range(rounds):
        for row in range(0, len(bins), ROW):
            at = 0
            while at < ROW:
                store(sums, row + at, fma(splat(0.5), load(source, at), load(sums, row + at)))
                at = next_vector(at)


def best_seconds(work: Callable[[], object]) -> float:
    def once() -> float:
        start = time.thread_time()
        work()
        return time.thread_time() - start

    return min(once() for _ in range(4))


def limits() -> dict[str, float]:
    """Float32 operations a second on one core."""
    rates = {
        "multiply-adds in registers": 8e7
        * LANES
        / best_seconds(lambda: multiply_add(10**7, aligned_zeros(16)))
    }
    for name, size in (("16 kB", 2**12), ("256 kB", 2**16), ("16 MB", 2**22)):
        bins = aligned_zeros(size)
        seconds = best_seconds(lambda bins=bins: update(2**29 // len(bins), aligned_zeros(ROW), bins))
        rates[f"updates of bins that fill {name}"] = 2**29 / seconds
    return rates


def updates_of(job: Job) -> float:
    """Live samples times the bins that each goes to, if every step went to one bin."""
    source, receiver = (ends[::97] for ends in job.survey.sample_positions(200_000))
    imaging, offsets, total = job.imaging, np.hypot(*(receiver - source).T), 0.0
    steps = np.abs(imaging.grid.to_bins(receiver) - imaging.grid.to_bins(source)).max(axis=1)
    for band in job.engine.spreader.bands:
        times = band.time(np.arange(band.count))
        arrivals = np.hypot(times, offsets[:, None] / VELOCITY)
        live = (arrivals <= np.minimum(imaging.stretch_mute * times, imaging.sampling.end)).sum(axis=1)
        total += live @ (1 + band.curve.aperture(offsets) * steps)
    return total * job.survey.live / len(offsets)


def seconds_inside(work: Callable[[], object]) -> dict[tuple[str, str], float]:
    """The time inside each function, by file and name."""
    profile = cProfile.Profile(time.thread_time)
    profile.runcall(work)
    stats = pstats.Stats(profile)
    return {(Path(file).name, name): row[3] for (file, _, name), row in stats.stats.items()} | {
        ALL: stats.total_tt
    }


def report(name: str, folder: Path) -> None:
    synthetic, settings = SURVEYS[name]
    start_up = our_seconds(ingested(line_of(2), folder))
    store = ingested(synthetic, folder)
    command = our_seconds(store, *(f"--{key}={value}" for key, value in settings.items()))
    job = Job.prepare(*understand(store, {"velocity": VELOCITY, **settings}))
    image_window(job, replace(job.whole, samples=range(300, 301)))  # loads the kernels
    inside = seconds_inside(lambda: image_window(job, job.whole))
    seconds = {stage: sum(inside[key] for key in keys) for stage, keys in STAGES.items()}
    seconds["The rest of the block"] = inside[ALL] - sum(seconds.values())
    seconds["Start-up: a command on two midpoints"] = start_up
    whole = sum(seconds.values())
    print(f"\n{name}: the whole command takes {command:.1f} s with the default workers. In one block:")
    for stage, spent in (*seconds.items(), ("In all", whole)):
        print(f"{stage:40}{spent:6.2f} s{spent / whole:6.0%}")
    print(f"The kernel made {updates_of(job) / inside['kernel.py', 'spread'] / 1e9:.1f} G updates a second")

    inverse = InverseDmo(job.imaging)
    modelling = Modelling(inverse, inverse.whole(job.whole))
    batches = list(positions_of(job, np.arange(16)))
    modelling.add_predicted(batches[:1])
    inside = seconds_inside(lambda: modelling.add_predicted(batches))
    ratio = inside["gathering.py", "gather"] / inside["kernel.py", "spread"]
    print(f"In least squares, gathering takes {ratio:.2f} times as long as spreading")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        for name in sys.argv[1:] or SURVEYS:
            report(name, Path(scratch))
    print("\nThis machine does, each second:")
    for name, limit in limits().items():
        print(f"{limit / 1e9:6.1f} G {name}")
