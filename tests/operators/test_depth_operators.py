import numpy as np
import pytest

from dmopipe import DmopipeError
from dmopipe.operators import make_operator
from dmopipe.operators.ellipse import Ellipse
from dmopipe.operators.mapping import ellipse_times, significance, squeezed_times, traced_times
from dmopipe.operators.residual import residual, sample_reflections
from dmopipe.operators.squeezed import AZIMUTHS, Squeezed
from dmopipe.velocity.function import VelocityFunction
from tests.operators.media import FEET, blocky, gradient, picked

TIMES = np.linspace(1.5, 3.5, 9)


def fitted(name, velocity, is_line=True, **options):
    return make_operator(name, velocity, **{"max_offset": 3000, "duration": 4, "is_line": is_line, **options})


def delays(operator, azimuths=(0.0,)):
    reflections = sample_reflections(operator.velocity, 3000, 4, np.array(azimuths), shifted=True)
    return residual(operator, reflections).delay_at(reflections.trios.slope)


@pytest.mark.parametrize("name", ["squeezed", "shifted", "exact"])
def test_every_operator_is_the_ellipse_in_constant_velocity(name):
    velocity, alpha = VelocityFunction.constant(2500), np.linspace(0, 0.95, 20)
    operator = fitted(name, velocity)
    np.testing.assert_allclose(operator.shift(alpha, 1.0), Ellipse(velocity).shift(alpha, 1.0), atol=1e-12)
    np.testing.assert_allclose([operator.gamma(TIMES), operator.heterogeneity(TIMES)], 1)
    assert operator.steepest_slope(1.0) == 2 / 2500


def test_the_ellipse_leaves_nothing_in_constant_velocity():
    assert np.nanmax(np.abs(delays(Ellipse(VelocityFunction.constant(2500)), AZIMUTHS))) < 1e-4


@pytest.mark.parametrize("velocity", [gradient(), gradient(2000, 0.3), picked()])
def test_the_fitted_squeeze_beats_the_papers_choices(velocity):
    def error(**options):
        return np.nanmean(np.log1p((delays(fitted("squeezed", velocity, **options)) / 0.003) ** 2))

    assert error() < min(error(squeeze=squeeze) for squeeze in (0.4, 0.6, 1.0))


def test_the_squeeze_goes_smoothly_to_one_with_the_gradient():
    squeezes = [fitted("squeezed", gradient(growth=growth)).squeeze for growth in (0.8, 0.2, 0.05, 0.002)]
    assert squeezes == sorted(squeezes)
    assert squeezes[0] < 0.5 and squeezes[-1] > 0.98


def test_the_fit_does_not_depend_on_the_unit_of_length():
    metres, feet = fitted("exact", blocky()), fitted("exact", blocky(FEET), max_offset=3000 * FEET)
    np.testing.assert_allclose(feet.gamma(TIMES), metres.gamma(TIMES), atol=0.01)


def test_the_3d_fit_leaves_a_delay_that_hardly_depends_on_azimuth():
    def spread(name):
        return np.nanmean(delays(fitted(name, gradient(), is_line=False), AZIMUTHS).std(axis=2))

    assert spread("exact") < min(0.002, spread("squeezed") / 4)


def test_gamma_gives_the_curvature_of_the_traced_operator():
    velocity, slope, offset = gradient(), 6e-5, 300
    flat, dipping = traced_times(velocity, TIMES, np.array([0, slope]), offset)
    curvature = (dipping**2 - flat**2) / (slope * offset / 2) ** 2
    np.testing.assert_allclose(curvature, velocity.gamma(TIMES), rtol=0.02)


def test_the_shifted_hyperbola_takes_most_of_the_error_of_flat_events():
    plain, shifted = (
        traced_times(gradient(), TIMES, np.zeros(1), 3000, shifted=shifted)[0] - TIMES
        for shifted in (False, True)
    )
    assert np.interp(2.4, TIMES, plain) == pytest.approx(0.0052, abs=3e-4)
    assert (np.abs(shifted) < plain / 3).all()


def test_castles_stretch_is_the_logarithm_of_the_shifted_time():
    expected = 0.8 * TIMES / np.sinh(0.8 * TIMES)  # since S = (k t / 2) coth(k t / 2)
    np.testing.assert_allclose(fitted("shifted", gradient()).gamma(TIMES), expected, atol=2e-3)


def test_significance_counts_half_cycles_between_the_two_mappings():
    operator = Squeezed(gradient(), 0.6)
    times = np.array([2.4])
    assert ellipse_times(times, 7e-4, 3000) == pytest.approx(2.61964, abs=1e-5)
    assert squeezed_times(operator, times, 7e-4, 3000) == pytest.approx(2.57534, abs=1e-4)
    assert significance(operator, times, slope=7e-4, offset=3000, frequency=30) == pytest.approx(
        2.66, abs=0.01
    )


@pytest.mark.parametrize(
    ("name", "squeeze", "words"),
    [
        ("saddle", None, "--operator is 'saddle'; choose one of"),
        ("squeezed", 0.0, "--squeeze is 0"),
        ("squeezed", 1.4, "--squeeze is 1.4"),
        ("squeezed", np.nan, "--squeeze is nan"),
        ("exact", 0.6, "means nothing to --operator exact"),
    ],
)
def test_bad_choices_are_refused(name, squeeze, words):
    with pytest.raises(DmopipeError, match=words):
        fitted(name, gradient(), squeeze=squeeze)
