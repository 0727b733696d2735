import numpy as np
import pytest

from dmopipe.kernels.mixing import Rows, inner
from dmopipe.kernels.simd import aligned_zeros
from dmopipe.kernels.sinc import resample


@pytest.mark.parametrize("fraction_of_nyquist", np.linspace(0, 0.8, 9))
def test_interpolation_errs_by_at_most_one_and_a_half_percent_in_the_passband(fraction_of_nyquist):
    positions = np.random.default_rng(0).uniform(10, 90, 500)
    tone = np.cos(np.pi * fraction_of_nyquist * np.arange(100) + 0.3)
    found = resample(tone[None], positions)[0]
    assert np.abs(found - np.cos(np.pi * fraction_of_nyquist * positions + 0.3)).max() < 0.015


def test_interpolation_keeps_whole_samples_and_sees_zeros_beyond_the_ends():
    data = np.random.default_rng(1).standard_normal((3, 21), dtype="f4")
    positions = np.r_[-1e9, -9, np.arange(21), 29, 1e9, np.nan]
    expected = np.pad(data, ((0, 0), (2, 3)))
    np.testing.assert_allclose(resample(data, positions), expected, atol=1e-6)
    np.testing.assert_allclose(resample(data, np.tile(positions, (3, 1))), expected, atol=1e-6)


@pytest.mark.parametrize("held", [2, 4])
def test_mixing_row_by_row_is_a_convolution_inside_the_array(held):
    expected = values = np.random.default_rng(2).standard_normal((14, 9, 11), dtype="f4")
    for axis in (0, 1):
        expected = np.apply_along_axis(np.convolve, axis, expected, np.array([1, 2, 3, 2, 1]) / 9, "valid")
    rows, found = Rows(held, values.shape[1:]), []
    for row in values:
        rows.add()[:] = row
        if rows.is_full:
            found.append(rows.mixed((3, 2, 1)))
    np.testing.assert_allclose(found, inner(expected, held - 2), atol=1e-6)


def test_arrays_start_on_a_cache_line():
    assert {aligned_zeros(3, size).ctypes.data % 64 for size in range(1, 20)} == {0}
