"""Effective and interval eta, and the moveout that they give."""

import pickle

import numpy as np
import pytest

from dmopipe.synthetic import Medium, Plane
from dmopipe.velocity.field import VelocityField
from dmopipe.velocity.function import VelocityFunction
from dmopipe.velocity.moveout import moveout, reach

TIMES = np.arange(0.5, 3.1, 0.5)
GRADIENT = VelocityFunction.from_depth([0, 2e4], [1500, 1500 + 0.8 * 2e4])


def test_effective_eta_of_a_gradient_takes_in_its_heterogeneity():
    heterogeneity = 0.4 * TIMES / np.tanh(0.4 * TIMES)
    assert GRADIENT.with_eta(0.15).eta(TIMES) == pytest.approx((2.2 * heterogeneity - 1) / 8, abs=1e-5)


def test_effective_eta_of_two_layers():
    layers = VelocityFunction.from_interval([0, 1, 1], [2000, 2000, 3000]).with_eta([0, 0, 0.2])
    assert layers.eta([1, 2]) == pytest.approx([0, ((16 + 81 * 2.6) / 2 / 6.5**2 - 1) / 8], abs=1e-6)


def test_effective_picks_are_honoured_and_give_back_the_interval_eta():
    rock, rows = GRADIENT.with_eta([0.05, 0.3]), np.arange(0, 4.1, 0.2)
    picks = VelocityFunction.from_rms(rows, rock.rms(rows)).with_eta(rock.eta(rows))
    assert picks.eta(rows) == pytest.approx(rock.eta(rows), abs=1e-12)
    assert picks.interval_eta(TIMES) == pytest.approx(rock.interval_eta(TIMES), abs=0.004)


@pytest.mark.parametrize(("eta", "error"), [(-0.15, 6e-4), (0.15, 2e-4), (0.5, 4e-3)])
def test_moveout_is_true_to_three_times_the_depth(eta, error):
    half = np.outer(np.linspace(0, 1500, 16), (1, 0))
    true = Plane(1.0).times(Medium(2000, eta=eta), -half, half)
    assert moveout(1.0, 2 * half[:, 0], 2000, 1.0, eta) == pytest.approx(true, abs=error)


@pytest.mark.parametrize("eta", [-0.2, 0.0, 0.4])
def test_reach_is_where_the_stretch_is_reached(eta):
    assert moveout(1.0, reach(1.5, np.array(1.2), eta), 1.0, 1.2, eta) == pytest.approx(1.5, abs=1e-4)


def test_eta_changes_the_identity_of_a_function_only_where_there_is_one():
    plain = VelocityFunction.constant(2500)
    assert repr(plain) == "VelocityFunction(times=(0.0,), velocities=(2500.0,), form='rms')"
    shale = pickle.loads(pickle.dumps(plain.with_eta(0.1)))
    assert len({repr(plain), repr(shale), repr(plain.with_eta(0.2))}) == 3 and not shale.is_constant
    assert VelocityField.uniform(shale).with_eta(0) == VelocityField.uniform(plain)


def test_eta_is_linear_between_places():
    functions = [VelocityFunction.constant(2500).with_eta(eta) for eta in (0.0, 0.2)]
    field = VelocityField.at(np.array([(0, 0), (1000, 0)]), functions)
    assert field.eta(np.array([(250.0, 0)]), TIMES) == pytest.approx(0.05)
    assert field.reference.eta(TIMES) == pytest.approx(0.1)
    assert np.ravel(field.eta_range([1.0])) == pytest.approx([0, 0.2])
