from dataclasses import replace

import numpy as np
import pytest
import segyio
from scipy.optimize import minimize

import dmopipe
from dmopipe.geometry.sampling import Sampling
from dmopipe.synthetic import FieldNoise, Land, Medium, NearSurface, Plane, Synthetic

FINE = Sampling(0.0, 0.001, 1201)
LAND = Land((6, 8), max_planned_offset=500, scatter=2)
QUIET = FieldNoise(first_breaks=0, ground_roll=0, hum=0, background=0, spiked=0)
PLACES = np.random.default_rng(0).uniform(0, 30_000, (4000, 2))


@pytest.mark.parametrize("medium", [Medium(2400), Medium(1800, 0.7)])
def test_a_reflection_between_hills_takes_the_least_time(medium):
    source, receiver, heights = np.array([[-300.0, 50]]), np.array([[450.0, -220]]), np.array([[60.0], [-35]])
    slope = np.tan(np.radians(25))

    def least(depth, ends, heights):
        def path(xy):
            legs = zip(ends, heights, strict=True)
            return sum(
                medium.one_way(np.hypot(*(xy - end[0])), depth + slope * xy[0], up) for end, up in legs
            )

        return minimize(path, (0, 0), method="Nelder-Mead", options={"fatol": 1e-10}).fun

    plane = Plane(least(900, np.zeros((2, 1, 2)), (0, 0)), dip=25)
    expected = least(900, (source, receiver), heights[:, 0])
    assert plane.times(medium, source, receiver, heights)[0] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("depth", [0, 18])
def test_the_true_statics_and_gains_restore_a_flat_event(depth):
    surface = NearSurface(hills=60, weathering=0.005, shot_depth=depth, coupling=0.3, reversed=0.2)
    survey = Synthetic(LAND, Medium(2000, 0.4), (Plane(0.8),), FINE, surface=surface)
    source, receiver = PLACES[:200], PLACES[:200] + 3
    gain = survey.surface.gain(source, "source") * survey.surface.gain(receiver, "receiver")
    traces = survey.record(source, receiver).amplitude / gain[:, None]
    static = survey.surface.static(source, "source", survey.medium) + survey.surface.static(
        receiver, "receiver", survey.medium
    )
    assert static.std() > 0.01 and 20 < (gain < 0).sum() < 60
    assert traces.argmax(axis=1) * 0.001 + static == pytest.approx(0.8, abs=0.0006)
    assert traces.max(axis=1) == pytest.approx(1, abs=0.01)


def test_hills_and_weathering_have_the_sizes_asked_for():
    surface = NearSurface(hills=60, weathering=0.005)
    assert surface.elevation(PLACES).std() == pytest.approx(15, rel=0.1)
    assert surface.delay(PLACES, "receiver").std() == pytest.approx(0.005, rel=0.1)
    assert np.abs(surface.elevation(PLACES + 7) - surface.elevation(PLACES)).max() < 3


def test_headers_give_the_true_static_of_a_buried_shot(tmp_path):
    flags = {"hills": 50, "weathering": 0.004, "shot_depth": 12}
    dmopipe.synth(tmp_path / "a.sgy", inlines=4, crosslines=4, max_offset=400, duration=0.2, **flags)
    with segyio.open(tmp_path / "a.sgy", ignore_geometry=True) as file:
        read = {byte: file.attributes(byte)[:] for byte in (41, 45, 49, 69, 73, 77, 81, 85, 95)}
    surface, medium = NearSurface(**flags), Medium(2500)
    source, receiver = (np.stack([read[byte], read[byte + 4]], axis=1) / 100 for byte in (73, 81))
    assert set(read[69]) == {-100} and read[41] / 100 == pytest.approx(surface.elevation(receiver))
    static = (250 - (read[45] - read[49]) / 100) / 2500
    assert static == pytest.approx(surface.static(source, "source", medium))
    assert static - read[95] / 1000 == pytest.approx(surface.static(source, "receiver", medium), abs=0.00051)
    assert read[95].min() >= 12 / 2.5 - 0.5


def test_a_raw_trace_does_not_depend_on_its_batch():
    surface = NearSurface(40, 0.004, coupling=0.2, reversed=0.1)
    survey = Synthetic(LAND, Medium(2500), (Plane(0.8),), surface=surface, spreading=True, field=FieldNoise())
    source, receiver = survey.positions()
    whole = survey.record(source, receiver).amplitude
    np.testing.assert_allclose(survey.record(source[::-3], receiver[::-3]).amplitude, whole[::-3], atol=1e-5)


def test_reflections_spread_as_one_over_time():
    survey = Synthetic(LAND, Medium(2500), (Plane(0.25), Plane(1.0)), FINE, spreading=True)
    assert survey.record(PLACES[:1], PLACES[:1]).amplitude[0, [250, 1000]] == pytest.approx([4, 1], rel=1e-4)


def test_ground_roll_keeps_to_its_cone_with_the_long_waves_first():
    survey = Synthetic(LAND, Medium(2500), (), Sampling(0, 0.004, 751), field=replace(QUIET, ground_roll=25))
    offsets = np.array([[100.0, 0], [600, 0], [2000, 0], [9000, 0]])
    near, far, late, beyond = survey.record(0 * offsets, offsets).amplitude
    times, frequencies = survey.sampling.times(), np.fft.rfftfreq(751, 0.004)
    assert np.abs(near).max() == pytest.approx(25, rel=0.01) and not beyond.any()
    assert np.abs(far[times < 600 / 750]).max() < 0.01 * np.abs(far).max()
    assert np.abs(late[times < 2]).max() < 1e-4 * 25  # nothing wraps around
    middle = times[np.abs(far).argmax()]
    head, tail = (
        frequencies[np.abs(np.fft.rfft(far * part)).argmax()] for part in (times < middle, times > middle)
    )
    assert 3 < head < tail - 1 < 15


def test_hum_belongs_to_receivers_and_spikes_to_traces():
    def record(**noise):
        survey = Synthetic(LAND, Medium(2500), (), Sampling(0, 0.004, 250), field=replace(QUIET, **noise))
        return survey.record(PLACES, np.tile(PLACES[:2000], (2, 1))).amplitude

    spectra = np.abs(np.fft.rfft(record(hum=2, hum_frequency=60)))
    assert (spectra[:, 60] > 1).mean() == pytest.approx(0.15, abs=0.03)
    assert spectra[:2000, 60] == pytest.approx(spectra[2000:, 60], rel=1e-3)
    assert np.delete(spectra, 60, axis=1).max() < 0.01  # 180 Hz is not folded back
    assert np.bincount(np.count_nonzero(record(spiked=0.1), axis=1)) == pytest.approx([3600, 400], abs=60)


@pytest.mark.parametrize("options", [{"hills": -1}, {"hills": 900, "gradient": 2}, {"weathering": 8}])
def test_an_impossible_near_surface_is_refused(tmp_path, options):
    with pytest.raises(dmopipe.DmopipeError, match=f"^{next(iter(options))} is"):
        dmopipe.synth(tmp_path / "a.sgy", **options)
