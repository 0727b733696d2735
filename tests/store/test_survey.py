import pickle

import numpy as np
import pytest
import xarray as xr

from dmopipe import DmopipeError
from dmopipe.steps.ingest.writing import write_survey
from dmopipe.store.index import hilbert_distance
from tests.formats.field_files import Records, save

R = Records(shots=20, channels=15, count=50)
DEAD = np.arange(300) % 11 == 0
DELAY = np.where(R.record <= 3, 6, 100)
STATIC = R.channel - 10
STRAY = 137


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    words = {"id": 1 + DEAD, "delay": DELAY, "gstat": STATIC, "cdp": R.record}
    return save(tmp_path_factory.mktemp("survey"), R.segy(words=words))


@pytest.fixture(scope="module", params=["local", "remote"])
def survey(request, path):
    store = path.with_suffix(".zarr") if request.param == "local" else f"memory://{path.parent.name}/s.zarr"
    return write_survey(path, store, chunks=(32, 16))


def rows_of(traces):
    """Which input traces these are, by their positions."""
    number = {tuple(ends): n for n, ends in enumerate(np.c_[R.source, R.receiver])}
    return [number[tuple(ends)] for ends in np.c_[traces.source, traces.receiver]]


def test_the_hilbert_curve_visits_every_cell_by_unit_steps():
    cells = np.indices((16, 16)).reshape(2, -1).T
    walk = cells[np.argsort(hilbert_distance(cells.astype(float)))]
    assert (np.abs(np.diff(walk, axis=0)).sum(axis=1) == 1).all()


@pytest.mark.filterwarnings("error")
def test_plain_xarray_sees_every_trace_and_header_byte(survey, path):
    dataset = xr.open_zarr(survey.url, chunks=None).sortby("file_trace")
    np.testing.assert_array_equal(dataset.file_trace, np.arange(300))
    np.testing.assert_array_equal(dataset.amplitude, R.samples)
    np.testing.assert_array_equal(
        dataset.header, np.fromfile(path, "u1", offset=3600).reshape(300, -1)[:, :240]
    )
    np.testing.assert_array_equal(np.c_[dataset.source_x, dataset.source_y], R.source)
    np.testing.assert_array_equal(np.c_[dataset.receiver_x, dataset.receiver_y], R.receiver)
    np.testing.assert_array_equal(dataset.status != 0, DEAD)
    np.testing.assert_allclose(dataset.time, 0.1 + 0.004 * np.arange(50))


@pytest.mark.parametrize("samples", [range(50), range(17, 18), range(15, 49), range(-5, 99)])
@pytest.mark.parametrize("statics", [False, True])
def test_read_gives_each_live_trace_once_at_its_own_time(survey, samples, statics):
    seen = []
    for traces in survey.read(range(10), samples, statics=statics):
        rows, first = rows_of(traces), max(samples.start, 0)
        assert traces.first_sample == first
        assert traces.amplitude.flags.c_contiguous
        np.testing.assert_array_equal(traces.amplitude, R.samples[rows, first : samples.stop])
        np.testing.assert_allclose(
            survey.sampling.start + traces.delay, (DELAY + statics * STATIC)[rows] / 1e3
        )
        assert np.abs(traces.delay).max() <= survey.max_delay(statics) + 1e-12
        seen += rows
    assert sorted(seen) == np.flatnonzero(~DEAD).tolist()


def test_read_gives_only_what_is_kept(survey):
    seen = []
    for traces in survey.read(range(10), range(50), keep=lambda source, _: source[:, 1] < 4_831_120):
        np.testing.assert_array_equal(traces.amplitude, R.samples[rows_of(traces)])
        seen += rows_of(traces)
    assert sorted(seen) == np.flatnonzero(~DEAD & (R.record <= 2)).tolist()


def test_the_index_describes_each_chunk(survey):
    index = survey.read_index()
    assert index.live.tolist() == [32] * 8 + [16, 0]
    assert np.isnan(index.box[9]).all()
    for chunk, traces in enumerate(survey.read(range(9), range(1))):
        np.testing.assert_array_equal(index.box[chunk], [*traces.midpoint.min(0), *traces.midpoint.max(0)])
        assert index.offsets[chunk].round(4).tolist() == [traces.offset.min(), traces.offset.max()]
        assert index.mean_square_offset[chunk] == pytest.approx(np.mean(traces.offset**2))


def test_samples_and_lookups(survey):
    assert len(survey.sample_positions(1000)[0]) == survey.live == 272
    assert 64 < len(survey.sample_positions(100)[0]) <= 100
    middle = ((R.source + R.receiver) / 2)[~DEAD & (R.record == 7)].mean(axis=0)
    np.testing.assert_allclose(survey.cdp_midpoints(np.array([99, 7, 7])), [[np.nan] * 2, middle, middle])
    assert len(pickle.dumps(survey)) < 3000


def test_a_stray_is_named_and_a_damaged_chunk_too(tmp_path):
    words = R.words()
    words["gy"][STRAY] *= 3
    files = [save(tmp_path, R.segy(), "a.sgy"), save(tmp_path, R.segy(words=words), "b.sgy")]
    survey = write_survey(files, tmp_path / "s.zarr", chunks=(32, 16))
    assert survey.describe_outermost().startswith(f"trace {STRAY + 1} of {files[1]}, with source (512010, ")

    chunk = tmp_path / "s.zarr/amplitude/c/3/1"
    chunk.write_bytes(b"\1" + chunk.read_bytes()[1:])
    assert len(list(survey.read([3], range(16)))) == 1
    assert not list(survey.read([3], range(50), keep=lambda source, _: np.zeros(len(source), bool)))
    with pytest.raises(DmopipeError, match="amplitude/c/3/1 is damaged"):
        list(survey.read([3], range(17)))
