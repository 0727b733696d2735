"""Traces with known reflections, and each kind of noise apart, so that a test knows what should be left."""

import numpy as np

from dmopipe.geometry.sampling import Sampling
from dmopipe.geometry.traces import Traces
from dmopipe.processing.conditioning.chain import Chain, step_class
from dmopipe.processing.conditioning.step import Sample
from dmopipe.synthetic import ricker

SAMPLING = Sampling(0.0, 0.004, 501)
TIME = SAMPLING.times()
OFFSET = np.linspace(30, 1400, 400)[:, None]


def reflections(decay=0.0, frequency=30, times=(0.5, 0.85, 1.2, 1.6)):
    arrivals = [np.hypot(time, OFFSET / (2200 + 400 * time)) for time in times]
    return sum(ricker(TIME - arrival, frequency) / arrival**decay for arrival in arrivals)


def noise(size, seed=0):
    return size * np.random.default_rng(seed).standard_normal((len(OFFSET), len(TIME)))


def ground_roll(velocity=550):
    """A sweep from 6 to 16 Hz that starts at offset / velocity."""
    along = np.clip((TIME - OFFSET / velocity) / 0.7, 0, 1)
    return 8 * np.sin(np.pi * along) ** 2 * np.sin(2 * np.pi * 0.7 * (6 * along + 5 * along**2))


def first_breaks(velocity=1900):
    return 5 * ricker(TIME - 0.02 - OFFSET / velocity, 30)


def hum(frequency, rows=slice(None, None, 10)):
    result, phase = np.zeros((len(OFFSET), len(TIME))), 2 * np.pi * frequency * TIME + OFFSET
    result[rows] = (3 * np.sin(phase) + np.sin(2 * phase))[rows]
    return result


def traces_of(amplitude, delay=0.0):
    amplitude = np.array(amplitude, np.float32, ndmin=2)
    receiver = np.c_[OFFSET, 0 * OFFSET][: len(amplitude)]
    return Traces(amplitude, 0, 0 * receiver, receiver, np.full(len(amplitude), delay))


def applied(name, value, amplitude, sampling=SAMPLING, delay=0.0):
    return Chain((step_class(name).parse(value),), sampling)(traces_of(amplitude, delay))[0]


def measured(name, amplitude):
    return step_class(name).measure(Sample(traces_of(amplitude), SAMPLING, "m"))[0]
