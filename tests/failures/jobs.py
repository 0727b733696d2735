"""A small job of many blocks, and ways to catch it part-way. The benchmarks use these too."""

import re
from contextlib import contextmanager

import numpy as np

import dmopipe
from dmopipe.storage.folder import Folder
from dmopipe.store.fence import JOB
from tests.servers.processes import dmopipe_command, program, running, wait_for
from tests.support import relative_rms

SURVEY = {"inlines": 24, "crosslines": 24, "max_offset": 800, "line_spacing": 4, "duration": 1.5}
VELOCITY = ("--velocity", "2500")


def in_many_parts(command, *arguments):
    """Flags for one worker with the least memory that the command will take, which cuts it finest."""
    refusal = dmopipe_command(command, *arguments, "--memory", "1MB").stderr
    return "--workers", "1", "--memory", f"{int(re.findall('([0-9]+)MB', refusal)[-1]) + 1}MB"


def parts_done(url):
    folder = Folder(url)
    runs = [name for name in folder.children(JOB) if name.startswith("run-")]
    return sum(name.startswith("done-") for run in runs for name in folder.children(f"{JOB}/{run}"))


def is_whole(url):
    return Folder(url).file("zarr.json").exists()


@contextmanager
def started(arguments, log, **options):
    with running([program("dmopipe"), *arguments], log, **options) as process:
        yield process


def wait_for_parts(url, count, process):
    wait_for(lambda: parts_done(url) >= count or process.poll() is not None, f"{count} parts of {url}")


def difference(url, reference):
    """Relative RMS between two cubes, which must have the same fold."""
    ours, theirs = dmopipe.open_cube(url), dmopipe.open_cube(reference)
    np.testing.assert_array_equal(ours.fold, theirs.fold)
    return relative_rms(ours.amplitude.values, theirs.amplitude.values)
