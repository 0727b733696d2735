from dataclasses import replace

import numpy as np
import pytest

from dmopipe.geometry.sampling import Sampling
from dmopipe.synthetic import Land, Line, Medium, Plane, Synthetic, ricker
from tests.support import bin_centres, measure

LAYOUTS = [
    Line(30),
    Line(17, 10.0, (-130, 0, 35, 40, 300)),
    Land((12, 17), max_planned_offset=600, scatter=3),
    Land((9, 6), 20.0, 330, line_spacing=3),
]
PLANE = Plane(0.9, 30, 40)


def survey_of(layout, **changes):
    return Synthetic(layout, Medium(2500), (PLANE,), **{"azimuth": 63, **changes})


def all_pairs(survey, order):
    return np.concatenate(list(survey.pairs(100, order)))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_both_orders_hold_the_same_traces(layout):
    by_shot, by_bin = (all_pairs(survey_of(layout), order) for order in ("shot", "cmp"))
    assert (np.diff(by_shot["shot"]) >= 0).all()
    assert (np.diff(by_bin["row"] * 1000 + by_bin["column"]) >= 0).all()
    by_shot, by_bin = (np.sort(pairs, order=["shot", "channel"]) for pairs in (by_shot, by_bin))
    assert len(np.unique(by_shot[["shot", "channel"]])) == len(by_shot) == len(by_bin)
    for name in by_shot.dtype.names:
        assert by_shot[name] == pytest.approx(by_bin[name], abs=1e-6)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_shot_number_is_one_place(layout):
    pairs = all_pairs(survey_of(layout), "cmp")
    places = np.c_[pairs["shot"], pairs["source"].round(3)]
    assert pairs["shot"].min() >= 1 and pairs["channel"].min() >= 1
    assert (
        len(np.unique(places, axis=0))
        == len(np.unique(pairs["shot"]))
        == len(np.unique(places[:, 1:], axis=0))
    )


@pytest.mark.parametrize("layout", LAYOUTS)
def test_midpoints_fill_the_planned_grid(layout):
    survey = survey_of(layout)
    pairs = all_pairs(survey, "shot")
    bins = np.c_[pairs["row"], pairs["column"]] - 1
    error = (pairs["source"] + pairs["receiver"]) / 2 - survey.grid.to_map(bins)
    assert len(np.unique(bins, axis=0)) == np.prod(layout.shape)
    assert error.std() == pytest.approx(getattr(layout, "scatter", 0) / np.sqrt(2), rel=0.15, abs=1e-6)
    assert np.hypot(*(pairs["source"] - pairs["receiver"]).T).max() <= layout.max_offset + 1e-6


def test_land_has_the_fold_of_the_textbook_formula():
    layout = Land((16, 16), 25.0, 1200, line_spacing=4)
    fold = len(survey_of(layout).positions()[0]) / 16**2
    assert fold == pytest.approx(np.pi * 1200**2 / (4 * 200 * 200), rel=0.01)


@pytest.mark.parametrize(
    "sampling", [Sampling(0, 0.004, 300), Sampling(0.9, 0.002, 100), Sampling(0.9, 0.004, 9)]
)
def test_traces_are_wavelets_at_the_exact_times_up_to_both_ends(sampling):
    survey = survey_of(Line(30), sampling=sampling)
    traces = next(survey.batches())
    arrivals = survey.times(PLANE, traces.source, traces.receiver)
    assert np.abs(traces.amplitude - ricker(sampling.times() - arrivals[:, None], 20)).max() < 1e-5


def test_noise_has_its_deviation_and_belongs_to_the_trace():
    survey = replace(survey_of(Line(30), noise=0.5), events=())
    source, receiver = survey.positions()
    noise = survey.record(source, receiver).amplitude
    assert noise.std() == pytest.approx(0.5, rel=0.02)
    assert noise.mean(axis=0).std() == pytest.approx(0.5 / np.sqrt(len(noise)), rel=0.2)
    assert (survey.record(source[::-1], receiver[::-1]).amplitude == noise[::-1]).all()


def test_measure_finds_a_known_gain_delay_and_phase():
    survey = survey_of(Land((12, 12)))
    lags = survey.sampling.times() - survey.times(PLANE, bin_centres(survey.grid).reshape(-1, 2))[:, None]
    found = measure(survey, PLANE, 0.8 * ricker(lags - 0.0013, 20))
    assert (found.peak, found.match, found.scatter) == pytest.approx((0.8, 1, 0), abs=1e-3)
    assert found.shift == pytest.approx(1.3, abs=0.07)
    assert measure(survey, PLANE, np.gradient(ricker(lags, 20), axis=1)).match < 0.93
