"""Picking summed correlations, and the smooth trend."""

import numpy as np
import pytest

from dmopipe.processing.statics import residual
from dmopipe.processing.statics.residual import Residuals, improve, limit_smooth_part, smooth_trend
from dmopipe.processing.statics.residual_pilots import CORRELATION, EXPECTED, TRACES, VARIANCE, WEIGHT
from dmopipe.synthetic import ricker

PLACES = np.random.default_rng(0).uniform(0, 3, (400, 2))


def test_the_trend_takes_a_quadratic_and_leaves_short_waves():
    x, y = PLACES.T
    bowl, ripple, weights = 3 + x - 2 * x * y + y * y, np.sin(20 * x), np.ones(len(x))
    assert np.std(smooth_trend(PLACES, bowl, weights) - bowl) < 0.01 * bowl.std()
    assert np.std(smooth_trend(PLACES, ripple, weights)) < 0.3 * ripple.std()


def test_the_trend_of_a_line_ignores_how_far_stations_stray_from_it():
    stray = np.random.default_rng(1).normal(0, 0.001, len(PLACES))
    assert np.std(smooth_trend(np.c_[PLACES[:, 0], stray], stray, np.ones(len(stray)))) < 0.2 * stray.std()


def test_a_swell_goes_unless_the_stations_are_rough_and_a_lone_fault_stays():
    x = np.arange(200.0)
    xy, swell, ones = np.c_[x, 0 * x], 0.004 * np.sin(x / 15), np.ones(len(x))
    fault = 0.012 * (x == 50)
    gain = np.exp(100 * (swell + fault)) * np.where(fault, -1, 1)
    found = limit_smooth_part(Residuals(swell + fault, gain, ones), xy, 0)
    assert found.shift == pytest.approx(fault, abs=0.001)
    assert found.gain == pytest.approx(np.where(fault, -np.exp(1.2), 1), rel=0.1)

    rough = swell + np.random.default_rng(2).normal(0, 0.004, len(x))
    assert limit_smooth_part(Residuals(rough, ones, ones), xy, 0).shift == pytest.approx(rough)


def test_late_and_reversed_stations_are_corrected_and_doubtful_ones_left(monkeypatch):
    monkeypatch.setattr(residual, "_STATIONS_AT_ONCE", 64)
    late, sign = np.zeros(len(PLACES)), np.ones(len(PLACES))
    late[:6], sign[1] = (0.015, -0.0053, 0.01, 0.01, 0.034, -0.015), -1
    sums = np.zeros((len(PLACES), CORRELATION + 19))
    sums[:, [TRACES, WEIGHT, EXPECTED, VARIANCE]] = 50, 50, 1, 1e-4
    sums[:, CORRELATION:] = sign[:, None] * ricker(0.004 * np.arange(-9, 10) - late[:, None], 28)
    sums[2, TRACES], sums[3, VARIANCE] = 2, 1  # too few traces; no clear peak. The next is out of range.

    found = improve(Residuals.none(len(PLACES)), sums, 0.004, 0.03, PLACES, 0)
    assert found.shift[[0, 1, 5]] == pytest.approx(-late[[0, 1, 5]], abs=0.0007)
    assert found.gain == pytest.approx(sign, abs=0.02)
    assert not found.shift[2:5].any() and not found.traces[2:5].any()
