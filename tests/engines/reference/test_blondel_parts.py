"""Triangles, pyramids, the spiral and the time spread, each against what Blondel says of it."""

import numpy as np
import pytest

from dmopipe.engines.choice import make_engine
from dmopipe.engines.reference.blondel.spiral import busy_bins, spiral_path
from dmopipe.engines.reference.blondel.steps import time_spread
from dmopipe.engines.reference.blondel.triangles import SPIKE_CELLS, integrate, place_spikes
from dmopipe.geometry.sampling import Sampling
from tests.engines.impulses import BIN, centred_imaging, impulse_response, wavelet
from tests.support import relative_rms


def test_three_spikes_integrate_to_a_triangle_of_unit_sum_even_off_the_ends():
    random, cells, values = np.random.default_rng(0), np.empty(SPIKE_CELLS, int), np.empty(SPIKE_CELLS)
    for centre, width in zip(random.uniform(-15, 35, 200), random.uniform(1, 12, 200), strict=True):
        place_spikes(centre, width, 20, cells, values)
        triangle = np.maximum(width - np.abs(np.arange(-50, 70) - centre), 0)
        found = integrate(np.bincount(cells, values, 22), axis=0)
        np.testing.assert_allclose(found, triangle[50:70] / triangle.sum(), atol=1e-12)


@pytest.mark.parametrize(
    ("engine", "shape", "count"), [("pyramid", (501, 501), 6), ("spiral", (1, 201), 2000)]
)
def test_the_integrations_leave_no_drift_far_from_the_operator(engine, shape, count):
    sampling, trace = Sampling(1.0, 0.004, count), np.zeros(count, np.float32)
    trace[:6] = np.random.default_rng(1).standard_normal(6)
    response = impulse_response(engine, centred_imaging(shape, 1500.0, sampling=sampling), trace, 50.0)
    far = response[350:] if engine == "pyramid" else response[..., 100:]
    assert np.abs(far).max() < 1e-7 * np.abs(response).max()


@pytest.mark.parametrize("engine", ["pyramid", "spiral"])
@pytest.mark.parametrize("azimuth", [90.0, 37.0, 135.0])
def test_an_impulse_becomes_the_ellipse_along_its_azimuth(engine, azimuth):
    imaging = centred_imaging((61, 61), 1000.0)
    power = impulse_response(engine, imaging, wavelet(), azimuth) ** 2
    north, east = BIN * (np.indices((61, 61)) - 30)
    sin, cos = np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))
    along, across = east * sin + north * cos, east * cos - north * sin
    energy = power.sum(axis=-1)
    assert energy[np.abs(across) > (0.5 if engine == "spiral" else 4) * BIN].sum() < 1e-3 * energy.sum()
    lit = (energy > 0.1 * energy.max()) & (np.abs(along) < 200)
    arrivals = power[lit] @ imaging.sampling.times() / energy[lit]
    np.testing.assert_allclose(arrivals, np.sqrt(1 - (along[lit] / 500) ** 2), atol=0.004)


@pytest.mark.parametrize(("engine", "tolerance"), [("pyramid", 0.01), ("spiral", 0.05)])
@pytest.mark.parametrize("offset", [0.0, 30.0, 1200.0])
def test_the_response_summed_over_midpoints_is_the_input(engine, tolerance, offset):
    trace = wavelet(0.6) - wavelet(1.0)
    response = impulse_response(engine, centred_imaging((1, 141), offset), trace)
    assert relative_rms(response.sum(axis=(0, 1)), trace) < tolerance


def test_the_spiral_visits_every_bin_of_its_square_once_by_single_steps():
    path = spiral_path(4, False)
    assert len(set(map(tuple, path))) == len(path) == 81 and np.abs(path).max() == 4
    assert (np.abs(np.diff(path, axis=0)).sum(axis=1) == 1).all()


def test_busy_bins_lie_within_half_a_bin_and_share_out_the_whole_segment():
    random = np.random.default_rng(2)
    for midpoint, half in zip(random.uniform(-3, 3, (100, 2)), random.uniform(2, 6, (100, 2)), strict=True):
        half *= random.choice([-1, 1], 2)
        bins, ends = busy_bins(spiral_path(10, False), midpoint, half)
        assert np.abs((bins - midpoint) @ (half[1], -half[0])).max() <= 0.5 * np.hypot(*half)
        assert (np.diff(ends) >= 0).all() and ends[-1] == 1
        assert len(bins) == pytest.approx(2 * np.hypot(*half) + 1, rel=0.45)


def test_the_spiral_reports_its_share_of_busy_bins():
    half = np.array([[80.0, 0.0]])
    (text,) = make_engine("spiral", centred_imaging((41, 41), 160.0)).notes(-half, half)
    assert f"{17 / 19**2:.1%}" in text  # 8 bins to each side, in a spiral of 9 turns


def test_the_time_spread_peaks_where_the_golden_number_says():
    times, golden = np.linspace(0, 5, 50_001), (1 + np.sqrt(5)) / 2
    spread = time_spread(times, 2.0)
    assert spread.max() == pytest.approx(2 * np.sqrt(golden) * (golden - 1) / (golden + 1))
    assert times[spread.argmax()] == pytest.approx(2 / np.sqrt(golden), abs=1e-4)
