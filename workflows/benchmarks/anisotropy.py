"""What the operators recover in shale with eta = 0.15, and what eta costs.

    python workflows/benchmarks/anisotropy.py [peaks] [cost] [su]

`peaks` are those of stacked planes, whose truth is 1. `cost` is the CPU time of a whole `dmopipe dmo` with
`exact`, the best of three, on the surveys of operators.py. `su` needs Seismic Unix on PATH. It models a line
in a gradient, and correlates each stack with the zero-offset section.
"""

import resource
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr
from commands import dmopipe
from operators import SURVEYS, measure_cube, store_of

from dmopipe.synthetic import Medium, Plane

ETA = 0.15
SHALES = {
    "line": replace(
        SURVEYS["line"],
        medium=Medium(2500, eta=ETA),
        events=(Plane(0.9), Plane(1.5, 30), Plane(2.1, 45, 270), Plane(2.7, 60)),
    ),
    "land": replace(SURVEYS["land"], medium=Medium(3000, eta=ETA)),
}
# Two flat reflectors, and four that dip by 30° to 75°.
MIDPOINTS, OFFSETS, SAMPLES = 400, 41, 751
REFLECTORS = ["0,0.9;5,0.9", "0,2.2;5,2.2", *(f"0.5,0.5;{x},2" for x in (3.1, 2, 1.366, 0.902))]
MODEL = f"nt={SAMPLES} dt=0.004 nxm={MIDPOINTS} dxm=0.0125 nxo={OFFSETS} dxo=0.05 v00=1.8 dvdz=0.6 fpeak=25"


def stack(store: Path, medium: Medium, *flags: object) -> tuple[xr.Dataset, float]:
    table, out = store.with_name("velocity.csv"), store.with_name("stack.zarr")
    table.write_text(f"depth,vint\n0,{medium.velocity}\n10000,{medium.velocity + 1e4 * medium.gradient}\n")
    usage = dmopipe("dmo", store, out, "--velocity", table, "--workers", 1, "--overwrite", *flags)
    return xr.open_zarr(out, chunks=None).load(), usage.cpu


def peaks(folder: Path) -> None:
    for name, survey in SHALES.items():
        (folder / name).mkdir()
        store = store_of(survey, folder / name)
        for operator, eta in ("exact", 0), ("shifted", ETA), ("squeezed", ETA), ("exact", ETA):
            flags = "--bin", survey.layout.bin, "--operator", operator, "--eta", eta
            cube, cpu = stack(store, survey.medium, *flags)
            found = (f"{measure_cube(survey, plane, cube, radius=150).peak:.2f}" for plane in survey.events)
            print(f"{name}, {operator}, eta {eta}:", *found, f"in {cpu:.1f} s", flush=True)


def cost(folder: Path) -> None:
    for name, survey in SURVEYS.items():
        (folder / name).mkdir()
        store, flags = store_of(survey, folder / name), ("--bin", survey.layout.bin, "--operator", "exact")
        runs = [[stack(store, survey.medium, *flags, "--eta", eta)[1] for eta in (0, ETA)] for _ in range(3)]
        without, with_eta = np.min(runs, axis=0)
        print(f"{name}: {without:.1f} s, and with eta {with_eta:.1f} s", flush=True)


def su(folder: Path) -> None:
    def shell(command: str) -> float:
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        subprocess.run(
            ["bash", "-o", "pipefail", "-c", command], cwd=folder, stdin=subprocess.DEVNULL, check=True
        )
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime

    def read(name: str) -> np.ndarray:
        return np.fromfile(folder / name, "f4").reshape(-1, 60 + SAMPLES)[:, 60:]

    def report(name: str, image: np.ndarray, cpu: float) -> None:
        match = np.corrcoef(image.ravel(), read("clean.su")[::OFFSETS].ravel())[0, 1]
        print(f"{name}: {match:.3f} in {cpu:.1f} s", flush=True)

    medium, times = Medium(1800, 0.6), np.arange(0, 3.1, 0.1)
    knots, rms, interval = (
        ",".join(f"{value:.6g}" for value in row)
        for row in (times, medium.rms(times), medium.function().interval(times))
    )
    for program, eta in ("susynlv", 0), (f"susynlvfti epsilon={ETA} delta=0", ETA):
        shell(
            f"{program} {MODEL} verbose=0 " + " ".join(f"ref='{each}'" for each in REFLECTORS) + " > clean.su"
        )
        # Without noise Seismic Unix's DMO crawls through denormal numbers.
        shell("suaddnoise sn=2000 seed=1 < clean.su > line.su && susort offset cdp < line.su > sorted.su")
        # sudmotivz fails on a zero-offset section, so it gets the others.
        np.fromfile(folder / "sorted.su", "i4")[MIDPOINTS * (60 + SAMPLES) :].tofile(folder / "sorted.su")
        dmopipe("ingest", folder / "line.su", folder / "line.zarr", "--workers", 1, "--overwrite")
        for mute in 1.5, 1.3:
            flags = "--bin", 12.5, "--operator", "exact", "--stretch-mute", mute
            for told in sorted({0, eta}):
                cube, cpu = stack(folder / "line.zarr", medium, *flags, "--eta", told)
                report(f"eta {eta}, mute {mute}, dmopipe --eta {told}", cube["amplitude"].values, cpu)
            if eta:
                cpu = shell(
                    f"sunmo tnmo={knots} vnmo={rms} smute={mute} sscale=0 < sorted.su | sudmotivz cdpmin=1 "
                    f"cdpmax={MIDPOINTS} dxcdp=12.5 noffmix=1 smute={mute} tdmo={knots} vndmo={interval} "
                    f"etadmo={','.join([str(eta)] * len(times))} > moved.su"
                )
                shell("susort cdp < moved.su > gathers.su && sustack < gathers.su > stack.su")
                report(f"eta {eta}, mute {mute}, sunmo | sudmotivz", read("stack.su"), cpu)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("peaks", "cost"):
        with tempfile.TemporaryDirectory() as scratch:
            {"peaks": peaks, "cost": cost, "su": su}[part](Path(scratch))
