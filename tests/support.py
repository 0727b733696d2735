"""Image a synthetic survey in memory, and measure an event on an image against its exact times."""

from dataclasses import dataclass

import numpy as np

import dmopipe
from dmopipe.engines.choice import make_engine
from dmopipe.geometry.window import Window
from dmopipe.operators import make_operator
from dmopipe.processing.imaging import Imaging
from dmopipe.steps.synth import write_synthetic
from dmopipe.synthetic import ricker
from dmopipe.velocity.field import VelocityField


def store_of(synthetic, folder, order="shot"):
    """Write survey.sgy in a folder, ingest it, and return the path of the store."""
    write_synthetic(synthetic, folder / "survey.sgy", order)
    dmopipe.ingest([folder / "survey.sgy"], folder / "survey.zarr")
    return folder / "survey.zarr"


def imaging_of(synthetic, operator="ellipse", **changes):
    """The Imaging of a survey on its planned grid, with its true velocity."""
    function, max_offset = synthetic.medium.function(), synthetic.layout.max_offset
    fitted = make_operator(
        operator,
        function,
        max_offset=max_offset,
        duration=synthetic.sampling.end,
        is_line=synthetic.grid.is_line,
    )
    fields = {
        "sampling": synthetic.sampling,
        "grid": synthetic.grid,
        "velocity": VelocityField.uniform(function),
    }
    return Imaging(**{**fields, "operator": fitted, "max_offset": max_offset, **changes})


def whole_window(imaging):
    return Window(*map(range, (*imaging.grid.shape, imaging.sampling.count)))


def image_of(synthetic, operator="ellipse", engine="slice", **changes):
    """The whole image, (row, column, class, time), made by one engine in one block."""
    imaging = imaging_of(synthetic, operator, **changes)
    return make_engine(engine, imaging).run(whole_window(imaging), synthetic.batches())


def bin_centres(grid):
    """Map positions (row, column, 2)."""
    return grid.to_map(np.moveaxis(np.indices(grid.shape), 0, -1))


@dataclass(frozen=True)
class Measured:
    peak: float  # of the mean wavelet, over the event's amplitude; truth is 1
    shift: float  # milliseconds by which that peak is late
    match: float  # correlation of the mean wavelet with the best-fitting stretched Ricker wavelet
    scatter: float  # deviation of the peak from bin to bin, over the mean peak


def measure(synthetic, event, image, *, radius=100.0, xy=None, sampling=None):
    """How an event looks on the traces within `radius` of the survey's centre.

    `image` is (..., time) with one trace for each position of `xy` (..., 2), by default the planned bins:
    pass a stack, or one class of gathers.
    """
    sampling = sampling or synthetic.sampling
    xy = np.reshape(bin_centres(synthetic.grid) if xy is None else xy, (-1, 2))
    near = np.hypot(*(xy - synthetic.centre).T) <= radius
    traces = np.reshape(image, (len(xy), sampling.count))[near] / event.amplitude
    arrivals = synthetic.times(event, xy[near])
    assert near.any() and np.isfinite(arrivals).all(), "the event does not reach the bins to be measured"

    # A Fourier series puts every trace's true arrival at lag zero, and samples the lags finely.
    lags = np.linspace(-1.2, 1.2, 961) / synthetic.frequency
    length = 2 * sampling.count + 1
    phase = 2j * np.pi * np.fft.rfftfreq(length, sampling.interval)
    spectra = np.fft.rfft(traces, length) * np.exp(np.outer(arrivals - sampling.start, phase)) * 2 / length
    spectra[:, 0] /= 2
    series = np.exp(np.outer(phase, lags))
    wavelet = (spectra.mean(axis=0) @ series).real
    top = wavelet.argmax()
    peaks = (spectra @ series[:, top]).real

    shapes = ricker((lags - lags[top]) / np.linspace(1, 1.6, 61)[:, None], synthetic.frequency)
    match = (shapes @ wavelet / np.linalg.norm(shapes, axis=1)).max() / np.linalg.norm(wavelet)
    return Measured(
        float(wavelet[top]), 1e3 * float(lags[top]), float(match), float(peaks.std() / peaks.mean())
    )


def measure_cube(synthetic, event, cube, *, radius=100.0):
    """`measure` on a stack, or on one selected class, given as an xarray Dataset."""
    xy = np.stack([cube["cdp_x"].values, cube["cdp_y"].values], axis=-1)
    return measure(synthetic, event, cube["amplitude"].values, radius=radius, xy=xy)


def relative_rms(found, expected):
    return float(np.linalg.norm(np.asarray(found) - np.asarray(expected)) / np.linalg.norm(expected))
