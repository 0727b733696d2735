"""The smallest stores: one array of four chunks, or a cube of a few bins."""

import numpy as np

from dmopipe.geometry.classes import Classes
from dmopipe.geometry.grid import Grid
from dmopipe.geometry.sampling import Sampling
from dmopipe.store.chunks import ChunkedArray
from dmopipe.store.cube import Cube, CubeLayout
from dmopipe.store.lifecycle import begin

GRID = Grid((500_000.0, 6_000_000.0), 30.0, (12.5, 25.0), (5, 7), first=(101, 2001), step=(1, 2))
STACK = Classes()


def begin_job(url, number, **options):
    """A job that fills every chunk with its number."""
    output = begin(url, "cube", {"velocity": number}, **options)
    return output, ChunkedArray.create(output.folder, "values", (8,), (2,), "f4", ("x",))


def write_parts(output, array, parts=range(4)):
    for part in parts:
        array.write_chunk((part,), np.full(2, output.job["velocity"]))
        output.mark_done(f"part {part}", {})


def whole_job(url, number, **options):
    output, array = begin_job(url, number, **options)
    write_parts(output, array)
    output.finish({})


def begin_cube(url, classes=STACK, chunk_shape=(2, 4, 8)):
    output = begin(url, "cube", {"velocity": 2500})
    return output, Cube.create(output, CubeLayout(GRID, Sampling(0.1, 0.004, 20), classes, "ft"), chunk_shape)


def whole_cube(url, classes=STACK):
    """Write a cube of noise, and return its amplitude and fold."""
    output, cube = begin_cube(url, classes)
    random = np.random.default_rng(0)
    amplitude = random.standard_normal((5, 7, classes.count, 20), dtype=np.float32)
    fold = random.integers(0, 99, amplitude.shape[:3])
    cube.write(cube.whole, amplitude, fold)
    output.finish(cube.layout.attrs)
    return amplitude, fold
