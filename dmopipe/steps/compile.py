"""`dmopipe compile`. numba compiles for the types that it meets, so a tiny survey goes through the steps."""

import os
from tempfile import TemporaryDirectory

import dmopipe
from dmopipe.errors import DmopipeError
from dmopipe.kernels.cache import Cache
from dmopipe.operators import OPERATORS
from dmopipe.runtime.progress import note, quietly


def compile_kernels() -> str:
    """Fill the cache for every step and operator, but not the reference engines. Returns its folder."""
    folder = Cache(compile_kernels).cache_path
    if folder is None or not os.access(folder, os.W_OK):
        raise DmopipeError("the kernels cannot be kept; set NUMBA_CACHE_DIR to a folder that you can write")
    note("Compiling the kernels, which may take a few minutes")
    with TemporaryDirectory() as work, quietly():
        shots, raw, picks = f"{work}/shots.sgy", f"{work}/raw.zarr", f"{work}/picks.csv"
        dmopipe.synth(shots, inlines=8, crosslines=40, max_offset=800, duration=1, gradient=0.5, field=True)
        dmopipe.process(shots, work)
        dmopipe.condition(raw, f"{work}/gained.zarr", despike=8, resample=0.008, agc=0.3, balance=1)
        for operator in OPERATORS:
            dmopipe.dmo(raw, f"{work}/{operator}.zarr", velocity=picks, operator=operator)
        dmopipe.dmo(raw, f"{work}/gathers.zarr", velocity=picks, offset_classes=2, remove_nmo=True)
        dmopipe.dmo(raw, f"{work}/inverted.zarr", velocity=picks, least_squares=True, iterations=1)
        dmopipe.model(f"{work}/inverted.zarr", raw, f"{work}/modelled.zarr")
        dmopipe.migrate(f"{work}/ellipse.zarr", f"{work}/migrated.zarr", velocity=picks)
    return os.environ.get("NUMBA_CACHE_DIR") or os.path.dirname(os.path.dirname(folder))
