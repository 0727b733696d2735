"""Engines applied to traces that are already corrected for NMO, without the division by fold."""

import numpy as np

from dmopipe.engines.choice import make_engine
from dmopipe.engines.slices.binning import HALO
from dmopipe.geometry.grid import Grid
from dmopipe.geometry.sampling import Sampling
from dmopipe.geometry.traces import Traces
from dmopipe.operators.ellipse import Ellipse
from dmopipe.processing.imaging import Imaging
from dmopipe.synthetic import ricker
from dmopipe.velocity.field import VelocityField
from dmopipe.velocity.function import VelocityFunction
from tests.support import whole_window

SAMPLING = Sampling(0.0, 0.004, 300)
BIN = 10.0


def centred_imaging(shape, offset, velocity=2000.0, **changes):
    """Constant velocity over a grid whose middle bin is at (0, 0), with inlines along x."""
    grid = Grid((-(shape[1] // 2) * BIN, -(shape[0] // 2) * BIN), 90.0, (BIN, BIN), shape)
    function = VelocityFunction.constant(velocity)
    fields = {"sampling": SAMPLING, "operator": Ellipse(function), "nmo_applied": True, "stretch_mute": 20.0}
    return Imaging(grid=grid, velocity=VelocityField.uniform(function), max_offset=offset, **fields | changes)


def wavelet(time=1.0, frequency=20.0, sampling=SAMPLING):
    return ricker(sampling.times() - time, frequency).astype(np.float32)


def impulse_response(engine, imaging, trace, azimuth=90.0):
    """(row, column, time) after DMO of one trace at (0, 0), with the job's longest offset."""
    half = imaging.max_offset / 2 * np.array([[np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))]])
    traces = Traces(trace[None].copy(), 0, -half, half, np.zeros(1))
    made, window = make_engine(engine, imaging), whole_window(imaging)
    if engine != "slice":
        return made.accumulate(window, [traces])[0][:, :, 0]
    tile = window.padded(0 if imaging.grid.is_line else HALO, HALO)
    return np.array(list(made.spread_on(tile, [traces]).sums(tile, range(1))))[:, :, 0]
