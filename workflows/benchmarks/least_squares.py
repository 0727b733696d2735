"""What least squares mends on a land survey with a village and a river, and what it costs.

    python workflows/benchmarks/least_squares.py

A cell is a plane's stacked peak, whose truth is 1, and its scatter from bin to bin. The planes do not cross
where they are measured. A cost is the CPU time of a whole command.
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from commands import dmopipe

from dmopipe import open_cube, open_survey
from dmopipe.geometry.sampling import Sampling
from dmopipe.synthetic import Land, Medium, Plane, Synthetic

sys.path.append(str(Path(__file__).parents[2]))

from tests.steps.surveys import ingested
from tests.support import measure_cube, relative_rms

SURVEY = Synthetic(
    Land((84, 84), 20.0, 1800.0, line_spacing=7, scatter=5.0),
    Medium(3000),
    (Plane(0.55), Plane(0.9, 30, 70), Plane(1.35, 45, 130), Plane(1.85, 60, 160)),
    Sampling(0.0, 0.004, 576),
    noise=1e-3,
)
RADIUS = 300  # m around the centre, which is measured


def positions() -> tuple[np.ndarray, np.ndarray]:
    """No station in a village 600 m across, and no shot along a river 300 m wide."""
    source, receiver = (ends - SURVEY.centre for ends in SURVEY.positions())
    kept = np.abs(source @ (0.6, 0.8) - 520) > 150
    for ends in (source, receiver):
        kept &= np.hypot(*(ends - (-90, 60)).T) > 300
    return source[kept] + SURVEY.centre, receiver[kept] + SURVEY.centre


def stored(folder: Path, name: str, synthetic: Synthetic, source: np.ndarray, receiver: np.ndarray) -> Path:
    (folder / name).mkdir()
    return ingested(folder / name, synthetic, source, receiver, chunk=2048)


def stack(store: Path, *flags: str) -> tuple[Path, float]:
    out = store.with_name(f"cube-{len(flags)}.zarr")
    return out, dmopipe("dmo", store, out, "--velocity", 3000, "--bin", 20, "--overwrite", *flags).cpu


def error_of(path: Path) -> float:
    """Against the true zero-offset section."""
    cube = open_cube(path)
    xy = np.c_[cube.cdp_x.values.ravel(), cube.cdp_y.values.ravel()]
    near = np.hypot(*(xy - SURVEY.centre).T) < RADIUS
    truth = SURVEY.record(xy[near], xy[near]).amplitude
    return relative_rms(cube.amplitude.values.reshape(len(xy), -1)[near, 110:], truth[:, 110:])


def main(folder: Path) -> None:
    source, receiver = positions()
    clean = stored(folder, "clean", SURVEY, source, receiver)
    signal = SURVEY.record(source[::50], receiver[::50]).amplitude.std()
    noisy = stored(folder, "noisy", replace(SURVEY, noise=signal), source, receiver)
    stack(clean, "--least-squares", "--iterations", "1")  # compiles
    for flags in ((), ("--least-squares",)):
        path, seconds = stack(clean, *flags)
        found = [measure_cube(SURVEY, plane, open_cube(path), radius=RADIUS) for plane in SURVEY.events]
        print(flags, *(f"| {each.peak:.3f}, {each.scatter:.1%}" for each in found), f"| {seconds:.1f} s")
        iterations = len(open_cube(path).attrs.get("least_squares", {}).get("misfit", [1])) - 1
        errors = error_of(path), error_of(stack(noisy, *flags)[0])
        print("  {} iterations; error {:.3f}, and with noise {:.3f}".format(iterations, *errors))

    is_out = np.unique(source.round(), axis=0, return_inverse=True)[1].ravel() % 10 == 3
    rest, left_out = (
        stored(folder, name, SURVEY, source[rows], receiver[rows])
        for name, rows in (("rest", ~is_out), ("out", is_out))
    )
    dmopipe("model", stack(rest, "--least-squares")[0], left_out, folder / "predicted.zarr")
    found, truth = (open_survey(path).sortby("file_trace") for path in (folder / "predicted.zarr", left_out))
    midpoint = np.c_[truth.source_x + truth.receiver_x, truth.source_y + truth.receiver_y] / 2 - SURVEY.centre
    offset = np.hypot(truth.source_x - truth.receiver_x, truth.source_y - truth.receiver_y).values[:, None]
    live = truth.time.values > offset / 3000 * 1.5 / np.sqrt(1.25) + 0.04
    for name, half_width in (("all", np.inf), ("300 m or more from the edge", 540)):
        kept = live & (np.abs(midpoint).max(axis=1) < half_width)[:, None]
        match = np.corrcoef(found.amplitude.values[kept], truth.amplitude.values[kept])[0, 1]
        print(f"A tenth of the shots, predicted from the rest, {name}: correlation {match:.3f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
