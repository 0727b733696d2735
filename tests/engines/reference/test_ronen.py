"""Slope-sensitive DMO."""

import numpy as np
import pytest

import dmopipe
from dmopipe.engines.reference.ronen import composite
from tests.engines.reference import aliased


@pytest.mark.parametrize("order", [0, 1, 2, 3])
@pytest.mark.parametrize("cycles", [0, 3, 10, 16, 22])
def test_the_composite_keeps_a_wave_and_scales_its_alias(order, cycles):
    """32 midpoints 10 apart, so Nyquist is 16 cycles. The alias is scaled as in Ronen's eq. 11."""
    k, x = 2 * np.pi * cycles / 320, 10.0 * np.arange(32)
    fields = [((1j * k) ** j * np.exp(1j * (k * x + 0.4))).real[:, None] for j in range(order + 1)]
    fine = 5.0 * np.arange(64)
    alias = 2 * np.pi / 10 - k
    share = np.sin(min(alias * 10, np.pi) / 2) ** 2 / 2
    scale = (1 - share * (2 * np.pi / 10) / alias) ** order
    expected = np.cos(k * fine + 0.4) + scale * np.cos(-alias * fine + 0.4)
    np.testing.assert_allclose(composite(fields, 10.0, 2, 64)[:, 0], expected, atol=1e-5)


def test_one_derivative_lowers_the_nyquist_noise_by_10_db():
    offsets = aliased.even_squares(16)
    truth = aliased.unaliased(offsets)
    plain, first = (aliased.noise(aliased.stack(offsets, order), truth, band=0.2) for order in (0, 1))
    assert first < plain - 10


def test_a_flat_event_keeps_its_peak_on_the_fine_grid():
    times, offsets = 0.004 * np.arange(250), np.linspace(600, 1200, 4)
    flat = np.exp(-(((times - 0.6) / 0.02) ** 2)) * np.ones((4, 60, 1))
    stack = dmopipe.slope_dmo(
        flat, 0 * flat, offsets=offsets, bin=40, interval=0.004, velocity=4000, refine=3, nmo_applied=True
    )
    assert stack.sizes == {"x": 178, "time": 250} and stack.x[-1] == 59 * 40
    assert stack.sel(time=0.6, x=slice(1000, 1400)).mean() == pytest.approx(1, abs=0.02)


GOOD = {"offsets": [100, 200], "bin": 25, "interval": 0.004, "velocity": 2000}
ONES = np.ones((2, 8, 50))


@pytest.mark.parametrize(
    ("fields", "changes", "words"),
    [
        ([ONES[0]], {}, r"shape \(8, 50\)"),
        ([ONES, ONES[:, 1:]], {}, "derivative 1 has shape"),
        ([ONES, ONES * np.nan], {}, "derivative 1 holds NaN"),
        ([ONES * 1j], {}, "real numbers"),
        ([ONES], {"offsets": [100]}, "one for each"),
        ([ONES], {"offsets": [100, 1e9]}, "none over"),
        ([ONES], {"interval": 4}, "give seconds"),
        ([ONES], {"refine": 1.5}, "whole number"),
        ([ONES], {"bin": -1}, "bin is -1"),
        ([ONES], {"velocity": -5}, "velocity"),
    ],
)
def test_bad_input_is_named(fields, changes, words):
    with pytest.raises(dmopipe.DmopipeError, match=words):
        dmopipe.slope_dmo(*fields, **GOOD | changes)
