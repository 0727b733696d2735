"""Memory and CPU of ingest and dmo on one worker of 1 GB, and how they grow with a survey's area.

    python workflows/benchmarks/out_of_core.py [--gigabytes 4.2] [--folder DIR]

A survey of that size is set beside one of a tenth its area. Then, at a quarter of the fold, its area is set
beside ten times as much, which needs five times that size on disk. Peaks are resident memory of the whole
process tree.
"""

import argparse
import json
import shutil
import tempfile
from pathlib import Path

from commands import Usage, dmopipe, land_survey

BUDGET = ("--workers", 1, "--memory", "1GB")
MEMORIES = ("1GB", "400MB")  # a plan uses the room it is given; the smallest survey fills only the second
RECORD = ("--max-offset", 1500, "--duration", 4)
BYTES_PER_BIN = 44 * 4 * 1001  # fold 44, with lines four stations apart
VELOCITY = ("--velocity", 2500)


def measure(folder: Path, bins: float, line_spacing: int) -> list[Usage]:
    """What ingest took, then dmo under each budget."""
    side = round(bins**0.5)
    store, ingest = land_survey(folder, (side, side), *RECORD, "--line-spacing", line_spacing, ingest=BUDGET)
    dmopipe("dmo", store, folder / "warm.zarr", *VELOCITY, "--offset-range", "0,200")  # fills numba's cache
    print(f"\n{side} x {side} bins\n  ingest       {ingest.cpu:7.1f} s CPU, peak {ingest.peak / 1e6:5.0f} MB")
    stacks = []
    for memory in MEMORIES:
        flags = (*VELOCITY, "--workers", 1, "--memory", memory)
        plan = json.loads(dmopipe("plan", store, *flags, "--json").output)
        stacks.append(stack := dmopipe("dmo", store, folder / "cube.zarr", *flags, "--overwrite"))
        print(
            f"  dmo in {memory:5} {stack.cpu:7.1f} s CPU, peak {stack.peak / 1e6:5.0f} MB; planned "
            f"{plan['memory'] / 1e6:.0f} MB, {len(plan['blocks'])} blocks, "
            f"store {plan['bytes_stored'] / 1e9:.2f} GB"
        )
    shutil.rmtree(folder)
    return [ingest, *stacks]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--gigabytes", type=float, default=4.2)
    parser.add_argument("--folder", help="for the temporary files")
    arguments = parser.parse_args()
    bins = arguments.gigabytes * 1e9 / BYTES_PER_BIN
    for least, line_spacing in ((bins / 10, 4), (bins, 8)):
        with tempfile.TemporaryDirectory(dir=arguments.folder) as name:
            small, large = (measure(Path(name, "survey"), area, line_spacing) for area in (least, 10 * least))
        steps = "ingest", *(f"dmo in {size}" for size in MEMORIES)
        for step, big, little in zip(steps, large, small, strict=True):
            growth = f"CPU x {big.cpu / little.cpu:.1f}, peak x {big.peak / little.peak:.2f}"
            print(f"Ten times the area, {step}: {growth}")


if __name__ == "__main__":
    main()
