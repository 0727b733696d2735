"""The default engine against closed forms, and against itself under other plans."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from dmopipe.engines.slices.engine import SliceEngine
from dmopipe.geometry.classes import Classes
from dmopipe.geometry.sampling import Sampling
from dmopipe.geometry.traces import Traces
from dmopipe.geometry.window import Window
from dmopipe.synthetic import Land, Line, Medium, Plane, Synthetic
from tests.support import bin_centres, image_of, imaging_of, measure, relative_rms, whole_window

PLANES = (Plane(0.5, 0), Plane(0.9, 25), Plane(1.3, 50, 270), Plane(1.7, 70))
LINE = Synthetic(Line(200, 10.0, tuple(range(40, 1401, 40))), Medium(2200), PLANES, frequency=22, azimuth=90)
LAND = Synthetic(
    Land((52, 52), 20.0, 1100, 3, scatter=3.0),
    Medium(2800),
    (Plane(0.45, 0), Plane(0.75, 30, 10), Plane(1.05, 55, 130)),
    Sampling(0, 0.004, 351),
    azimuth=33,
)


def run(imaging, batches, window=None):
    return SliceEngine(imaging).run(window or whole_window(imaging), batches)


def moved(synthetic, east):
    source, receiver = synthetic.positions()
    return [synthetic.record(source + np.array([east, 0]), receiver + np.array([east, 0]))]


@pytest.mark.parametrize("misalignment", [0.0, 2.7, 5.0])
def test_planes_on_a_line_keep_their_time_and_peak_wherever_the_midpoints_fall(misalignment):
    image = run(imaging_of(LINE), moved(LINE, misalignment))
    for plane in PLANES:
        found = measure(LINE, plane, image)
        assert found.peak == pytest.approx(1, abs=0.03)
        assert abs(found.shift) < 0.3 and found.match > 0.998 and found.scatter < 0.01


def test_planes_of_any_strike_stack_on_a_land_survey():
    image = image_of(LAND)
    for plane in LAND.events:
        found = measure(LAND, plane, image)
        assert found.peak == pytest.approx(1, abs=0.05)
        assert abs(found.shift) < 0.5 and found.match > 0.995 and found.scatter < 0.04
    assert measure(LAND, LAND.events[2], image_of(LAND, "none")).peak < 0.7


def test_each_offset_class_holds_the_planes():
    image = image_of(LINE, classes=Classes((0, 300, 600, 900)))
    for gather in range(3):
        for plane in PLANES[1:]:
            found = measure(LINE, plane, image[:, :, gather])
            assert found.peak == pytest.approx(1, abs=0.06) and abs(found.shift) < 0.5


@pytest.mark.parametrize("azimuth", [0, 20, 45, 100, 163])
def test_an_impulse_spreads_on_the_ellipse_along_its_own_azimuth(azimuth):
    land = replace(LAND, layout=Land((61, 61), 20.0, 1600), events=(Plane(1.0, 0),))
    along = np.array([np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))])
    image = run(
        imaging_of(land), [land.record(land.centre - 800 * along[None], land.centre + 800 * along[None])]
    )
    energy = image[:, :, 0] ** 2
    x, y = ((bin_centres(land.grid) - land.centre) @ axis for axis in (along, along[::-1] * (1, -1)))
    assert energy[np.abs(y) > 30].sum() < 0.01 * energy.sum()
    on = (np.abs(y) < 7) & (np.abs(x) < 350)
    centroid = energy[on] @ land.sampling.times() / energy[on].sum(axis=1)
    np.testing.assert_allclose(centroid, np.sqrt(1 - (x[on] / 800) ** 2), atol=0.006)


def band_limited_noise(shape, seed, low=0.06, high=0.75):
    spectrum = np.fft.rfft(np.random.default_rng(seed).standard_normal(shape))
    frequency = np.linspace(0, 1, spectrum.shape[-1])
    return np.fft.irfft(spectrum * ((frequency > low) & (frequency < high)), shape[-1]).astype("f4")


@pytest.mark.parametrize("start", [0.0, 1.5, -0.1])
@pytest.mark.parametrize("rows", [1, 6])
def test_zero_offset_traces_pass_unchanged_to_the_ends_and_the_edges(start, rows):
    synthetic = replace(LINE, layout=Land((rows, 7), 20.0), sampling=Sampling(start, 0.004, 400))
    xy = bin_centres(synthetic.grid).reshape(-1, 2)
    data = band_limited_noise((len(xy), 400), 3)
    image = run(imaging_of(synthetic), [Traces(data, 0, xy, xy, np.zeros(len(xy)))]).reshape(data.shape)
    assert relative_rms(image, data) < 0.045
    assert relative_rms(image[:, [0, -1]], data[:, [0, -1]]) < 0.25


@pytest.mark.parametrize(("fmax", "frequency", "gain"), [(None, 100, 1), (40, 40, 1), (40, 95, 0)])
def test_the_passband(fmax, frequency, gain):
    line = replace(LINE, layout=Line(5, 10.0, (0,)), sampling=Sampling(0, 0.004, 900))
    traces = line.record(*line.positions())
    traces.amplitude[:] = np.cos(2 * np.pi * frequency * line.sampling.times())
    image = run(imaging_of(line, fmax=fmax), [traces])[0, 2, 0, 50:850].reshape(-1, 50)
    np.testing.assert_allclose(np.sqrt(2 * (image**2).mean(axis=1)), gain, atol=0.06)


def test_flat_events_keep_unit_peak_in_the_mute_to_the_edges_and_at_the_end_of_the_record():
    line = replace(LINE, events=tuple(Plane(time, 0) for time in (0.12, 0.3, 0.5, 1.2, 1.92)))
    image = image_of(line)[0, :, 0]
    np.testing.assert_allclose(image[:, [75, 125, 300]], 1, atol=0.035)
    # These two wavelets are cut by the mute and by the end of the record on most of their traces.
    np.testing.assert_allclose(image[:, [30, 480]], 1, atol=0.07)


@pytest.mark.parametrize("synthetic", [LINE, LAND], ids=["line", "land"])
def test_a_flat_event_stays_level_around_a_hole_and_noise_stays_down_inside_it(synthetic):
    flat = replace(synthetic, events=(Plane(1.0, 0),))
    source, receiver = flat.positions()
    local = (source + receiver) / 2 - flat.centre
    thinned = (local[:, 0] > 200) & (np.random.default_rng(4).random(len(local)) < 0.35)
    kept = (np.hypot(*local.T) > 130) & ~thinned
    bins = flat.grid.nearest((source + receiver)[kept] / 2)
    fold = np.histogram2d(*bins.T, [np.arange(size + 1) for size in flat.grid.shape])[0]

    image = run(imaging_of(flat), [flat.record(source[kept], receiver[kept])])[:, :, 0]
    errors = np.abs(image[fold >= np.quantile(fold, 0.75) / 2, 250] - 1)
    assert errors.max() < 0.05

    noisy = replace(flat, events=(), noise=1.0)
    level = run(imaging_of(flat), [noisy.record(source[kept], receiver[kept])])[:, :, 0, 150:330].std(axis=-1)
    assert level.max() < 3 * np.median(level)


def cut_to(engine, window, traces):
    """No more than the engine says that it needs."""
    corners = np.array([[window.rows[0], window.columns[0]], [window.rows[-1], window.columns[-1]]])
    bins = engine.imaging.grid.to_bins(traces.midpoint)
    distance = np.hypot(*((bins - np.clip(bins, *corners)) * engine.imaging.grid.spacing).T)
    within = distance <= engine.reach(window.samples, traces.offset)
    near = traces.take(np.flatnonzero(within & engine.may_touch(window, traces.source, traces.receiver)))
    samples = engine.recorded(window.samples)
    return replace(
        near, amplitude=near.amplitude[:, samples.start : samples.stop], first_sample=samples.start
    )


@pytest.mark.parametrize("seed", range(6))
def test_no_window_shows_its_edges(seed):
    random = np.random.default_rng(seed)
    layout = (
        Line(90, 10.0, tuple(range(0, 1401, 70))) if seed % 2 else Land((30, 34), 20.0, 900, 4, 0.8 * seed)
    )
    sampling = Sampling(0.3 * (seed // 4), 0.004, 330)
    synthetic = replace(
        LAND, layout=layout, medium=Medium(1800, 0.3 * (seed % 3)), sampling=sampling, noise=1.0
    )
    imaging = imaging_of(synthetic, "squeezed", classes=Classes((0, 500, 1500) if seed == 2 else ()))
    engine, traces = SliceEngine(imaging), synthetic.record(*synthetic.positions())
    whole = engine.run(whole_window(imaging), [traces])
    for _ in range(5):
        ends = [np.sort(random.choice(size + 1, 2, replace=False)) for size in (*imaging.grid.shape, 330)]
        window, (rows, columns, samples) = (
            Window(*(range(*end) for end in ends)),
            (slice(*end) for end in ends),
        )
        cut = cut_to(engine, window, traces)
        part = engine.run(
            window, [cut.take(half) for half in np.array_split(random.permutation(len(cut)), 2)]
        )
        assert np.abs(part - whole[rows, columns, :, samples]).max() < 1e-4 * np.abs(whole).max()


def test_statics_that_push_traces_past_the_record_show_no_edges():
    line = replace(LINE, layout=Line(30, 10.0, (0, 100)), sampling=Sampling(0.3, 0.001, 60), noise=1.0)
    traces = line.record(*line.positions())
    traces = replace(traces, delay=np.random.default_rng(5).uniform(-0.04, 0.04, len(traces)))
    imaging = imaging_of(line, max_delay=0.04)
    whole = run(imaging, [traces])
    for first in range(3, 60, 7):
        part = run(imaging, [traces], Window(range(1), range(30), range(first, 60)))
        assert relative_rms(part, whole[..., first:]) < 1e-4


def test_source_and_receiver_may_trade_places():
    line = replace(LINE, layout=Line(60), noise=1.0)
    (traces,) = moved(line, 1.3)
    swapped = replace(traces, source=traces.receiver, receiver=traces.source)
    assert relative_rms(run(imaging_of(line), [swapped]), run(imaging_of(line), [traces])) < 1e-3


def test_a_block_with_no_traces_is_zero():
    assert not run(imaging_of(LAND), [], Window(range(3), range(2), range(40, 41))).any()


@pytest.mark.slow
@pytest.mark.parametrize("features", ["", "+avx,+avx2,+fma"], ids=["sse2", "avx2"])
def test_the_kernels_give_the_same_image_on_narrower_vectors(features, tmp_path):
    if os.uname().machine != "x86_64":
        pytest.skip("names x86 features")
    script = (
        "import sys, numpy; from tests.engines.slices.test_slices import LAND, image_of; "
        "numpy.save(sys.argv[1], image_of(LAND))"
    )
    cpu = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": features, "NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", script, tmp_path / "image.npy"], env=os.environ | cpu, check=True)
    assert relative_rms(np.load(tmp_path / "image.npy"), image_of(LAND)) < 1e-3


@pytest.mark.parametrize(("time", "dip"), [(0.5, 20), (0.7, 40), (0.9, 55), (1.0, 70)])
def test_dipping_planes_keep_unit_peak_where_the_mute_thins_the_fold(time, dip):
    line = replace(LINE, layout=Line(240, 10.0, tuple(range(40, 3001, 40))), events=(Plane(time, dip),))
    assert measure(line, line.events[0], image_of(line), radius=30).peak == pytest.approx(1, abs=0.06)


def test_nothing_is_lifted_above_the_mute():
    noisy = replace(LINE, layout=Line(100, 10.0, (1200,)), events=(), noise=1.0)
    level = image_of(noisy)[0, :, 0].std(axis=0)
    onset = round(1200 / 2200 / np.sqrt(1.25) / 0.004)
    assert level[: onset - 5].max() < 0.1 * level[onset + 15 : onset + 60].mean()


@pytest.mark.parametrize("seed", range(4))
def test_traces_that_share_a_pass_give_what_they_give_alone(seed):
    random = np.random.default_rng(seed)
    line = replace(LINE, layout=Line(150, 10.0, (1400,)), sampling=Sampling(0, 0.004, 400), noise=1.0)
    # Few bins, so that most traces find a partner: on the centres, off them, and at the tile's edge.
    middle = 10.0 * random.choice([-74.5, -3.5, 0.5, 60.5], 40) + random.uniform(-4, 4, 40) * (seed % 2)
    half = random.choice([-1, 1], 40) * random.uniform(500 if seed < 2 else 0, 700, 40)
    traces = line.record(*(line.centre + np.c_[middle + sign * half, 0 * half] for sign in (-1, 1)))
    imaging = imaging_of(line)
    alone = run(imaging, [traces.take(np.array([row])) for row in range(40)])
    assert relative_rms(run(imaging, [traces]), alone) < 2e-5


@pytest.mark.parametrize("time", [0.45, 0.55, 0.7, 1.1])
def test_a_flat_event_leaves_little_ghost_above_it(time):
    flat = replace(
        LAND, layout=Land((10, 30), 15.0, 1200, 5, 1.5), medium=Medium(2400), events=(Plane(time),)
    )
    trace = image_of(flat)[3:7, 10:20, 0].mean(axis=(0, 1))
    assert np.abs(trace[: round((time - 0.1) / 0.004)]).max() < 0.021
