"""Small stores to look at, and a way to hold a job half done."""

import itertools
import threading
import time
from contextlib import contextmanager
from unittest import mock

import numpy as np

from dmopipe.geometry.classes import Classes
from dmopipe.geometry.grid import Grid
from dmopipe.geometry.sampling import Sampling
from dmopipe.runtime.tasks import until_cancelled
from dmopipe.store.chunks import ChunkedArray
from dmopipe.store.cube import Cube, CubeLayout
from dmopipe.store.lifecycle import begin
from dmopipe.synthetic import Land, Medium, Plane, Synthetic

GRID = Grid((1000.0, 2000.0), 60.0, (25.0, 50.0), (12, 20), first=(100, 500), step=(2, 1))
SAMPLING = Sampling(0.1, 0.004, 40)
STACK = Classes()
SURVEY = Synthetic(
    Land((12, 28), max_planned_offset=700, line_spacing=3, scatter=1.0),
    Medium(2000.0),
    (Plane(0.44), Plane(0.64, dip=40)),
    Sampling(0.0, 0.008, 113),
    frequency=14.0,
    noise=0.01,
)
JOB = {"velocity": 2000, "bin": 25}
FOUR_BLOCKS = JOB | {"workers": 4, "split": "time"}


def random_cube(path, grid=GRID, classes=STACK, scale=1.0):
    """Write a cube of noise, and return its amplitude (row, column, class, time) and its fold."""
    layout, random = CubeLayout(grid, SAMPLING, classes, "m"), np.random.default_rng(0)
    amplitude = scale * random.standard_normal((*grid.shape, classes.count, SAMPLING.count), "f4")
    fold = random.integers(0, 9, amplitude.shape[:3])
    output = begin(path, "cube", {"scale": scale})
    cube = Cube.create(output, layout, (4, 4, 8))
    cube.write(cube.whole, amplitude, fold)
    output.finish(layout.attrs)
    return amplitude, fold


def panels(figure):
    """The axes that are not colour bars."""
    return [ax for ax in figure.axes if ax.get_label() != "<colorbar>"]


def drawn(figure, panel=0):
    """The values of a panel's image, with NaN where it is blank."""
    return np.ma.filled(panels(figure)[panel].images[0].get_array().astype(float), np.nan)


@contextmanager
def chunks_read():
    """Collects the array's name for every chunk that is read."""
    names, read = [], ChunkedArray.read_chunk

    def counting(array, *arguments):
        names.append(array.name)
        return read(array, *arguments)

    with mock.patch.object(ChunkedArray, "read_chunk", counting):
        yield names


@contextmanager
def held_after(blocks):
    """This process's workers write so many blocks. The rest wait for the event, or for a cancel."""
    released, turns, write = threading.Event(), itertools.count(), Cube.write

    def waiting(cube, *arguments):
        if next(turns) >= blocks:
            for _ in until_cancelled(iter(released.is_set, True)):
                time.sleep(0.02)
        write(cube, *arguments)

    with mock.patch.object(Cube, "write", waiting):
        try:
            yield released
        finally:
            released.set()
