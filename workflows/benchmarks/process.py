"""The CPU of `process` beside that of one exact DMO, and its peak memory on a large survey.

python workflows/benchmarks/process.py [--bins 64] [--large 0]

--large 150 adds a survey of about 4 GB, on one worker with 1GB.
"""

import argparse
import tempfile
from pathlib import Path

from commands import dmopipe

RAW = ("--field", "--gradient", 0.5, "--max-offset", 1500, "--line-spacing", 3, "--azimuth", 63)


def processed(folder: Path, bins: int, *flags: object):
    dmopipe("synth", folder / "raw.sgy", "--inlines", bins, "--crosslines", bins, *RAW)
    usage = dmopipe("process", folder / "raw.sgy", folder / "out", *flags)
    size = (folder / "raw.sgy").stat().st_size
    print(f"process of {size / 1e9:.2f} GB: {usage.cpu:.0f} s of CPU, {usage.peak / 1e6:.0f} MB at its peak")
    return usage


def main(bins: int, large: int) -> None:
    if bins:
        with tempfile.TemporaryDirectory() as name:
            usage, out = processed(Path(name), bins), Path(name, "out")
            job = ("--velocity", out / "picks.csv", "--operator", "exact")
            exact = dmopipe("dmo", out / "raw.zarr", out / "exact.zarr", *job)
            print(f"That is {usage.cpu / exact.cpu:.1f} times one exact dmo, of {exact.cpu:.1f} s")
    if large:
        with tempfile.TemporaryDirectory() as name:
            processed(Path(name), large, "--workers", 1, "--memory", "1GB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--bins", type=int, default=64, help="along each side")
    parser.add_argument("--large", type=int, default=0, help="bins along each side of the large survey")
    main(**vars(parser.parse_args()))
