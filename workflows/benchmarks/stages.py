"""Where the CPU time of a job goes, and how near the spreading kernel comes to this machine's limits.

python workflows/benchmarks/stages.py [--midpoints 6000]
"""

import argparse
import cProfile
import pstats
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numba import njit
from speed import VELOCITY, ingested, line_of, our_seconds
from threadpoolctl import threadpool_limits

from dmopipe.engines.slices.engine import SliceEngine
from dmopipe.kernels.simd import LANES, aligned_zeros, fma, load, next_vector, pointer, splat, store
from dmopipe.planning.job.prepared import Job
from dmopipe.planning.job.reading import image_window
from dmopipe.settings.requests import understand

# Each stage is the time inside these functions, by file and name.
STAGES = {
    "Reading and checksums": [("survey.py", "read")],
    "Mutes and routing": [("nmo.py", "prepare"), ("paths.py", "find_paths")],
    "Resampling": [("resampling.py", "groups")],
    "Running sums, walk and spreading": [("kernel.py", "spread")],
    "Shaping and illumination": [("finishing.py", "sums"), ("finishing.py", "divisors")],
}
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


def updates_of(engine: SliceEngine, offsets: np.ndarray, midpoints: int) -> float:
    """Live samples times the bins that each goes to."""
    total = 0.0
    for band in engine.spreader.bands:
        times = band.time(np.arange(band.count))
        arrivals = np.hypot(times, offsets[:, None] / VELOCITY)
        live = (arrivals <= np.minimum(engine.imaging.stretch_mute * times, engine.imaging.sampling.end)).sum(
            1
        )
        total += live @ (1 + band.curve.aperture(offsets) * offsets / engine.imaging.grid.bin[0])
    return total * midpoints


def main(midpoints: int, folder: Path) -> None:
    line = line_of(midpoints)
    start_up = our_seconds(ingested(line_of(2), folder))
    store_path = ingested(line, folder)
    job = Job.prepare(*understand(store_path, {"velocity": VELOCITY}))
    image_window(job, job.whole)
    profile = cProfile.Profile(time.thread_time)
    profile.runcall(image_window, job, job.whole)
    stats = pstats.Stats(profile)
    inside = {(Path(file).name, name): row[3] for (file, _, name), row in stats.stats.items()}
    seconds = {stage: sum(inside[key] for key in keys) for stage, keys in STAGES.items()}
    seconds["The rest of the block"] = stats.total_tt - sum(seconds.values())
    seconds["Start-up: a command on two midpoints"] = start_up
    whole = sum(seconds.values())
    for stage, spent in (*seconds.items(), ("In all", whole)):
        print(f"{stage:40}{spent:6.2f} s{spent / whole:6.0%}")

    updates = updates_of(job.engine, np.array(line.layout.offsets, dtype=float), midpoints)
    rate = updates / seconds["Running sums, walk and spreading"]
    print(f"\nThe kernel made {updates / 1e9:.1f} G updates, {rate / 1e9:.1f} G a second. This machine does:")
    for name, limit in limits().items():
        print(f"{limit / 1e9:6.1f} G {name}, of which that is {rate / limit:.0%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--midpoints", type=int, default=6000)
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        main(parser.parse_args().midpoints, Path(scratch))
