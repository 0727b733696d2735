"""CPU seconds of whole `dmopipe dmo` commands, beside Seismic Unix if it is on PATH.

    python workflows/benchmarks/speed.py [--midpoints 6000]

Each side starts from its own prepared input and is charged for its whole process tree, start-up included.
Seismic Unix is not charged for its sort or its stack. Needs 13 kB of temporary space a trace.
"""

import argparse
import os
import resource
import shutil
import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from commands import dmopipe

from dmopipe.geometry.sampling import Sampling
from dmopipe.steps.synth import write_synthetic
from dmopipe.synthetic import Land, Line, Medium, Plane, Synthetic

VELOCITY, BIN, OFFSETS = 2500, 12.5, tuple(range(50, 3001, 50))
PEERS = {
    "sudmofk": f"tdmo=0 vdmo={VELOCITY}",
    "sudmotx": f"offmax={OFFSETS[-1]} tmute=1.07 vrms={VELOCITY} nsmax=1000",
}


def line_of(midpoints: int) -> Synthetic:
    planes = (Plane(0.7, 0), Plane(1.4, 30), Plane(2.4, 60))
    sampling = Sampling(0, 0.004, 1001)
    return Synthetic(Line(midpoints, BIN, OFFSETS), Medium(VELOCITY), planes, sampling, 25, noise=1e-3)


def land_of(interval: float) -> Synthetic:
    """All azimuths to 2 km, on 25 m bins and three operators wide, with records of 2.5 s."""
    layout, sampling = (
        Land((110, 110), 25.0, 2000.0, 7, scatter=4.0),
        Sampling(0, interval, round(2.5 / interval) + 1),
    )
    return replace(line_of(1), layout=layout, sampling=sampling, azimuth=63)


def ingested(synthetic: Synthetic, folder: Path) -> Path:
    segy, store = folder / "input.sgy", folder / "survey.zarr"
    write_synthetic(synthetic, segy)
    dmopipe("ingest", segy, store, "--overwrite")
    segy.unlink()
    os.sync()  # or the first job would be timed while the store is flushed
    return store


def our_seconds(store: Path, *flags: object) -> float:
    """The better of two runs, so that numba's cache is warm."""
    command = ("dmo", store, store.with_name("cube.zarr"), "--velocity", VELOCITY, "--overwrite", *flags)
    return min(dmopipe(*command).cpu for _ in range(2))


def write_su(line: Synthetic, path: Path) -> None:
    """By offset, then by midpoint, as Seismic Unix's DMO programs need."""
    fields = {"cdp": ("i4", 20), "offset": ("i4", 36), "ns": ("u2", 114), "dt": ("u2", 116)}
    record = np.dtype({**fields, "data": (f"{line.sampling.count}f4", 240)})
    with path.open("wb") as file:
        for offset in OFFSETS:
            section = replace(line, layout=replace(line.layout, offsets=(offset,)))
            traces = np.zeros(line.layout.midpoints, record)
            traces["cdp"], traces["offset"] = 1 + np.arange(len(traces)), offset
            traces["ns"], traces["dt"] = line.sampling.count, round(1e6 * line.sampling.interval)
            traces["data"] = section.record(*section.positions("cmp")).amplitude
            file.write(traces.tobytes())
    os.sync()


def their_seconds(peer: str, path: Path, midpoints: int) -> float:
    nmo = f"sunmo vnmo={VELOCITY} smute=1.5 sscale=0"
    dmo = f"{peer} cdpmin=1 cdpmax={midpoints} dxcdp={BIN} noffmix=1 {PEERS[peer]}"
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with path.open("rb") as file:
        command = ["bash", "-o", "pipefail", "-c", f"{nmo} | {dmo}"]
        subprocess.run(command, stdin=file, stdout=subprocess.DEVNULL, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def report(name: str, samples: int, seconds: float, remark: str = "") -> float:
    print(f"{name:46}{samples / 1e6:6.0f} M{seconds:7.1f} s{samples / seconds / 1e6:7.1f} M/s  {remark}")
    return samples / seconds


def main(midpoints: int, folder: Path) -> None:
    line = line_of(midpoints)
    samples = midpoints * len(OFFSETS) * line.sampling.count
    store = ingested(line, folder)
    ours = our_seconds(store)
    report("dmopipe, line", samples, ours)
    origin = ",".join(map(str, line.grid.to_map(np.array([0, -0.3]))))
    off_centre = our_seconds(store, "--bin", BIN, "--origin", origin, "--azimuth", line.azimuth)
    report("dmopipe, line, midpoints off the bins' centres", samples, off_centre)
    report("dmopipe, line, --fmax 50", samples, our_seconds(store, "--fmax", 50))
    if peers := [peer for peer in PEERS if shutil.which(peer) and shutil.which("sunmo")]:
        write_su(line, folder / "line.su")
        for peer in peers:
            theirs = their_seconds(peer, folder / "line.su", midpoints)
            report(f"sunmo | {peer}", samples, theirs, f"{theirs / ours:.1f} times dmopipe's")

    for interval, flags in ((0.004, ()), (0.002, ("--fmax", 80))):
        land = land_of(interval)
        samples, store = len(land.positions()[0]) * land.sampling.count, ingested(land, folder)
        report(
            f"dmopipe, land at {interval * 1e3:g} ms {' '.join(map(str, flags))}",
            samples,
            our_seconds(store, *flags),
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--midpoints", type=int, default=6000)
    with tempfile.TemporaryDirectory() as scratch:
        main(parser.parse_args().midpoints, Path(scratch))
