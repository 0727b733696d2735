import numpy as np
import pytest

from dmopipe import DmopipeError
from dmopipe.velocity.function import VelocityFunction
from dmopipe.view.plots.operators import draw_operators
from tests.operators.media import gradient


def test_the_picture_shows_the_operators_the_saddle_and_what_each_is_worth():
    curves, saddle, cycles, _ = draw_operators(gradient(), time=2.4, offset=3000, units="ft").axes
    lines = {line.get_label().partition(",")[0]: line for line in curves.lines}
    assert set(lines) == {"ellipse", "shifted", "squeezed", "exact"}
    assert lines["exact"].get_xdata().max() == pytest.approx(530, abs=3)
    assert lines["squeezed"].get_ydata().max() == pytest.approx(2.4052, abs=1e-3)
    assert curves.yaxis_inverted() and curves.get_xlabel().endswith("(ft)")
    assert saddle.collections[0].get_offsets()[:, 1].max() > 400
    assert np.nanmax(cycles.lines[0].get_xdata()) > 1


def test_nothing_is_significant_in_constant_velocity():
    cycles = draw_operators(VelocityFunction.constant(2500), time=1.5, offset=2000).axes[2]
    assert max(np.nanmax(line.get_xdata()) for line in cycles.lines[:3]) < 0.02


@pytest.mark.parametrize(("time", "offset", "words"), [(0, 1000, "time is 0"), (2, -5, "offset is -5")])
def test_bad_choices_are_refused(time, offset, words):
    with pytest.raises(DmopipeError, match=words):
        draw_operators(gradient(), time=time, offset=offset)


def test_the_picture_shows_what_ignoring_eta_does():
    figure = draw_operators(VelocityFunction.constant(2500).with_eta(0.15), time=1.4, offset=2000)
    curves, _, _, lateness, _ = figure.axes
    assert "exact without eta" in {line.get_label() for line in curves.lines}
    flat, *_, steep = (line.get_ydata()[-1] for line in lateness.lines)
    # Alkhalifah and Tsvankin's moveout, which is a little too early.
    assert flat == pytest.approx(1e3 * (np.sqrt(1.96 - 0.3 * 0.64**2 / (1.96 + 1.3 * 0.64)) - 1.4), rel=0.1)
    assert steep < 3 * flat
