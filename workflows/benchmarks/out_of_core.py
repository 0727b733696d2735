"""Memory and CPU of ingest and dmo on one worker of 1 GB, for a survey and for one of a tenth its area.

    python workflows/benchmarks/out_of_core.py [--gigabytes 4.2] [--folder DIR]

Needs twice that much disk. Peaks are resident memory of the whole process tree.
"""

import argparse
import json
import shutil
import tempfile
from pathlib import Path

from commands import Usage, dmopipe, land_survey

BUDGET = ("--workers", 1, "--memory", "1GB")
MEMORIES = ("1GB", "400MB")  # a plan uses the room it is given; the small survey fills only the second
RECORD = ("--max-offset", 1500, "--duration", 4)
BYTES_PER_BIN = 44 * 4 * 1001  # fold 44
VELOCITY = ("--velocity", 2500)


def measure(folder: Path, gigabytes: float) -> list[Usage]:
    """What ingest took, then dmo under each budget."""
    side = round((gigabytes * 1e9 / BYTES_PER_BIN) ** 0.5)
    store, ingest = land_survey(folder, (side, side), *RECORD, ingest=BUDGET)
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
    with tempfile.TemporaryDirectory(dir=arguments.folder) as name:
        small = measure(Path(name, "small"), arguments.gigabytes / 10)
        large = measure(Path(name, "large"), arguments.gigabytes)
    print("\nTen times the area")
    for step, big, little in zip(
        ("ingest", *(f"dmo in {size}" for size in MEMORIES)), large, small, strict=True
    ):
        print(f"  {step:13}CPU x {big.cpu / little.cpu:.1f}, peak x {big.peak / little.peak:.2f}")


if __name__ == "__main__":
    main()
