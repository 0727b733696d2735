"""Blondel's three rules for an integral DMO, applied to the default engine."""

from dataclasses import replace

import numpy as np
import pytest

from dmopipe.engines.choice import make_engine
from dmopipe.geometry.classes import Classes
from dmopipe.geometry.sampling import Sampling
from dmopipe.synthetic import Line, Medium, Plane, Synthetic
from tests.engines.impulses import BIN, SAMPLING, centred_imaging, impulse_response, wavelet
from tests.engines.reference.hale import fourier_dmo
from tests.support import imaging_of, measure, whole_window


def test_rule_1_the_impulse_response_is_the_fourier_one():
    """Out to a dip of 45 degrees, every trace has its amplitude within 5 % and correlates to 0.99."""
    section, half_offset = np.zeros((241, SAMPLING.count)), 600.0
    section[120] = wavelet(frequency=15.0)
    expected = fourier_dmo(section, SAMPLING.times(), BIN, half_offset)
    found = impulse_response("slice", centred_imaging((1, 241), 2 * half_offset), wavelet(frequency=15.0))[0]
    alpha = BIN * np.abs(np.arange(241) - 120) / half_offset
    near = alpha <= 0.39  # where the slope, α / (h √(1 − α²)), is 2 sin 45° / v
    found, expected = found[near], expected[near]
    sizes = np.linalg.norm(found, axis=1), np.linalg.norm(expected, axis=1)
    np.testing.assert_allclose(*sizes, rtol=0.05)
    assert ((found * expected).sum(axis=1) / sizes[0] / sizes[1]).min() > 0.99


@pytest.mark.parametrize("offset", [0.0, 30.0, 300.0, 1000.0])
def test_rule_2_flat_events_keep_their_amplitude_and_phase(offset):
    """The response summed over midpoints is the input: to 3 % of the peak over each wavelet, and with no
    precursor above 10 %."""
    trace = wavelet(0.6) - wavelet(1.0)
    imaging = centred_imaging((1, 141), offset, stretch_mute=1.5)
    error = impulse_response("slice", imaging, trace).sum(axis=(0, 1)) - trace
    assert np.abs(error[np.abs(trace) > 0.01]).max() < 0.03
    assert np.abs(error).max() < 0.1


def test_rule_3_every_dip_keeps_its_amplitude_at_every_offset():
    """Reflectivity that doubles with offset is kept within 6 % at Blondel's dips, and 10 % at 45°."""
    offsets, gains = (200, 700, 1200), (1.0, 1.5, 2.0)
    planes = (Plane(0.7), Plane(0.95, 15), Plane(1.25, 30), Plane(1.6, 45))
    line = Synthetic(Line(128, 12.5, offsets), Medium(2500), planes, Sampling(0.0, 0.004, 520))
    imaging = imaging_of(line, classes=Classes((0, 450, 950, 1300)))
    batches = (
        replace(
            batch, amplitude=batch.amplitude * np.interp(batch.offset, offsets, gains).astype("f4")[:, None]
        )
        for batch in line.batches()
    )
    gathers = make_engine("slice", imaging).run(whole_window(imaging), batches)
    peaks = [[measure(line, plane, gathers[:, :, n]).peak for n in range(3)] for plane in planes]
    np.testing.assert_allclose(peaks[:3], [gains] * 3, rtol=0.06)
    np.testing.assert_allclose(peaks[3], gains, rtol=0.1)
