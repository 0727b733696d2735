import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dmopipe import DmopipeError
from dmopipe.velocity.function import VelocityFunction

TIMES = np.linspace(0.1, 4, 40)
GROWTH = 0.8 * TIMES
RMS = 1500 * np.sqrt(np.expm1(GROWTH) / GROWTH)
V4 = 1500 * (np.expm1(2 * GROWTH) / (2 * GROWTH)) ** 0.25
INTERVAL = 1500 * np.exp(GROWTH / 2)
GAMMA = 1.5 * (V4 / RMS) ** 4 - 0.5 * (INTERVAL / RMS) ** 2
GRADIENT = VelocityFunction.from_depth([0, 20_000], [1500, 17_500])


def test_a_gradient_in_depth_has_the_closed_form_averages():
    np.testing.assert_allclose(GRADIENT.interval(TIMES), INTERVAL, rtol=1e-5)
    np.testing.assert_allclose(GRADIENT.rms(TIMES), RMS, rtol=1e-5)
    np.testing.assert_allclose(GRADIENT.v2(TIMES) * GRADIENT.heterogeneity(TIMES) ** 0.25, V4, rtol=1e-5)
    np.testing.assert_allclose(GRADIENT.depth(TIMES), (INTERVAL - 1500) / 0.8, rtol=1e-5)
    np.testing.assert_allclose(GRADIENT.gamma(TIMES), GAMMA, atol=3e-4)


def test_layers_give_the_same_function_in_time_and_in_depth():
    speeds = [2000, 2000, 4000, 4000]
    by_depth = VelocityFunction.from_depth([0, 1000, 1000, 3000], speeds)
    by_time = VelocityFunction.from_interval([0, 1, 1, 2], speeds)
    for function in (by_depth, by_time):
        np.testing.assert_allclose(function.rms([0.5, 2, 4]), np.sqrt([4e6, 10e6, 13e6]), rtol=1e-6)
        np.testing.assert_allclose(function.interval([0.999, 1.001]), [2000, 4000])


def test_a_table_that_starts_below_the_surface_is_constant_above():
    function = VelocityFunction.from_depth([1000, 2000], [2000, 3000])
    np.testing.assert_allclose(function.depth([0.5, 1.0, 1 + 2 * np.log(1.5)]), [500, 1000, 2000], rtol=1e-5)


def test_coarse_picks_are_honoured_and_give_the_true_gamma():
    picks = slice(0, None, 5)
    function = VelocityFunction.from_rms(TIMES[picks], RMS[picks])
    np.testing.assert_array_equal(function.rms(TIMES), np.interp(TIMES, TIMES[picks], RMS[picks]))
    np.testing.assert_allclose(function.gamma(TIMES[3:33]), GAMMA[3:33], atol=0.03)
    np.testing.assert_allclose(function.interval(TIMES[3:33]), INTERVAL[3:33], rtol=0.025)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.floats(0.1, 1.5), st.floats(1400, 6000)), min_size=2, max_size=8))
def test_gamma_is_positive_and_continuous_for_any_layers(layers):
    spans, speeds = np.transpose(layers)
    bases = np.cumsum(spans)
    picked = VelocityFunction.from_rms(bases, np.sqrt(np.cumsum(spans * speeds**2) / bases))
    blocky = VelocityFunction.from_interval(np.c_[np.r_[0, bases[:-1]], bases].ravel(), np.repeat(speeds, 2))
    for function in (picked, blocky):
        gamma = function.gamma(np.arange(0, 10, 0.001))
        assert gamma.min() > 0
        assert np.abs(np.diff(gamma)).max() < 0.04
        assert function.heterogeneity(TIMES).min() >= 1 - 1e-9


def test_constant_velocity_needs_no_squeezing():
    function = VelocityFunction.from_rms([0, 1, 2], [2500, 2500, 2500])
    assert function.is_constant
    np.testing.assert_array_equal(function.gamma(TIMES), 1)
    np.testing.assert_allclose(function.heterogeneity(TIMES), 1)


@pytest.mark.parametrize(
    ("times", "velocities", "words"),
    [
        ([0.5, 1.0, 1.2], [2000, 3000, 2500], "3000 at 1 s and 2500 at 1.2 s.*impossible"),
        ([1.0, 1.004], [2000, 3000], "at 1.004 s.*impossible"),
        ([1.0, 1.0], [2000, 2100], "two rms velocities at 1 s"),
        ([1.0, 0.5], [2000, 2100], "time 0.5 comes after 1"),
        ([0.0, np.nan], [2000, 2100], "time nan"),
        ([0.0, 1.0], [2000, -5], "at time 1 is -5"),
        ([], [], "0 times"),
    ],
)
def test_bad_picks_are_refused_by_their_time(times, velocities, words):
    with pytest.raises(DmopipeError, match=words):
        VelocityFunction.from_rms(times, velocities)


def test_a_used_function_still_pickles_small():
    GRADIENT.gamma(TIMES)
    sent = pickle.dumps(GRADIENT)
    assert len(sent) < 400
    assert pickle.loads(sent) == GRADIENT
