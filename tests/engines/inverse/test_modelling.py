"""Inverse DMO against its adjoint, and against the closed-form traces of planes."""

from dataclasses import replace

import numpy as np
import pytest

from dmopipe.engines.inverse.modelling import Modelling
from dmopipe.engines.inverse.operator import InverseDmo
from dmopipe.geometry.classes import Classes
from dmopipe.geometry.grid import Grid
from dmopipe.geometry.sampling import Sampling
from dmopipe.geometry.traces import Traces
from dmopipe.synthetic import Land, Line, Medium, Plane, Synthetic
from tests.support import imaging_of, relative_rms, whole_window


def modelling_of(imaging, border=0.0):
    inverse = InverseDmo(imaging, border)
    return Modelling(inverse, inverse.whole(whole_window(imaging).padded(0, 3)))


def predicted(modelling, image, traces):
    made = replace(traces, amplitude=np.zeros_like(traces.amplitude))
    modelling.load(image)
    modelling.predict(made)
    return made.amplitude


def random_job(seed):
    """Any grid, sampling, medium and classes, with traces on and off the bins' centres and the grid."""
    random = np.random.default_rng(seed)
    shape = (1, 40) if seed % 2 else tuple(random.integers(2, 20, 2).tolist())
    grid = Grid((0.0, 0.0), random.uniform(0, 360), tuple(random.uniform(8, 30, 2).tolist()), shape)
    sampling = Sampling(
        random.choice([0, 0.3, -0.05]), random.choice([0.002, 0.004]), random.integers(90, 260)
    )
    medium, count = Medium(random.uniform(1500, 3000), 0.5 * (seed % 3 == 0)), 150
    bins = random.uniform(-0.4, np.subtract(shape, 0.6), (count, 2))
    bins[::2] = bins[::2].round()
    angle = random.uniform(0, 360, count) * (seed % 2 == 0) * (np.arange(count) % 3 > 0) + grid.azimuth
    half = (
        random.uniform(0, 1, (count, 1)) ** 2
        * 399
        * np.c_[np.sin(np.radians(angle)), np.cos(np.radians(angle))]
    )
    half[:3] = 0
    imaging = imaging_of(
        Synthetic(Line(5, 10.0, (800,)), medium, (), sampling),
        "squeezed" if medium.gradient else "ellipse",
        grid=grid,
        classes=Classes((0, 150, 800), 2) if seed % 4 > 1 else Classes(),
        fmax=40.0 if seed % 5 == 4 else None,
        max_delay=0.02,
    )
    noise, middle = random.standard_normal((count, sampling.count), "f4"), grid.to_map(bins)
    return imaging, Traces(noise, 0, middle - half, middle + half, random.uniform(-0.02, 0.02, count)), random


@pytest.mark.parametrize("seed", range(16))
def test_the_adjoint_passes_the_dot_test(seed):
    imaging, traces, random = random_job(seed)
    modelling = modelling_of(imaging, border=0.2 * (seed % 3))
    image = random.standard_normal((imaging.classes.count, *modelling.window.shape), "f4")
    forward = predicted(modelling, image, traces).astype(float)
    # The product of two random vectors may by chance be near zero, so the data has a part like L m.
    traces.amplitude[:] += 0.05 * forward / forward.std()
    modelling.add_recorded([traces])
    one, other = np.vdot(forward, traces.amplitude), np.vdot(modelling.image().astype(float), image)
    assert one > 100 and other == pytest.approx(one, rel=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_the_normal_operator_is_symmetric_and_positive(seed):
    imaging, traces, random = random_job(seed)
    first, second = modelling_of(imaging), modelling_of(imaging)
    images = random.standard_normal((2, imaging.classes.count, *first.window.shape), "f4")
    for modelling, image in zip((first, second), images, strict=True):
        modelling.load(image)
        modelling.add_predicted([replace(traces, amplitude=traces.amplitude[:, :0])])
    products = (
        images.reshape(2, -1).astype(float) @ np.array([first.image().ravel(), second.image().ravel()]).T
    )
    assert products[0, 0] > 0 and abs(products[0, 1] - products[1, 0]) < 1e-6 * products[0, 0]


@pytest.mark.parametrize(
    ("layout", "medium", "error"),
    [
        (Line(30, 10.0, tuple(range(0, 1001, 100))), Medium(2400), 0.06),
        (Line(30, 10.0, tuple(range(0, 1001, 100))), Medium(2200, 0.6), 0.1),
        (Land((8, 8), 15.0, 900, 3, scatter=3.0), Medium(3000), 0.1),
    ],
    ids=["line", "line in v(z)", "land"],
)
@pytest.mark.parametrize(
    "plane", [Plane(0.8), Plane(0.9, 25, 80), Plane(1.1, 50, 280)], ids=["0", "25", "50"]
)
def test_a_zero_offset_plane_becomes_its_traces_at_every_offset(layout, medium, error, plane):
    synthetic = Synthetic(layout, medium, (plane,), Sampling(0, 0.004, 376), frequency=16)
    modelling = modelling_of(imaging := imaging_of(synthetic, "squeezed"), border=1.0)
    window, traces = modelling.window, synthetic.record(*synthetic.positions())
    xy = imaging.grid.to_map(
        np.stack(np.meshgrid(window.rows, window.columns, indexing="ij"), -1).reshape(-1, 2)
    )
    found = predicted(modelling, synthetic.record(xy, xy).amplitude.reshape(1, *window.shape), traces)
    # One wavelet cannot have the NMO stretch of every offset, so the far ones are judged by their peaks.
    near = traces.offset < 400
    assert relative_rms(found[near], traces.amplitude[near]) < error
    rows, peaks = np.arange(len(found)), traces.amplitude.argmax(axis=1)
    assert np.mean(found[rows, peaks][~near] / traces.amplitude[rows, peaks][~near]) == pytest.approx(
        1, abs=0.06
    )
