from dataclasses import replace

import numpy as np
import pytest

from dmopipe.geometry.sampling import Sampling
from dmopipe.processing.nmo import Moveout
from dmopipe.synthetic import Line, Medium, Plane, Synthetic, ricker
from dmopipe.velocity.field import VelocityField
from dmopipe.velocity.function import VelocityFunction
from tests.support import image_of, imaging_of

LINE = Synthetic(Line(8, 12.5, (0, 300, 900, 1500)), Medium(2000), (Plane(1.0, 0),))
TIMES = LINE.sampling.times()


def traces_of(synthetic):
    return synthetic.record(*synthetic.positions("cmp"))


def test_a_flat_event_lands_on_its_zero_offset_time_with_the_stretch_of_the_hyperbola():
    traces = traces_of(LINE)
    direct = traces.offset[:, None] / 2000
    expected = ricker(np.hypot(TIMES, direct) - np.hypot(1.0, direct), LINE.frequency)
    np.testing.assert_allclose(Moveout(imaging_of(LINE)).correct(traces, TIMES), expected, atol=0.005)


@pytest.mark.parametrize("limit", [1.2, 1.5, 3.0])
def test_the_mute_opens_where_the_stretch_meets_its_limit_and_is_what_live_says(limit):
    traces = traces_of(LINE)
    traces.amplitude[:] = 1
    moveout = Moveout(imaging_of(LINE, stretch_mute=limit))
    live = moveout.live(traces, TIMES)
    onset = traces.offset[:, None] / 2000 / np.sqrt(limit**2 - 1)
    assert not live[onset > TIMES + 1e-9].any()
    assert (live[(onset + 0.044 < TIMES) & (TIMES < 1.8)] == 1).all()
    assert ((live > 0) & (live < 1)).sum(axis=1)[traces.offset > 0].min() == 9
    np.testing.assert_allclose(moveout.correct(traces, TIMES)[:, 10:440], live[:, 10:440], atol=1e-4)


def test_a_top_mute_is_in_recorded_time():
    traces = traces_of(LINE)
    live = Moveout(imaging_of(LINE, top_mute=((0, 0.3), (1500, 1.5)))).live(traces, TIMES)
    opens = np.sqrt((0.3 + 0.0008 * traces.offset) ** 2 - (traces.offset / 2000) ** 2)
    np.testing.assert_allclose(TIMES[(live > 0).argmax(axis=1)], opens + 0.002, atol=0.0021)


def test_statics_shift_the_trace_before_moveout():
    traces = traces_of(LINE)
    early = traces_of(replace(LINE, sampling=Sampling(0.0137, 0.004, 501)))
    moveout = Moveout(imaging_of(LINE, max_delay=0.02))
    shifted = replace(early, delay=np.full(len(early), 0.0137))
    np.testing.assert_allclose(moveout.correct(shifted, TIMES), moveout.correct(traces, TIMES), atol=0.01)


def test_velocity_follows_the_midpoint():
    traces = traces_of(LINE)
    ends = np.array(LINE.centre) + np.array([[-100.0, 0], [100, 0]])
    field = VelocityField.at(ends, [VelocityFunction.constant(1800), VelocityFunction.constant(2400)])
    direct = (traces.offset / (2100 + 3 * (traces.midpoint[:, 0] - LINE.centre[0])))[:, None]
    traces.amplitude[:] = ricker(TIMES - np.hypot(1.0, direct), 20)
    corrected = Moveout(imaging_of(LINE, velocity=field)).correct(traces, TIMES)
    np.testing.assert_allclose(corrected[:, 250], 1, atol=0.003)


def test_the_recorded_range_is_all_that_a_range_of_times_needs():
    traces = traces_of(replace(LINE, medium=Medium(1500, 1.0), noise=1.0))
    moveout = Moveout(imaging_of(replace(LINE, medium=Medium(1500, 1.0)), "shifted"))
    for first in range(0, 480, 37):
        times = TIMES[first : first + 20]
        needed = moveout.recorded(times[0], times[-1])
        cut = replace(
            traces, amplitude=traces.amplitude[:, needed.start : needed.stop], first_sample=needed.start
        )
        assert len(needed) < 160
        np.testing.assert_array_equal(moveout.correct(cut, times), moveout.correct(traces, times))


def test_the_nmo_stack_keeps_unit_peak_where_the_mute_thins_the_fold():
    planes = tuple(Plane(time, 0) for time in (0.2, 0.4, 0.7, 1.9))
    image = image_of(replace(LINE, layout=Line(4), events=planes), "none")
    np.testing.assert_allclose(image[0, :, 0, [50, 100, 175, 475]], 1, atol=0.005)


@pytest.mark.parametrize("seed", range(40))
def test_no_mute_changes_in_the_steady_samples(seed):
    random = np.random.default_rng(seed)
    sampling = Sampling(random.choice([0, -0.1, 0.8]), random.choice([0.001, 0.004]), 1500)
    line = replace(LINE, layout=Line(8, 12.5, (0, 300, 700)), medium=Medium(2000, 0.6), sampling=sampling)
    traces = traces_of(line)
    functions = [
        VelocityFunction.from_interval([0, random.uniform(0.1, 1), 3], random.uniform(1500, 5000, 3))
        for _ in "ab"
    ]
    imaging = imaging_of(
        line,
        ("ellipse", "shifted")[seed % 2],
        velocity=VelocityField.at(traces.midpoint[[0, -1]], functions),
        stretch_mute=random.choice([1.2, 1.5, np.inf]),
        top_mute=((0, 0.1), (700, random.uniform(0, 0.7))) if seed % 3 else (),
        nmo_applied=seed % 5 == 0,
        max_delay=random.choice([0, 0.05]),
    )
    traces = replace(traces, delay=imaging.max_delay * random.choice([-1, 1], len(traces)))
    moveout = Moveout(imaging)
    steady = range(moveout.steady.start - 1, moveout.steady.stop + 1)
    assert len(steady) > 300 and (moveout.live(traces, sampling.times(steady)) == 1).all()


def test_the_exact_operator_mutes_by_the_true_stretch_of_the_wavelet():
    medium, times = Medium(1500, 0.8), np.linspace(0.2, 2.4, 551)
    line = Synthetic(Line(1, 10.0, (1000, 2000, 2800)), medium, (), Sampling(0, 0.004, 751))
    traces, most = line.record(*line.positions()), {}
    for operator in ("squeezed", "exact"):
        imaging = imaging_of(line, operator)
        stretch = 1 / np.gradient(
            imaging.arrivals(traces.midpoint[:1], traces.offset, times)[0], times, axis=1
        )
        most[operator] = np.where(Moveout(imaging).live(traces, times) > 0, stretch, 0).max(axis=1)
    np.testing.assert_allclose(most["exact"], 1.72, rtol=0.07)
    assert most["squeezed"].max() > 2.2
