"""How close velan's picks come to the true rms velocity, with no start and from starts 15 % off.

python workflows/benchmarks/picks.py
"""

import tempfile
from pathlib import Path

import numpy as np

import dmopipe
from dmopipe.synthetic import Medium

PLANES = [(0.6, 0), (1.0, 30, 90), (1.4, 45, 270), (1.8, 60, 90)]
LINE = {"inlines": 1, "crosslines": 300, "bin": 12.5, "max_offset": 2000}
LAND = {"inlines": 60, "crosslines": 60, "bin": 20, "max_offset": 1800, "line_spacing": 6}
CASES = {
    "Line, 2,500 m/s": LINE | {"velocity": 2500},
    "Line, 2,000 + 0.5 z": LINE | {"velocity": 2000, "gradient": 0.5},
    "The same with noise of 2": LINE | {"velocity": 2000, "gradient": 0.5, "noise": 2},
    "Land, 2,500 m/s": LAND | {"velocity": 2500},
}


def worst_errors(survey: dict, folder: Path) -> np.ndarray:
    """Per cent at each plane's time, at the one place in the centre, for the worst of three starts."""
    dmopipe.synth(folder / "survey.sgy", plane=PLANES, duration=2.2, **survey)
    dmopipe.ingest([folder / "survey.sgy"], folder / "survey.zarr")
    times = [plane[0] for plane in PLANES]
    true = Medium(survey["velocity"], survey.get("gradient", 0)).rms(np.array(times))
    errors = []
    for start in (None, 0.85 * true.mean(), 1.15 * true.mean()):
        found = dmopipe.velan(
            folder / "survey.zarr", folder / "picks.csv", velocity=start, spacing=1e6, overwrite=True
        )
        errors.append(100 * np.abs(found.picks["vrms"].sel(time=times).values[0] / true - 1))
    return np.max(errors, axis=0)


if __name__ == "__main__":
    for name, survey in CASES.items():
        with tempfile.TemporaryDirectory() as scratch:
            print(
                f"| {name} |",
                *(f"{error:.1f} |" for error in worst_errors(survey, Path(scratch))),
                flush=True,
            )
