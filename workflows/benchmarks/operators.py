"""What each operator recovers in v = 1.5 + 0.8 z km/s on a line and 2 + 0.7 z on land, and what it costs.

    python workflows/benchmarks/operators.py [line] [land]

A cell is the stacked peak of a plane, whose truth is 1, and its lateness in ms. The cost is the CPU time of
the whole `dmopipe dmo` command, start-up included, over that of the ellipse.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr
from commands import dmopipe

from dmopipe.geometry.sampling import Sampling
from dmopipe.synthetic import Land, Line, Medium, Plane, Synthetic

sys.path.append(str(Path(__file__).parents[2]))

from tests.support import measure_cube, store_of

SURVEYS = {
    "line": Synthetic(
        Line(480, 12.5, tuple(range(50, 3001, 50))),
        Medium(1500, 0.8),
        (Plane(1.3), Plane(1.7, 30), Plane(2.1, 45), Plane(2.5, 60), Plane(2.9, 75), Plane(3.3, 90)),
        Sampling(0.0, 0.004, 1001),
        frequency=25,
    ),
    "land": Synthetic(
        Land((80, 80), 20.0, 2000.0, line_spacing=6, scatter=4.0),
        Medium(2000, 0.7),
        (Plane(0.7), Plane(1.05, 30, 70), Plane(1.45, 45, 225), Plane(1.85, 60, 340)),
        Sampling(0.0, 0.004, 551),
    ),
}


def compare(survey: Synthetic, folder: Path) -> None:
    store, medium, times = store_of(survey, folder), survey.medium, np.arange(0, 4.1, 0.25)
    true, picks = folder / "true.csv", folder / "picks.csv"
    true.write_text(f"depth,vint\n0,{medium.velocity}\n10000,{medium.velocity + 1e4 * medium.gradient}\n")
    np.savetxt(picks, np.c_[times, medium.rms(times)], "%g", ",", header="time,vrms", comments="")
    cases = {f"`{name}`": (name, true) for name in ("ellipse", "shifted", "squeezed", "exact")}
    cases["`exact`, from rms picks 0.25 s apart"] = ("exact", picks)

    def run(operator: str, velocity: Path, out: Path) -> float:
        flags = ("--velocity", velocity, "--operator", operator, "--bin", survey.layout.bin)
        return dmopipe("dmo", store, out, *flags).cpu

    run("squeezed", true, folder / "warm.zarr")
    print("| Operator |", *(f"{plane.dip:g}° |" for plane in survey.events), "Cost |")
    costs = []
    for name, case in cases.items():
        out = folder / f"{len(costs)}.zarr"
        costs.append(run(*case, out))
        found = (measure_cube(survey, plane, xr.open_zarr(out), radius=150) for plane in survey.events)
        cells = (f"{each.peak:.2f}, {each.shift:+.1f} |" for each in found)
        print(f"| {name} |", *cells, f"{costs[-1] / costs[0]:.2f} |", flush=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or SURVEYS:
        with tempfile.TemporaryDirectory() as scratch:
            compare(SURVEYS[name], Path(scratch))
