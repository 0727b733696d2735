"""Memory and CPU of ingest and dmo on one worker of 1 GB, for a survey and for one of a tenth its area.

    python workflows/benchmarks/out_of_core.py [--gigabytes 4.2] [--folder DIR]

Needs twice that much disk. Peaks are resident memory of the whole process tree.
"""

import argparse
import json
import shutil
import tempfile
from pathlib import Path

from commands import dmopipe, land_survey

BUDGET = ("--workers", 1, "--memory", "1GB")
RECORD = ("--max-offset", 1500, "--duration", 4)
BYTES_PER_BIN = 44 * 4 * 1001  # fold 44
VELOCITY = ("--velocity", 2500)


def measure(folder: Path, gigabytes: float, budgets: list[str]) -> tuple[float, float]:
    """CPU seconds and peak bytes of ingest and dmo together."""
    side = round((gigabytes * 1e9 / BYTES_PER_BIN) ** 0.5)
    store, ingest = land_survey(folder, (side, side), *RECORD, ingest=BUDGET)
    dmopipe("dmo", store, folder / "warm.zarr", *VELOCITY, "--offset-range", "0,200")  # fills numba's cache
    print(f"\n{side} x {side} bins\n  ingest       {ingest.cpu:7.1f} s CPU, peak {ingest.peak / 1e6:5.0f} MB")
    stacks = []
    for memory in budgets:
        flags = (*VELOCITY, "--workers", 1, "--memory", memory)
        plan = json.loads(dmopipe("plan", store, *flags, "--json").output)
        stacks.append(stack := dmopipe("dmo", store, folder / "cube.zarr", *flags, "--overwrite"))
        print(
            f"  dmo in {memory:5} {stack.cpu:7.1f} s CPU, peak {stack.peak / 1e6:5.0f} MB; planned "
            f"{plan['memory'] / 1e6:.0f} MB, {len(plan['blocks'])} blocks, "
            f"store {plan['bytes_stored'] / 1e9:.2f} GB"
        )
    shutil.rmtree(folder)
    return ingest.cpu + stacks[0].cpu, max(ingest.peak, stacks[0].peak)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--gigabytes", type=float, default=4.2)
    parser.add_argument("--folder", help="for the temporary files")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=arguments.folder) as name:
        small = measure(Path(name, "small"), arguments.gigabytes / 10, ["1GB", "400MB"])
        large = measure(Path(name, "large"), arguments.gigabytes, ["1GB", "400MB"])
    cpu, peak = (big / little for big, little in zip(large, small, strict=True))
    print(f"\nTen times the area: {cpu:.1f} times the CPU, {peak:.2f} times the peak")


if __name__ == "__main__":
    main()
