"""CPU seconds of whole `dmopipe condition` commands, beside `dmopipe dmo` and Seismic Unix.

    python workflows/benchmarks/conditioning.py [--side 90]

Seismic Unix's sufilter and sugain are taken from the folder SU_BIN, or else from PATH. Each side starts from
its own prepared input, writes its result to disk, and is charged for its whole process tree, start-up
included. Needs 1.5 GB of temporary space at the default size.
"""

import argparse
import os
import resource
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from commands import dmopipe, land_survey

from dmopipe.store.survey import Survey

CORNERS, WINDOW = "6,10,60,80", 0.5


def our_seconds(*command: object) -> float:
    """The better of two runs, so that numba's cache is warm. The second must not resume the first."""
    seconds = []
    for _ in range(2):
        seconds.append(dmopipe(*command, "--workers", 1).cpu)
        shutil.rmtree(str(command[2]))
    return min(seconds)


def write_su(survey: Survey, path: Path) -> None:
    sampling = survey.sampling
    record = np.dtype({"ns": ("u2", 114), "dt": ("u2", 116), "data": (f"{sampling.count}f4", 240)})
    with path.open("wb") as file:
        for batch in survey.read(range(len(survey.read_index())), range(sampling.count)):
            traces = np.zeros(len(batch), record)
            traces["ns"], traces["dt"] = sampling.count, round(1e6 * sampling.interval)
            traces["data"] = batch.amplitude
            file.write(traces.tobytes())
    os.sync()


def their_seconds(sufilter: str, sugain: str, path: Path) -> float:
    script = f'"$0" f={CORNERS} < "$2" | "$1" agc=1 wagc={WINDOW} > "$2.out"'
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(["bash", "-o", "pipefail", "-c", script, sufilter, sugain, path], check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main(side: int, folder: Path) -> None:
    store, _ = land_survey(folder, (side, side), "--field")  # every automatic step has work to do
    survey, out = Survey.open(store), folder / "out.zarr"
    print(f"{survey.traces:,} traces, {4e-6 * survey.traces * survey.sampling.count:.0f} MB")
    imaging, default = (
        our_seconds("dmo", store, out, "--velocity", 2500),
        our_seconds("condition", store, out),
    )
    print(f"{'dmo':34}{imaging:6.1f} s")
    print(f"{'condition':34}{default:6.1f} s  {default / imaging:.2f} of dmo's")
    ours = our_seconds("condition", store, out, "--bandpass", CORNERS, "--agc", WINDOW)
    print(f"{'condition --bandpass --agc':34}{ours:6.1f} s")
    sufilter, sugain = (shutil.which(name, path=os.environ.get("SU_BIN")) for name in ("sufilter", "sugain"))
    if sufilter and sugain:
        write_su(survey, folder / "land.su")
        theirs = min(their_seconds(sufilter, sugain, folder / "land.su") for _ in range(2))
        print(f"{'sufilter | sugain agc=1':34}{theirs:6.1f} s  dmopipe takes {ours / theirs:.2f} of it")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--side", type=int, default=90, help="bins along each side of the survey")
    with tempfile.TemporaryDirectory() as scratch:
        main(parser.parse_args().side, Path(scratch))
