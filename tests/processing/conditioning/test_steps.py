"""Each conditioning step against a closed form, or against the same traces without their noise."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from dmopipe.errors import DmopipeError
from dmopipe.geometry.sampling import Sampling
from dmopipe.processing.conditioning.chain import Chain, step_class
from dmopipe.processing.conditioning.function import Function
from dmopipe.processing.conditioning.spreading import Spreading
from dmopipe.processing.conditioning.subbands import Subbands
from dmopipe.settings.declaring import declared
from dmopipe.settings.keywords.conditioning import Steps
from dmopipe.velocity.function import VelocityFunction
from tests.processing.conditioning.records import (
    OFFSET,
    SAMPLING,
    TIME,
    applied,
    first_breaks,
    ground_roll,
    hum,
    noise,
    reflections,
    traces_of,
)
from tests.support import relative_rms

EXAMPLES = {
    "despike": 6,
    "hum": 50,
    "ground_roll": "700,20",
    "mute": "0:0.1,1000:0.6",
    "kill_noisy": 2,
    "tpow": 1.5,
    "decon": "0.1,0.02",
    "bandpass": "6,10,60,80",
    "resample": 0.008,
    "agc": 0.3,
    "balance": 1,
    "cut": "0.2,1.5",
}


def test_every_step_has_an_example():
    assert set(EXAMPLES) == set(declared(Steps)) - {"function", "spreading"}


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_trace_does_not_depend_on_its_batch(name):
    chain = Chain((step_class(name).parse(EXAMPLES[name]),), SAMPLING)
    raw = reflections() + ground_roll() + hum(50) + noise(0.1)
    raw[7] = 0  # as an earlier step may leave it
    rows = np.r_[7, 20, np.random.default_rng(1).permutation(len(raw))[:37]]
    np.testing.assert_allclose(chain(traces_of(raw).take(rows))[0], chain(traces_of(raw))[0][rows], atol=1e-4)


@pytest.mark.parametrize("name", EXAMPLES)
@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    numbers=st.lists(
        st.sampled_from([-1, 0, 1e-9, 0.004, 0.1, 0.5, 2, 6, 20, 60, 125, 700, 1e30]), max_size=4
    )
)
def test_any_numbers_are_refused_or_work_and_read_back(name, numbers):
    try:
        step = step_class(name).parse(numbers)
        count = step.sampling_after(SAMPLING).count
    except DmopipeError:
        return
    assert step_class(name).parse(step.plain()) == step
    assert Chain((step,), SAMPLING)(traces_of(noise(1)[:3]))[0].shape == (3, count)


def test_spikes_go_and_nothing_else_changes():
    clean = (reflections() + first_breaks() + noise(0.1)).astype(np.float32)
    spikes = np.zeros(clean.shape, bool)
    spikes[3, 0] = spikes[5, 260:262] = spikes[9, -1] = True
    result = applied("despike", 6, np.where(spikes, -500, clean))
    assert np.array_equal(result[~spikes], clean[~spikes])
    assert np.abs(result[spikes]).max() < 0.5


@pytest.mark.parametrize("actual", [50, 50.05])
def test_hum_and_its_harmonic_go_and_the_reflections_keep_that_frequency(actual):
    clean = reflections(frequency=45) + first_breaks() + noise(0.02)
    result = applied("hum", 50, clean + hum(actual))
    assert (result - clean).std(axis=1).max() < 0.02  # under the noise, and 40 dB under the hum
    assert (result == clean.astype(np.float32)).all(axis=1).mean() > 0.85


def test_subbands_join_to_the_trace():
    subbands, values = Subbands(SAMPLING, 3.0), noise(1)[:4].astype(np.float32)
    np.testing.assert_allclose(subbands.join(subbands.split(values, 50)), values, atol=1e-5)


def test_ground_roll_goes_with_less_harm_than_a_low_cut():
    clean = reflections()
    raw = clean + ground_roll()
    assert relative_rms(raw, clean) > 10
    result = applied("ground_roll", "550,20", raw)
    assert relative_rms(result, clean) < 0.6 * relative_rms(applied("bandpass", "18,22,125,125", raw), clean)
    assert relative_rms(applied("ground_roll", "550,20", clean), clean) < 0.03


def test_the_mute_follows_recorded_time_and_goes_on_past_its_last_pair():
    result = applied("mute", "0:0.1,500:0.35", np.ones((400, 501)), delay=0.04)
    after = TIME + 0.04 - (0.1 + OFFSET / 2000)
    assert not result[after < -1e-6].any()
    assert (result[after > 0.031] == 1).all()


def test_a_noisy_trace_is_killed_and_one_with_a_loud_event_is_not():
    raw = noise(0.1)[:3]
    raw[1] *= 30
    raw[2, 400:430] = 100
    assert applied("kill_noisy", 0.5, raw).any(axis=1).tolist() == [True, False, True]


def test_gains_follow_their_formulas():
    ones = np.ones((2, 501))
    np.testing.assert_allclose(applied("tpow", 2, ones, delay=0.1)[0], (TIME + 0.1) ** 2, rtol=1e-5)
    velocity = VelocityFunction.from_rms([0, 2], [2000, 3000])
    result = Chain((Spreading(velocity),), SAMPLING)(traces_of(ones))[0]
    np.testing.assert_allclose(result[0], TIME * (2000 + 500 * TIME) ** 2 / 2000, rtol=1e-5)
    np.testing.assert_allclose(applied("balance", 2, [[0, 0, 3, -3]], Sampling(0, 0.004, 4)), [[0, 0, 2, -2]])


@pytest.mark.parametrize("half", [1, 25, 250])
def test_agc_divides_by_the_rms_of_live_samples_over_any_range_of_size(half):
    trace = (noise(1)[0] * np.where(TIME < 0.5, 1e20, 1e-6) * (TIME > 0.2)).astype(np.float32).astype(float)
    windows = [trace[max(i - half, 0) : i + half + 1] for i in range(len(trace))]
    expected = [x and x / np.sqrt(np.mean(w[w != 0] ** 2)) for x, w in zip(trace, windows, strict=True)]
    np.testing.assert_allclose(applied("agc", 0.008 * half, trace)[0], expected, rtol=1e-5)


@pytest.mark.parametrize(("frequency", "gain"), [(3, 0), (9, 0.5), (30, 1), (70, 0.5), (100, 0)])
def test_the_band_pass_has_its_corners_and_zero_phase(frequency, gain):
    wave = np.cos(2 * np.pi * frequency * TIME + 1)
    np.testing.assert_allclose(
        applied("bandpass", "6,12,60,80", wave)[0, 150:350], gain * wave[150:350], atol=0.01
    )


def test_a_filter_neither_wraps_round_nor_rings_into_a_mute():
    impulse = np.eye(501)[495]
    assert np.abs(applied("bandpass", "6,12,60,80", impulse)[0, :50]).max() < 0.005
    for name in ("bandpass", "decon", "ground_roll"):
        assert not applied(name, EXAMPLES[name], noise(1)[:2] * (TIME > 0.402))[:, :100].any()


def test_spiking_decon_inverts_a_minimum_phase_wavelet():
    spikes = np.eye(501)[40]
    result = applied("decon", "0.1,0,0.001", lfilter([1], [1, -1.2, 0.6], spikes))
    np.testing.assert_allclose(result[0], spikes, atol=0.002)


def test_predictive_decon_takes_out_reverberations_and_keeps_the_wavelet():
    primary = lfilter([1, -0.8, 0.3], [1], np.eye(501)[30])
    ringing = lfilter([1], np.r_[1, np.zeros(24), 0.6], primary)
    np.testing.assert_allclose(applied("decon", "0.06,0.08", ringing)[0], primary, atol=0.01)


@pytest.mark.parametrize("interval", [0.001, 0.006, 0.008])
def test_resampling_keeps_times_and_does_not_alias(interval):
    too_high = np.sin(2 * np.pi * 88 * TIME) * (interval > 0.004)
    result = applied("resample", interval, np.sin(2 * np.pi * 45 * TIME) + too_high)[0]
    times = interval * np.arange(len(result))
    assert 2 - interval < times[-1] <= 2 + 1e-9
    inside = (times > 0.3) & (times < 1.7)
    np.testing.assert_allclose(result[inside], np.sin(2 * np.pi * 45 * times[inside]), atol=0.004)


def test_a_cut_keeps_both_its_ends():
    assert step_class("cut").parse("0.2,1.5").sampling_after(SAMPLING) == Sampling(0.2, 0.004, 326)
    np.testing.assert_allclose(applied("cut", "0.2,1.5", TIME)[0, [0, -1]], [0.2, 1.5])


def identity_of(source):
    space = {"np": np, "partial": partial, "__name__": "users_script"}
    exec(source, space)
    return Function(space["f"]).plain()


@pytest.mark.parametrize(
    "source",
    [
        "def f(b): return b.amplitude * {}",
        "K = {}\ndef f(b): return b.amplitude * K",
        "K = np.full(9000, 1.0); K[4000] = {}\ndef f(b): return b.amplitude * K",
        "def g(x): return g(x) + {}\ndef f(b): return [g(x) for x in b.amplitude]",
        "f = (lambda k: lambda b: b.amplitude * k)({})",
        "f = partial(lambda b, k: b.amplitude * k, k={})",
        "class F:\n def __call__(self, b): return self.k\nf = F(); f.k = {}",
        "class F:\n def go(self, b): return {}\nf = F().go",
    ],
)
def test_a_changed_function_is_another_job_and_a_moved_one_is_not(source):
    assert identity_of(source.format(2)) == identity_of("# a remark\n\n" + source.format(2))
    assert identity_of(source.format(2)) != identity_of(source.format(3))
