"""Two workers beside one on a long job, and the bytes that it reads, for shot and for CMP order.

    python workflows/benchmarks/scaling.py [--shape 128 128] [--folder DIR]

Wall times are of the tasks, from the first start to the last end, with the store in the page cache.
The default shape is a few operators wide; --shape 64 1024 needs 19 GB of disk.
"""

import argparse
import shutil
import tempfile
from pathlib import Path

from commands import dmopipe, land_survey

from dmopipe.store.status import open_store


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--shape", type=int, nargs=2, default=(128, 128), help="inlines and crosslines")
    parser.add_argument("--folder", help="for the temporary files")
    arguments = parser.parse_args()
    for order in ("shot", "cmp"):
        with tempfile.TemporaryDirectory(dir=arguments.folder) as name:
            record = ("--max-offset", 1500, "--duration", 3, "--order", order)
            store, _ = land_survey(Path(name), arguments.shape, *record)
            job = ("dmo", store, Path(name, "cube.zarr"), "--velocity", 2500)
            dmopipe(*job, "--offset-range", "0,200")  # fills numba's cache
            walls = []
            for workers in (1, 2):
                shutil.rmtree(job[2])
                usage = dmopipe(*job, "--workers", workers)
                cube = open_store(job[2])
                tasks, stored = cube.tasks(), cube.attrs["plan"]["bytes_stored"]
                walls.append(max(task["end"] for task in tasks) - min(task["start"] for task in tasks))
                read = sum(task["bytes_read"] for task in tasks) / stored
                print(
                    f"{order} order, --workers {workers}: {walls[-1]:.2f} s, {usage.cpu:.1f} s CPU, "
                    f"{len(tasks)} tasks, read {read:.2f} times the store's {stored / 1e9:.1f} GB"
                )
            print(f"{order} order: two workers are {walls[0] / walls[1]:.2f} times as fast as one")


if __name__ == "__main__":
    main()
