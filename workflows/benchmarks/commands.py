"""Runs a dmopipe command in a process of its own, and measures it."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil


@dataclass(frozen=True)
class Usage:
    wall: float  # seconds
    cpu: float
    peak: float  # resident bytes of the whole process tree
    output: str


def dmopipe(*arguments: object) -> Usage:
    command = [Path(sys.executable).with_name("dmopipe"), *map(str, arguments)]
    with tempfile.TemporaryFile("w+") as output:
        start, peak = time.perf_counter(), 0
        process = psutil.Popen(command, stdout=output)
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            with suppress(psutil.Error):
                peak = max(peak, sum(each.memory_info().rss for each in (process, *process.children(True))))
            time.sleep(0.05)
        wall, (_, status, usage) = time.perf_counter() - start, ended
        if status:
            raise subprocess.CalledProcessError(os.waitstatus_to_exitcode(status), command)
        output.seek(0)
        # Polling can miss a short peak; the kernel's own figure, for the largest process, cannot.
        return Usage(wall, usage.ru_utime + usage.ru_stime, max(peak, 1024 * usage.ru_maxrss), output.read())


def land_survey(
    folder: Path, shape: tuple[int, int], *flags: object, ingest: tuple = ()
) -> tuple[Path, Usage]:
    """The store of a rotated orthogonal survey, and what its ingest took. The SEG-Y file is removed."""
    folder.mkdir(exist_ok=True)
    segy, store = folder / "land.sgy", folder / "land.zarr"
    dmopipe("synth", segy, "--inlines", shape[0], "--crosslines", shape[1], "--azimuth", 63, *flags)
    usage = dmopipe("ingest", segy, store, *ingest)
    segy.unlink()
    return store, usage
