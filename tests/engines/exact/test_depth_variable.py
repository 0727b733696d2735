from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pytest

from dmopipe import DmopipeError
from dmopipe.engines.choice import make_engine
from dmopipe.engines.exact.rings import Rings
from dmopipe.engines.reference import sections
from dmopipe.geometry.classes import Classes
from dmopipe.geometry.grid import Grid
from dmopipe.geometry.sampling import Sampling
from dmopipe.geometry.traces import Traces
from dmopipe.geometry.window import Window
from dmopipe.operators.rays import Layers
from dmopipe.operators.trio import trace_trios
from dmopipe.processing.nmo import Moveout
from dmopipe.synthetic import Land, Line, Medium, Plane, Synthetic
from dmopipe.velocity.function import VelocityFunction
from tests.operators.media import FEET, blocky, picked
from tests.support import image_of, imaging_of, measure, relative_rms, whole_window

LINE = Synthetic(
    Line(160, 12.5, tuple(range(200, 2001, 200))),
    Medium(1500, 0.8),
    (Plane(1.1), Plane(1.45, 45), Plane(1.8, 75), Plane(2.2, 90)),
    Sampling(0.0, 0.004, 701),
)
LAND = Synthetic(
    Land((36, 36), 25.0, 1500.0, line_spacing=3, scatter=3.0),
    Medium(1800, 0.9),
    (Plane(0.85), Plane(1.15, 50, azimuth=30)),
    Sampling(0.6, 0.004, 251),
    frequency=18,
)


@cache
def image(survey, operator, engine="slice"):
    return image_of(survey, operator, engine)


def assert_true(found, peak=0.94, shift=0.5):
    assert peak < found.peak < 1.05, found
    assert abs(found.shift) < shift, found
    assert found.match > 0.99, found


def run_block(engine, window, survey):
    """Give the engine no more samples, and no more traces, than it says that it needs."""
    needed, grid = engine.recorded(window.samples), engine.imaging.grid
    ends = np.array([[window.rows[0], window.columns[0]], [window.rows[-1], window.columns[-1]]])

    def batches():
        for batch in survey.batches():
            bins = grid.to_bins(batch.midpoint)
            distance = np.hypot(*((bins - bins.clip(*ends)) * grid.spacing).T)
            within = distance <= engine.reach(window.samples, batch.offset)
            near = batch.take(np.flatnonzero(within & engine.may_touch(window, batch.source, batch.receiver)))
            amplitude = np.ascontiguousarray(near.amplitude[:, needed.start : needed.stop])
            yield Traces(amplitude, needed.start, near.source, near.receiver, near.delay)

    return engine.run(window, batches())


def part(cube, window):
    return cube[np.ix_(window.rows, window.columns)][..., window.samples]


@pytest.mark.parametrize("plane", LINE.events, ids=lambda plane: f"dip {plane.dip:g}")
def test_exact_stacks_every_dip_on_a_line(plane):
    assert_true(measure(LINE, plane, image(LINE, "exact")))


def test_squeezing_mends_most_of_what_the_ellipse_loses():
    for plane in LINE.events[1:]:
        assert measure(LINE, plane, image(LINE, "ellipse")).peak < 0.7
        assert measure(LINE, plane, image(LINE, "squeezed")).peak > 0.88


def test_shifted_flattens_far_offsets_that_the_hyperbola_does_not():
    plain, shifted = (measure(LINE, LINE.events[0], image(LINE, name)) for name in ("ellipse", "shifted"))
    assert abs(shifted.shift) < abs(plain.shift) / 2
    assert shifted.peak > 0.98 > plain.peak


def test_only_the_saddle_stacks_a_steep_plane_on_wide_azimuths():
    for plane in LAND.events:
        assert_true(measure(LAND, plane, image(LAND, "exact"), radius=60), peak=0.9, shift=0.6)
    assert measure(LAND, LAND.events[1], image(LAND, "squeezed"), radius=60).shift > 2


@pytest.mark.parametrize(
    ("survey", "window"),
    [
        (LINE, Window(range(1), range(70, 93), range(357, 471))),
        (LINE, Window(range(1), range(159, 160), range(590, 701))),
        (LAND, Window(range(14, 21), range(17), range(121, 146))),
    ],
)
def test_a_block_is_a_piece_of_the_whole_exact_image(survey, window):
    block = run_block(make_engine("slice", imaging_of(survey, "exact")), window, survey)
    assert relative_rms(block, part(image(survey, "exact"), window)) < 3e-5


def test_exact_tends_smoothly_to_the_ellipse():
    def difference(growth):
        survey = replace(LINE, medium=Medium(2500, growth), events=(Plane(1.0), Plane(1.5, 40)))
        return relative_rms(image_of(survey, "exact"), image_of(survey, "ellipse"))

    assert difference(0.0) < 1e-5
    assert difference(0.001) < 0.01 < difference(0.05)


def test_exact_gathers_are_flat():
    gathers = image_of(LINE, "exact", classes=Classes((0, 900, 1500, 2100)))
    for gather in range(3):
        assert_true(measure(LINE, LINE.events[2], gathers[:, :, gather]), peak=0.9, shift=1.0)


def test_exact_takes_traces_already_corrected_with_the_hyperbola():
    moveout, times = Moveout(imaging_of(LINE, "ellipse")), LINE.sampling.times()
    corrected = (replace(batch, amplitude=moveout.correct(batch, times)) for batch in LINE.batches())
    imaging = imaging_of(LINE, "exact", nmo_applied=True)
    stack = make_engine("slice", imaging).run(whole_window(imaging), corrected)
    for plane in LINE.events:
        assert_true(measure(LINE, plane, stack), peak=0.9)


@dataclass(frozen=True)
class Earth:
    velocity: VelocityFunction

    def function(self):
        return self.velocity


@dataclass(frozen=True)
class StraightEvent:
    """The reflector that is a straight line, rising to the east, on the zero-offset section of any v(z)."""

    time: float
    slope: float
    amplitude: float = 1.0

    def times(self, earth, source, receiver, heights=None):
        offsets, which = np.unique(np.abs(receiver - source)[:, 0].round(3), return_inverse=True)
        midpoints = (source + receiver)[:, 0] / 2
        emergence = np.linspace(-1, 1, 200) * (np.abs(midpoints).max() + offsets[-1] / 2)
        normal = self.time - self.slope * emergence
        trios = trace_trios(Layers.of(earth.velocity, 3), self.slope, normal, 0, offsets)
        times = np.empty(len(midpoints))
        for step, (recorded, updip) in enumerate(zip(trios.recorded.T, trios.updip.T, strict=True)):
            along, live = emergence - updip, np.isfinite(recorded)
            order = np.argsort(along[live])
            times[which == step] = np.interp(
                midpoints[which == step], along[live][order], recorded[live][order]
            )
        return times


@pytest.mark.parametrize(
    ("velocity", "unit"),
    [(blocky(), 1), (blocky(FEET), FEET), (picked(), 1)],
    ids=["layers", "feet", "picks"],
)
def test_exact_in_layers_reversals_and_coarse_picks(velocity, unit):
    layout = Line(120, 12.5 * unit, tuple(unit * np.arange(200, 1801, 200)))
    events = (StraightEvent(1.1, 0), StraightEvent(1.5, 4e-4 / unit), StraightEvent(1.9, 5e-4 / unit))
    survey = Synthetic(layout, Earth(velocity), events, Sampling(0.0, 0.004, 626))
    stack = image_of(survey, "exact")
    for event in events:
        assert_true(measure(survey, event, stack, radius=100 * unit), peak=0.9, shift=1.0)


def test_rings_add_up_to_one_and_stop_at_their_radius():
    rings, shape = Rings(Grid((0, 0), 90, (20, 30), (9, 9)), 150), (40, 48)
    spectra = rings.spectra(shape)
    np.testing.assert_allclose(spectra.sum(axis=1), 1, atol=1e-5)
    responses = np.fft.irfft2(spectra.reshape(40, 25, -1), shape, axes=(0, 1))
    rows, columns = (np.fft.fftfreq(size, 1 / size) for size in shape)
    outside = np.hypot(30 * rows[:, None], 20 * columns) >= rings.outer
    assert np.abs(responses[outside]).max() < 1e-7 < np.abs(responses[~outside]).max()


SHORT = replace(LINE, layout=Line(100, 12.5, (600, 1000, 1400)), sampling=Sampling(0.8, 0.004, 401))


@pytest.mark.parametrize(("operator", "medium"), [("exact", Medium(1500, 0.8)), ("ellipse", Medium(2200))])
def test_dip_decomposition_stacks_every_dip(operator, medium):
    survey = replace(SHORT, medium=medium, events=(Plane(1.1), Plane(1.45, 45), Plane(1.85, 65)))
    stack = image_of(survey, operator, "dip", fmax=60)
    for plane in survey.events:
        assert_true(measure(survey, plane, stack, radius=60), peak=0.95)


def test_dip_samples_slopes_as_artley_did():
    slopes = make_engine("dip", imaging_of(replace(SHORT, medium=Medium(2000)), fmax=50)).slopes(1400)
    steps, earliest = np.diff(slopes**2), 0.8
    np.testing.assert_allclose(steps, steps[0])
    assert 0.9 < steps[0] / (earliest / (700**2 * 50)) <= 1
    assert slopes[-1] == pytest.approx(2 / 2000)


def test_a_block_is_a_piece_of_the_whole_dip_image(monkeypatch):
    monkeypatch.setattr(sections, "_PANEL", 40)
    engine = make_engine("dip", imaging_of(SHORT, fmax=30))
    window = Window(range(1), range(35, 50), range(100, 200))
    whole = engine.run(whole_window(engine.imaging), SHORT.batches())
    assert relative_rms(run_block(engine, window, SHORT), part(whole, window)) < 1e-5


def test_dip_refuses_what_it_cannot_do():
    with pytest.raises(DmopipeError, match="2-D line, but the grid has 36 inlines; use --engine slice"):
        make_engine("dip", imaging_of(LAND))
    with pytest.raises(DmopipeError, match="--weight gardner"):
        make_engine("dip", imaging_of(SHORT, weight="gardner"))
