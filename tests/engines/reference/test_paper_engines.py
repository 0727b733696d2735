"""The pyramid, spiral and f-k engines, against exact planes and against the engines' contract."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from dmopipe import DmopipeError
from dmopipe.engines.choice import make_engine
from dmopipe.engines.reference.fk import LogStretchDmo
from dmopipe.geometry.classes import Classes
from dmopipe.geometry.sampling import Sampling
from dmopipe.geometry.window import Window
from dmopipe.synthetic import Land, Line, Medium, Plane, Synthetic
from tests.engines.impulses import BIN, SAMPLING, centred_imaging, wavelet
from tests.engines.reference.hale import fourier_dmo
from tests.support import image_of, imaging_of, measure, relative_rms, whole_window

SHORT = Sampling(0.0, 0.004, 300)
LINE = Synthetic(
    Line(96, 12.5, tuple(range(0, 1001, 100))), Medium(2500), (Plane(0.4), Plane(0.85, 30)), SHORT, 25
)
LAND = Synthetic(
    Land((24, 24), 20, 640, 4, scatter=4),
    Medium(3000),
    (Plane(0.4), Plane(0.65, 30, 40)),
    Sampling(0, 0.004, 220),
    azimuth=63,
)
GRADIENT = Synthetic(
    Line(128, 12.5, (600, 1000, 1400)), Medium(1500, 0.8), (Plane(1.5, 60),), Sampling(0.8, 0.004, 300)
)
SURVEYS = {"line": LINE, "land": LAND}
CASES = [(engine, "line") for engine in ("pyramid", "spiral", "fk")] + [
    ("pyramid", "land"),
    pytest.param("spiral", "land", marks=pytest.mark.slow),
]


@cache
def stack(engine, survey):
    return image_of(SURVEYS[survey], engine=engine)


@pytest.mark.parametrize(("engine", "survey"), CASES)
def test_planes_keep_their_time_peak_and_wavelet(engine, survey):
    for plane in SURVEYS[survey].events:
        found = measure(SURVEYS[survey], plane, stack(engine, survey), radius=70)
        assert 0.93 < found.peak < 1.05
        assert abs(found.shift) < 0.6
        assert found.match > 0.995


@pytest.mark.parametrize("engine", ["pyramid", "fk"])
def test_squeezing_restores_a_steep_plane_in_a_gradient(engine):
    plain, squeezed = (
        measure(GRADIENT, GRADIENT.events[0], image_of(GRADIENT, operator, engine))
        for operator in ("ellipse", "squeezed")
    )
    assert abs(squeezed.shift) < 2 and abs(plain.shift) > 5  # squeezing is an approximation
    assert 0.85 < squeezed.peak < 1.1


@pytest.mark.parametrize(("engine", "survey"), CASES)
def test_a_window_needs_only_what_the_engine_asks_for(engine, survey):
    synthetic, whole = SURVEYS[survey], stack(engine, survey)
    imaging, random = imaging_of(synthetic), np.random.default_rng(5)
    made = make_engine(engine, imaging)
    for samples in (range(105), range(101, 102), range(150, imaging.sampling.count)):
        rows, columns = (
            range(*np.sort(random.choice(size + 1, 2, replace=False))) for size in imaging.grid.shape
        )
        window = Window(rows, columns, samples)
        found = made.run(window, (within_reach(made, window, batch) for batch in synthetic.batches(700)))
        assert relative_rms(found, whole[np.ix_(rows, columns, [0], samples)]) < 1e-4


def within_reach(engine, window, batch):
    grid, recorded = engine.imaging.grid, engine.recorded(window.samples)
    centres = grid.to_map(np.array([(row, column) for row in window.rows for column in window.columns]))
    gap = np.linalg.norm(batch.midpoint[:, None] - centres, axis=-1).min(axis=1)
    near = batch.take(np.flatnonzero(gap <= engine.reach(window.samples, batch.offset)))
    return replace(near, amplitude=near.amplitude[:, recorded].copy(), first_sample=recorded.start)


@pytest.mark.parametrize("engine", ["pyramid", "spiral", "fk"])
def test_offset_classes_are_imaged_apart(engine):
    gathers = image_of(LINE, engine=engine, classes=Classes((0, 450, 850)))
    alone = replace(LINE, layout=replace(LINE.layout, offsets=(500, 600, 700, 800)))
    assert relative_rms(gathers[:, :, 1:], image_of(alone, engine=engine, max_offset=1000.0)) < 1e-4


@pytest.mark.parametrize("engine", ["pyramid", "spiral"])
def test_a_class_too_sparse_to_fill_its_bins_keeps_its_peak(engine):
    far = replace(LINE, layout=replace(LINE.layout, offsets=(1000,)), events=(Plane(0.8),))
    imaging, (traces,) = imaging_of(far), far.batches()
    image = make_engine(engine, imaging).run(whole_window(imaging), [traces.take(np.arange(0, 96, 2))])
    assert measure(far, far.events[0], image).peak == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("engine", ["pyramid", "spiral", "fk"])
def test_a_record_may_start_before_or_after_time_zero(engine):
    for start in (-0.1, 0.202):
        shifted = replace(LINE, sampling=replace(SHORT, start=start))
        found = measure(shifted, shifted.events[0], image_of(shifted, engine=engine))
        assert found.peak == pytest.approx(1, abs=0.03)
        assert abs(found.shift) < 0.3


@pytest.mark.parametrize("engine", ["pyramid", "spiral", "fk"])
@pytest.mark.parametrize(("weight", "limit"), [("black", 2), ("beasley", 3)])
def test_noise_is_not_boosted_at_the_ends_of_the_record(engine, weight, limit):
    """The first samples take the steep ends of the operator, where Beasley's weight is very large."""
    noisy = replace(LINE, events=(), noise=1.0)
    assert image_of(noisy, engine=engine, weight=weight).std(axis=1).max() < limit


@pytest.mark.parametrize("engine", ["pyramid", "spiral", "fk"])
def test_no_traces_give_zeros(engine):
    imaging = imaging_of(LINE)
    image = make_engine(engine, imaging).run(whole_window(imaging), [])
    assert image.shape == (1, 96, 1, 300) and image.dtype == np.float32 and not image.any()


def test_log_stretch_is_hales_integral():
    x = BIN * (np.arange(128) - 64)
    section = np.array([np.exp(-((at / 200) ** 2)) * wavelet(0.8 + 6e-4 * at) for at in x])
    found = LogStretchDmo(centred_imaging((1, 128), 800.0))(section, 400 / BIN)
    assert relative_rms(found, fourier_dmo(section, SAMPLING.times(), BIN, 400.0)) < 0.01
    assert relative_rms(found, section) > 1


def test_what_an_engine_cannot_do_is_refused():
    with pytest.raises(DmopipeError, match="2-D line"):
        make_engine("fk", imaging_of(LAND))
    with pytest.raises(DmopipeError, match="--engine spiral cannot apply --operator squeezed"):
        make_engine("spiral", imaging_of(GRADIENT, "squeezed"))
    with pytest.raises(DmopipeError, match="2,500 turns"):
        make_engine("spiral", imaging_of(LAND, max_offset=1e5))
