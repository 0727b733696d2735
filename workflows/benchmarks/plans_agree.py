"""The same job under different plans, worker counts and survey stores. Each cube is compared with the first.

    python workflows/benchmarks/plans_agree.py [--bins 64] [FLAG ...]

FLAGs go to `dmopipe dmo`. The velocity grows with depth. Exits with 1 if a difference exceeds 1e-4.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
from commands import dmopipe, land_survey

from dmopipe.store.cube import Cube
from dmopipe.store.status import open_store

LIMIT = 1e-4  # relative RMS
EARTH = ("--velocity", 2000, "--gradient", 0.6, "--noise", 0.05)
RUNS = (
    ("shot", "--workers 1"),
    ("shot", "--workers 2"),
    ("shot", "--workers 5 --split time"),
    ("shot", "--workers 5 --split space"),
    ("shot", "--workers 12 --split both"),
    ("shot", "--workers 1 --memory 320MB"),
    ("cmp", "--workers 2"),
    ("cmp", "--workers 6 --split both"),
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--bins", type=int, default=64, help="along each side of the survey")
    arguments, flags = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as name:
        table, out = Path(name, "velocity.csv"), Path(name, "cube.zarr")
        table.write_text("depth,vint\n0,2000\n10000,8000\n")
        stores = {
            order: land_survey(Path(name, order), (arguments.bins,) * 2, *EARTH, "--order", order)[0]
            for order in ("shot", "cmp")
        }
        first, worst = None, 0.0
        for order, plan in RUNS:
            dmopipe("dmo", stores[order], out, "--velocity", table, "--overwrite", *plan.split(), *flags)
            cube = Cube.open(out)
            image = cube.read(cube.whole)
            first = image if first is None else first
            difference = np.linalg.norm(image - first) / np.linalg.norm(first)
            worst = max(worst, difference)
            print(f"{order:4} order, {plan:28}{len(open_store(out).tasks()):4} tasks: {difference:.1e}")
    print(f"Largest relative RMS difference: {worst:.1e}")
    sys.exit(int(not worst <= LIMIT))


if __name__ == "__main__":
    main()
