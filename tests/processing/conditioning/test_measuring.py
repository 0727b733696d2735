"""What the steps find in a sample: the noise that was put there, and none in clean traces."""

import numpy as np
import pytest

from tests.processing.conditioning.records import (
    OFFSET,
    applied,
    first_breaks,
    ground_roll,
    hum,
    measured,
    noise,
    reflections,
)

CLEAN = {
    "no noise": reflections(),
    "fading": reflections(decay=1.5) + noise(1e-4),
    "noisy": reflections() + noise(0.3),
    "low in frequency": reflections(frequency=12),
    "evenly spaced": reflections(times=np.arange(0.3, 2.1, 0.2)),
    "shallow": reflections(times=(0.18, 0.7)),
}


@pytest.mark.parametrize("name", ["despike", "hum", "ground_roll", "mute", "kill_noisy"])
@pytest.mark.parametrize("kind", CLEAN)
def test_clean_traces_get_no_editing(kind, name):
    assert measured(name, CLEAN[kind]) is None


@pytest.mark.parametrize("frequencies", [(16.7,), (49.85,), (60,), (16.7, 60)])
def test_hum_is_found_at_any_frequency(frequencies):
    raw = reflections() + ground_roll() + noise(0.2) + sum(map(hum, frequencies))
    assert measured("hum", raw).frequencies == pytest.approx(frequencies, abs=0.03)


@pytest.mark.parametrize("velocity", [300, 800])
def test_the_cone_and_band_hold_the_ground_roll(velocity):
    quiet = reflections() + noise(0.1)
    step = measured("ground_roll", quiet + ground_roll(velocity))
    assert 0.7 * velocity < step.velocity < 1.6 * velocity
    assert 15 <= step.frequency <= 22
    left = applied("ground_roll", step.plain(), quiet + ground_roll(velocity)) - quiet
    assert left.std() < 0.03 * ground_roll(velocity).std()


@pytest.mark.parametrize("velocity", [1900, 4000])
def test_the_mute_ends_just_after_the_first_breaks(velocity):
    step = measured("mute", reflections() + first_breaks(velocity) + noise(0.2))
    assert np.abs(applied("mute", step.plain(), first_breaks(velocity))).max() < 0.05
    assert (step.times(OFFSET) - OFFSET / velocity).max() < 0.09


def test_only_the_noisy_traces_are_killed_whatever_the_coupling():
    raw = (reflections() + noise(0.1)) * np.exp(noise(0.5, seed=1)[:, :1])
    raw[::50] += noise(5, seed=2)[::50]
    killed = ~applied("kill_noisy", measured("kill_noisy", raw).plain(), raw).any(axis=1)
    assert np.flatnonzero(killed).tolist() == list(range(0, 400, 50))


@pytest.mark.parametrize("size", [0, 0.2])
def test_the_gain_is_the_decay(size):
    assert measured("tpow", reflections() + noise(size)) is None
    for decay in (1, 2):
        assert measured("tpow", reflections(decay) + noise(size)).power == pytest.approx(decay, abs=0.25)


@pytest.mark.parametrize("frequency", [15, 30])
def test_the_band_keeps_the_wavelet_and_drops_noise(frequency):
    clean = reflections(frequency=frequency)
    assert measured("bandpass", clean) is None
    step = measured("bandpass", clean + noise(0.2))
    assert np.abs(applied("bandpass", step.plain(), clean) - clean).max() < 0.04
    assert step.high_cut < 4 * frequency
