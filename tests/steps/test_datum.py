"""Statics, the two datums and restored moveout, on a line over hills whose traveltimes are exact."""

from dataclasses import replace

import numpy as np
import pytest
import segyio
from scipy.signal import hilbert

import dmopipe
from dmopipe import DmopipeError
from dmopipe.formats.segy.writer import write_segy
from dmopipe.formats.tables.statics import statics_text
from dmopipe.geometry.sampling import Sampling
from dmopipe.geometry.window import Window
from dmopipe.planning.job.prepared import Job
from dmopipe.planning.job.reading import image_window
from dmopipe.runtime.cluster import Resources
from dmopipe.steps.ingest.writing import write_survey
from dmopipe.store.survey import Survey
from dmopipe.surveys import station_scan
from dmopipe.surveys.elevations import NoElevations, elevation_statics
from dmopipe.synthetic import ricker
from tests.steps.surveys import job_of
from tests.support import relative_rms

VELOCITY, DATUM, SAMPLING = 2500.0, 450.0, Sampling(0.0, 0.004, 251)
TIMES = SAMPLING.times()
SHOT = np.repeat(np.arange(0, 1600.0, 25), 24)
GROUP = SHOT + np.tile(np.arange(25, 601.0, 25), 64)
FLAT, POINT = -100.0, (950.0, -450.0)  # elevation of a reflector; x and elevation of a diffractor
TO_DATUM = {"datum": DATUM, "replacement_velocity": VELOCITY}


def ground(x):
    return np.round(300 + 15 * np.sin(x / 500) + 8 * np.sin(x / 23), 1)


def stored(folder, **words):
    high, low = ground(SHOT), ground(GROUP)
    reflection = np.hypot(GROUP - SHOT, high + low - 2 * FLAT)
    diffraction = np.hypot(SHOT - POINT[0], high - POINT[1]) + np.hypot(GROUP - POINT[0], low - POINT[1])
    amplitude = sum(ricker(TIMES - path[:, None] / VELOCITY, 25) for path in (reflection, diffraction))
    columns = {"source_x": 1000 + SHOT, "receiver_x": 1000 + GROUP, "source_y": 500.0, "receiver_y": 500.0}
    columns |= {"source_elevation": 10 * high, "receiver_elevation": 10 * low, "elevation_scalar": -10}
    write_segy(folder / "in.sgy", [(columns | words, amplitude)], SAMPLING)
    write_survey([folder / "in.sgy"], folder / "survey.zarr", chunks=(128, 64))
    return folder / "survey.zarr"


@pytest.fixture(scope="module")
def hills(tmp_path_factory):
    return stored(tmp_path_factory.mktemp("hills"))


@pytest.fixture(scope="module")
def table(hills):
    return elevation_statics(Survey.open(hills), None, **TO_DATUM)


@pytest.fixture(scope="module")
def cube(hills, tmp_path_factory):
    out = tmp_path_factory.mktemp("cube") / "cube.zarr"
    dmopipe.dmo(hills, out, velocity=VELOCITY, workers=1, **TO_DATUM)
    return out


def saved(folder, table, name="statics.csv"):
    (folder / name).write_text(statics_text(table, "m"))
    return folder / name


def image(store, **settings):
    job = job_of(store, **settings)
    return image_window(job, job.whole)


def peak_times(traces, near):
    """The time of each trace's peak within 30 ms of a time, by a parabola through three samples."""
    top = np.where(np.abs(TIMES - np.asarray(near)[..., None]) < 0.03, traces, -np.inf).argmax(axis=-1)
    before, at, after = (np.take_along_axis(traces, top[..., None] + lag, -1)[..., 0] for lag in (-1, 0, 1))
    return TIMES[top] + SAMPLING.interval * (before - after) / (2 * (before - 2 * at + after))


def test_a_flat_reflector_under_hills_is_flat_at_its_time_from_the_datum(hills, cube):
    true, made = 2 * (DATUM - FLAT) / VELOCITY, dmopipe.open_cube(cube)
    traces = made.amplitude.values[0, 30:110]
    np.testing.assert_allclose(peak_times(traces, true), true, atol=0.001)
    assert traces[:, round(true / SAMPLING.interval)].min() > 0.85
    assert np.ptp(peak_times(image(hills)[0, 30:110, 0], true - 0.128)) > 0.005
    assert (made.attrs["datum"], made.attrs["replacement_velocity"]) == (DATUM, VELOCITY)


@pytest.mark.parametrize(
    "settings",
    [TO_DATUM, {"datum": 150}, TO_DATUM | {"operator": "none"}, {"remove_nmo": True, "offset_classes": 3}],
)
def test_the_cube_is_the_same_however_it_is_cut(hills, settings):
    job = job_of(hills, **settings)
    whole = image_window(job, job.whole)
    for samples in (range(8), range(70, 115), range(115, 180), range(243, 251)):
        part = image_window(job, Window(range(1), range(50, 90), samples))
        np.testing.assert_allclose(part, whole[:, 50:90, :, samples], atol=2e-3)


def test_migration_focuses_a_diffractor_at_its_time_from_the_datum(cube, tmp_path):
    made = dmopipe.migrate(cube, tmp_path / "image.zarr", velocity=VELOCITY, workers=1)
    envelope = np.abs(hilbert(made.amplitude.values[0])) * (TIMES > 0.55)
    column, sample = np.unravel_index(envelope.argmax(), envelope.shape)
    assert made.cdp_x.values[0, column] == pytest.approx(1000 + POINT[0], abs=13)
    assert TIMES[sample] == pytest.approx(2 * (DATUM - POINT[1]) / VELOCITY, abs=0.005)
    assert made.attrs["datum"] == DATUM

    # The same cube, taken for one that was recorded on its datum, is overmigrated.
    unaware = dmopipe.open_cube(cube).load()
    del unaware.attrs["floating_datum_time"]
    unaware.to_zarr(tmp_path / "unaware.zarr", consolidated=False)
    blurred = dmopipe.migrate(tmp_path / "unaware.zarr", tmp_path / "blur.zarr", velocity=VELOCITY, workers=1)
    assert envelope.max() > 1.5 * np.abs(hilbert(blurred.amplitude.values[0]))[:, TIMES > 0.55].max()


def test_the_export_states_the_datum(cube, tmp_path):
    dmopipe.export(cube, tmp_path / "cube.sgy")
    with segyio.open(tmp_path / "cube.sgy", ignore_geometry=True) as file:
        assert [file.header[5][byte] for byte in (53, 57, 69, 93)] == [DATUM, DATUM, 1, VELOCITY]
        assert b"flat datum, at elevation 450 m" in file.text[0]


def test_gathers_with_moveout_are_hyperbolas_from_the_floating_datum(hills):
    edges = np.arange(12.5, 613, 50)
    made = dmopipe.dmo(hills, velocity=VELOCITY, offset_edges=edges, remove_nmo=True, **TO_DATUM)
    gather = made.isel(inline=0, crossline=60)
    apex = 2 * (300 + 15 * np.sin((float(gather.cdp_x) - 1000) / 500) - FLAT) / VELOCITY
    true = np.hypot(apex, gather.offset.values / VELOCITY)
    np.testing.assert_allclose(peak_times(gather.amplitude.values, true), true, atol=0.002)
    assert "datum" not in made.attrs


def test_a_table_gives_the_same_cube_flipped_or_made_for_another_datum(hills, table, cube, tmp_path):
    expected = dmopipe.open_cube(cube).amplitude.values[:, :, None]
    flipped = table.with_statics(-table.sources.static, -table.receivers.static)
    lower = elevation_statics(Survey.open(hills), None, datum=330, replacement_velocity=VELOCITY)
    for each, flags in ((table, {}), (flipped, {"flip_statics": True}), (lower, {"datum": DATUM})):
        assert relative_rms(image(hills, statics_table=saved(tmp_path, each), **flags), expected) < 1e-3


def test_gains_scale_and_a_gain_of_zero_leaves_the_fold(hills, table, tmp_path):
    gain = np.where(np.arange(64) == 30, 0, -2.0)
    path = saved(tmp_path, replace(table, sources=replace(table.sources, gain=gain)))
    made = dmopipe.dmo(hills, velocity=VELOCITY, operator="none", statics_table=path)
    assert made.fold.sum() == len(SHOT) - 24
    np.testing.assert_allclose(made.amplitude.sel(time=0.44)[0, 30:110], -2, atol=0.25)


def test_a_job_is_known_by_its_tables_content_and_never_replaces_it(hills, table, tmp_path):
    one, other = (job_of(hills, statics_table=saved(tmp_path, table, name)) for name in ("a.csv", "b.csv"))
    assert one.identity == other.identity and str(tmp_path / "a.csv") in one.inputs
    attrs = one.provenance | {"job": one.identity}
    assert Job.of_cube(one.survey, attrs).identity == one.identity
    saved(tmp_path, table.with_statics(table.sources.static + 1e-4, table.receivers.static), "a.csv")
    with pytest.raises(DmopipeError, match=r"a\.csv has changed"):
        Job.of_cube(one.survey, attrs)


def test_missing_stations_are_counted_and_most_missing_is_an_error(hills, table, tmp_path):
    header, *rows = statics_text(table, "m").splitlines()
    (tmp_path / "t.csv").write_text("\n".join([header, *rows[3:]]))
    assert "no row for 3 of 64 shots" in " ".join(job_of(hills, statics_table=tmp_path / "t.csv").notes)
    (tmp_path / "t.csv").write_text("\n".join([header, *rows[40:]]))
    with pytest.raises(DmopipeError, match="no row for 40 of 64 shots"):
        job_of(hills, statics_table=tmp_path / "t.csv")


def test_impossible_settings_are_refused(hills, table, tmp_path):
    for settings, message in (
        ({"remove_nmo": True}, "is for gathers"),
        ({"flip_statics": True}, "nothing to flip"),
        ({"replacement_velocity": 2.5}, "give 250 to 8000 m/s"),
        ({"datum": 4000}, "longer than the record"),
        ({"statics_table": saved(tmp_path, table), "replacement_velocity": 2000}, "made with 2500"),
    ):
        with pytest.raises(DmopipeError, match=message):
            job_of(hills, **settings)


def test_header_statics_can_be_flipped(tmp_path):
    store = stored(tmp_path, source_static=8)
    later, earlier = (
        image(store, operator="none", statics=True, flip_statics=flip) for flip in (False, True)
    )
    gap = peak_times(later[0, 60, 0], 0.34) - peak_times(earlier[0, 60, 0], 0.324)
    assert gap == pytest.approx(0.016, abs=0.003)


def test_shot_depth_and_uphole_time_take_out_the_weathering(tmp_path, monkeypatch):
    survey = Survey.open(stored(tmp_path, source_depth=200, source_uphole=25, subweathering_velocity=2200))
    monkeypatch.setattr(station_scan, "_TASK_TRACES", 500)
    found = elevation_statics(survey, Resources(workers=1))
    assert (found.datum, found.replacement_velocity, len(found.receivers)) == (330, 2200, 87)
    for stations, uphole in ((found.sources, 0), (found.receivers, 0.025)):
        expected = (330 - ground(stations.xy[:, 0] - 1000) + 20) / 2200 - uphole
        np.testing.assert_allclose(stations.static, expected, atol=1e-9)
    monkeypatch.setattr(station_scan, "MAX_STATIONS", 100)
    with pytest.raises(DmopipeError, match="over 100 positions"):
        elevation_statics(survey, None)


def test_without_elevations_in_the_headers_they_come_from_sps_or_it_is_an_error(tmp_path, table):
    survey = Survey.open(stored(tmp_path, source_elevation=0, receiver_elevation=0))
    with pytest.raises(NoElevations, match="has no elevations"):
        elevation_statics(survey, None, datum=DATUM)
    cards = [
        f"{kind}{1:10.2f}{x:10.2f}  1G1{'':20}{x:9.1f}{y:10.1f}{ground(x - 1000):6.1f}"
        for kind, stations in (("S", table.sources), ("R", table.receivers))
        for x, y in stations.xy
    ]
    (tmp_path / "line.sps").write_text("\n".join(cards[:5] + cards[6:]))
    found = elevation_statics(survey, None, sps=[tmp_path / "line.sps"], **TO_DATUM)
    np.testing.assert_allclose(found.sources.static, table.sources.static, atol=1e-6)
    assert "1 of 151 stations have no elevation" in found.notes[1]
