"""Small surveys with known station delays and gains, and the errors of a table that `statics` finds."""

from dataclasses import replace

import numpy as np
import xarray as xr

import dmopipe
from dmopipe.geometry.sampling import Sampling
from dmopipe.synthetic import Land, Medium, NearSurface, Plane, Synthetic

VELOCITY = 2500
LAND = Synthetic(
    Land((32, 32), 20.0, 640.0, 3, 3.0),
    Medium(VELOCITY),
    (Plane(0.4, 0), Plane(0.58, 25, 60), Plane(0.8, 40, 200)),
    Sampling(0.0, 0.004, 276),
    frequency=28,
    noise=0.1,
    azimuth=63.0,
    surface=NearSurface(weathering=0.005, coupling=0.3, reversed=0.04, seed=1),
)
LINE = replace(LAND, events=(Plane(0.5, 0), Plane(0.8, 20, 90), Plane(0.95, 0)), frequency=40)


def line_positions():
    """A split spread of 900 m either way, with a shot at every other receiver."""
    stations = np.arange(-1500, 1500, 25.0)
    shot, receiver = np.meshgrid(stations[::2], stations)
    live = (np.abs(receiver - shot) <= 900) & (receiver != shot)
    return tuple(np.outer(x[live], (1, 0)) + LINE.centre for x in (shot, receiver))


def dataset_of(synthetic, positions=None):
    source, receiver = (xy.round(2) for xy in positions or synthetic.positions())
    ends = {
        f"{end}_{axis}": ("trace", xy[:, column])
        for end, xy in (("source", source), ("receiver", receiver))
        for column, axis in enumerate("xy")
    }
    amplitude = synthetic.record(source, receiver).amplitude
    return xr.Dataset(
        {"amplitude": (("trace", "time"), amplitude), **ends}, {"time": synthetic.sampling.times()}
    )


def stored(dataset, folder):
    dmopipe.write_survey(dataset, folder / "survey.zarr", workers=1)
    return folder / "survey.zarr"


def errors(synthetic, table, end):
    """Each station's error of static in ms, less a quadratic trend; and its gain times its coupling."""
    rows = table.isel(station=table["kind"].values == end)
    xy = np.column_stack([rows["x"], rows["y"]])
    x, y = ((xy - xy.mean(axis=0)) / 1000).T
    terms = np.column_stack([x**0, x, y, x * x, x * y, y * y])
    error = 1e3 * (rows["static"].values - synthetic.surface.static(xy, end, synthetic.medium))
    gain = rows["gain"].values * synthetic.surface.gain(xy, end)
    return error - terms @ np.linalg.lstsq(terms, error, rcond=1e-6)[0], gain
