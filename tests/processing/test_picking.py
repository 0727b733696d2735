"""Spectra, picks and smoothing, on gathers written from the moveout equation."""

import numpy as np
import pytest

from dmopipe.geometry.sampling import Sampling
from dmopipe.processing.picking.events import PICK, pick_events, trial_velocities
from dmopipe.processing.picking.semblance import Gathers, constant_velocity_stacks, velocity_spectrum
from dmopipe.processing.picking.smoothing import smooth_velocities, straight_trend
from dmopipe.synthetic import ricker
from dmopipe.velocity.function import VelocityFunction

SAMPLING = Sampling(0.2, 0.004, 500)
OFFSETS = 2000 * np.sqrt((np.arange(24) + 0.5) / 24)
TRIALS = trial_velocities(1400, 4000)
EVENTS = ((0.7, 2000), (1.1, 2200), (1.5, 2450), (1.9, 2600))
KNOTS = np.linspace(0, 3, 31)
ALONE = np.empty((0, 2), dtype=int)


def arrivals(time, velocity, heterogeneity):
    apex = time / heterogeneity
    return time - apex + np.sqrt(apex**2 + (OFFSETS[:, None] / velocity) ** 2 / heterogeneity)


def gathers_of(events, applied=2300.0, heterogeneity=1.0, noise=0.0, scale=1.0):
    times = SAMPLING.times()
    recorded = arrivals(times, applied, heterogeneity)
    traces = noise * np.random.default_rng(0).standard_normal((9, *recorded.shape))
    for event in events:
        traces += ricker(recorded - arrivals(*event, heterogeneity), 22)
    live, constant = recorded <= 1.5 * times, np.ones(len(times))
    amplitude = (scale * traces * live).astype("f4")
    return Gathers(amplitude, live / 24, OFFSETS, SAMPLING, applied * constant, heterogeneity * constant, 1.5)


def picks_of(*events, **options):
    return pick_events(velocity_spectrum(gathers_of(events, **options), TRIALS))


@pytest.mark.parametrize(
    "options",
    [{"applied": 1950}, {"applied": 2800}, {"heterogeneity": 1.4}, {"scale": 1e-12}, {"scale": 1e20}],
)
def test_each_event_is_picked_once_whatever_nmo_was_applied(options):
    picks = picks_of(*EVENTS, **options)
    times, velocities = np.transpose(EVENTS)
    assert picks["time"] == pytest.approx(times, abs=0.005)
    assert picks["velocity"] == pytest.approx(velocities, rel=0.003)
    assert picks["semblance"].min() > 0.85


def test_errors_in_noise_are_as_large_as_the_picks_say():
    picks = picks_of(*EVENTS, noise=1.5)
    misses = np.log(picks["velocity"] / np.transpose(EVENTS)[1])
    assert (np.abs(misses) < 2 * picks["error"]).all() and picks["error"].max() < 0.02


@pytest.mark.parametrize("noise", [0, 1])
def test_nothing_is_picked_without_reflections(noise):
    assert len(picks_of(noise=noise)) == 0


def test_a_slow_multiple_is_passed_over():
    assert picks_of(*EVENTS, (1.3, 1800), (1.7, 2000))["time"] == pytest.approx(
        [0.7, 1.1, 1.5, 1.9], abs=0.01
    )


def test_only_the_right_constant_velocity_stacks_to_one():
    stacks = constant_velocity_stacks(gathers_of([(1.2, 2000)]), np.array([1850, 2000, 2150]))
    assert stacks[1, :, 250] == pytest.approx(1, abs=0.01)
    assert np.abs(stacks[[0, 2]]).max() < 0.5


def records(times, velocities, error=0.004):
    return np.array([(*pick, 0.8, error, 0) for pick in zip(times, velocities, strict=True)], PICK)


def curved(times):
    return 1600 + 1200 * (1 - np.exp(-np.asarray(times)))


def test_smoothing_follows_a_curve_and_ignores_a_wild_pick():
    times = np.linspace(0.4, 2.8, 9)
    picks = records(times, curved(times) * np.where(np.arange(9) == 4, 0.88, 1))
    found = smooth_velocities([picks], ALONE, KNOTS, np.full((1, 31), 2000.0))[0]
    assert found[4:29] == pytest.approx(curved(KNOTS[4:29]), rel=0.01)


def test_one_pick_scales_the_start():
    found = smooth_velocities([records([1.5], [1.1 * curved(1.5)])], ALONE, KNOTS, curved(KNOTS)[None])
    assert found[0] == pytest.approx(1.1 * curved(KNOTS), rel=1e-3)


def test_places_keep_their_differences_and_fill_a_gap_between_them():
    times = np.linspace(0.4, 2.8, 7)
    picks = [records(times, curved(times)), records([], []), records(times, 1.08 * curved(times))]
    found = smooth_velocities(picks, np.array([[0, 1], [1, 2]]), KNOTS, np.tile(curved(KNOTS), (3, 1)))
    assert found[:, 15] / curved(1.5) == pytest.approx([1, 1.04, 1.08], abs=0.004)


@pytest.mark.parametrize("seed", range(10))
def test_any_picks_give_velocities_that_dix_can_convert(seed):
    random = np.random.default_rng(seed)
    picks = records(np.sort(random.uniform(0, 3, 12)), random.uniform(1200, 5000, 12), error=1e-3)
    found = smooth_velocities([picks], ALONE, KNOTS, np.full((1, 31), 2500.0))[0].round(1)
    assert (VelocityFunction.from_rms(KNOTS, found).interval(KNOTS) > 0.5 * found.min()).all()


@pytest.mark.parametrize("unit", [1.0, 0.3048])
def test_no_interval_is_faster_than_rock(unit):
    at = np.array([0.5, 1.0, 1.5, 2.0, 2.5, 2.9])
    picks = records(at, np.array([1900, 2150, 2400, 2900, 3900, 5000]) / unit, error=1e-3)
    found = smooth_velocities([picks], ALONE, KNOTS, np.full((1, 31), 2500 / unit), 7500 / unit)[0]
    dix = np.sqrt(np.diff(KNOTS * found**2) / np.diff(KNOTS))
    assert dix.max() * unit == pytest.approx(7500)
    assert np.interp(1.5, KNOTS, found) * unit == pytest.approx(2400, rel=0.01)


def test_the_trend_keeps_a_gradient_and_drops_a_ripple():
    steady = 2000 * np.exp(0.15 * KNOTS)
    rippled = steady * (1 + 0.02 * np.cos(2 * np.pi * KNOTS))
    trend = straight_trend(records(KNOTS, rippled), KNOTS, rippled, np.full(31, 2500.0))
    assert trend == pytest.approx(steady, rel=0.002)
