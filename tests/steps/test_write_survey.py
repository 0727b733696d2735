"""Any Dataset of traces and positions is a survey."""

import logging

import numpy as np
import pytest
import segyio
import xarray as xr

import dmopipe
from dmopipe import DmopipeError
from dmopipe.formats.segy.headers import Field
from dmopipe.geometry.sampling import Sampling
from dmopipe.runtime.cluster import Resources
from dmopipe.store.survey import Survey
from dmopipe.surveys import datasets
from dmopipe.surveys.rewriting import rewrite_survey
from tests.steps.surveys import LINE, VELOCITY, ingested
from tests.support import relative_rms

JOB = {"velocity": VELOCITY, "operator": "none", "workers": 1}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    count = len(LINE.positions()[0])
    columns = {
        "record": np.arange(count) + 7,
        "source_static": np.arange(count) % 9,
        "delay": np.arange(count) % 2 * 8,
    }
    return ingested(tmp_path_factory.mktemp("line"), LINE, **columns)


def by_hand():
    source, receiver = LINE.positions()
    ends = zip(("source_x", "source_y", "receiver_x", "receiver_y"), np.c_[source, receiver].T, strict=True)
    return xr.Dataset(
        {"amplitude": (("trace", "time"), LINE.record(source, receiver).amplitude)},
        {"time": LINE.sampling.times(), **{name: ("trace", values) for name, values in ends}},
    )


@pytest.mark.parametrize(
    "form",
    [
        lambda survey: survey,
        lambda survey: survey.chunk(trace=100, time=50),
        lambda survey: survey.transpose().reset_coords().astype("f8"),
        lambda survey: survey.assign_coords(time=survey.time.astype("f4")),
    ],
)
def test_a_dataset_made_by_hand_images_as_its_segy_does(tmp_path, form):
    expected = dmopipe.dmo(ingested(tmp_path, LINE), **JOB).amplitude
    cube = dmopipe.dmo(form(by_hand()), tmp_path / "cube.zarr", **JOB)
    assert relative_rms(cube.amplitude, expected) < 1e-3  # SEG-Y rounds positions to a centimetre
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cube.zarr", "in.sgy", "survey.zarr"]


@pytest.mark.parametrize("opener", [dmopipe.open_survey, xr.open_zarr])
def test_a_selection_and_an_edit_reach_the_cube_with_the_header_statics(store, opener):
    survey = opener(store)
    near = (np.abs(survey.receiver_x - survey.source_x) < 450).compute()
    changed = survey.isel(trace=near.values)
    changed["amplitude"] = -2 * changed.amplitude
    expected = dmopipe.dmo(store, offset_range=(0, 450), statics=True, **JOB).amplitude
    assert relative_rms(dmopipe.dmo(changed, statics=True, **JOB).amplitude, -2 * expected) < 1e-5


@pytest.mark.parametrize(
    "opener", [dmopipe.open_survey, xr.open_zarr, lambda store: xr.open_zarr(store).load()]
)
def test_an_untouched_dataset_is_not_copied(store, opener):
    with datasets.as_stored(opener(store), None, Resources()) as location:
        assert location == str(store)


def test_order_headers_and_further_values_are_kept(store, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(datasets, "chunk_shape", lambda *_: (64, 64))
    monkeypatch.setattr(datasets, "_RUN_BYTES", 200_000)
    survey = dmopipe.open_survey(store).isel(trace=slice(None, None, -2))
    count = survey.sizes["trace"]
    survey = survey.assign_coords(weather=("trace", np.arange(count) * 0.5), crew=("trace", ["A"] * count))
    with caplog.at_level(logging.WARNING):
        stored = dmopipe.write_survey(survey, tmp_path / "out.zarr")
    assert "crew" in caplog.text
    for name in survey.drop_vars("crew").variables:
        np.testing.assert_array_equal(stored[name], survey[name], name)


def test_a_stored_dataset_exports_with_its_new_sampling_and_positions(tmp_path):
    survey = by_hand().isel(time=slice(25, None, 2))
    survey = survey.assign_coords(source_elevation=("trace", np.full(survey.sizes["trace"], 312.25)))
    survey.amplitude[3] = np.nan
    stored = dmopipe.write_survey(survey, tmp_path / "out.zarr", units="ft")
    assert stored.attrs["left_out"] == {"NaN or infinite": 1} and stored.attrs["units"] == "ft"
    assert set(Field(45).read(Survey.open(tmp_path / "out.zarr").read_headers(0), ">")) == {31225}
    dmopipe.export(tmp_path / "out.zarr", tmp_path / "out.sgy")
    with segyio.open(tmp_path / "out.sgy", ignore_geometry=True) as file:
        np.testing.assert_array_equal(file.trace.raw[:], survey.amplitude)
        np.testing.assert_allclose(file.samples / 1000, survey.time)
        np.testing.assert_allclose(file.attributes(segyio.su.gx)[:] / 100, survey.receiver_x, atol=0.01)


def test_another_dataset_is_another_job_and_a_store_never_replaces_its_source(tmp_path):
    survey, out = by_hand(), tmp_path / "out.zarr"
    stored = dmopipe.write_survey(survey, out)
    assert dmopipe.write_survey(survey, out).attrs == stored.attrs
    survey.amplitude[101, 7] += 1
    with pytest.raises(DmopipeError, match="another job"):
        dmopipe.write_survey(survey, out)
    with pytest.raises(DmopipeError, match="own input"):
        dmopipe.write_survey(stored.isel(trace=slice(9)), out, overwrite=True)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda survey: survey.drop_vars("receiver_y"), "has no receiver_y"),
        (lambda survey: survey.drop_isel(time=5), "uneven .* 0.004 to 0.008 s"),
        (lambda survey: survey.assign_coords(time=survey.time * 1000), "4 apart; give them in seconds"),
        (lambda survey: survey.isel(trace=slice(0)), "no traces"),
        (lambda survey: survey.assign_coords(source_x=survey.source_x * np.nan), "no position"),
        (lambda survey: survey.amplitude, "is a DataArray"),
    ],
)
def test_what_is_no_survey_is_refused_and_leaves_nothing(tmp_path, spoil, message):
    with pytest.raises(DmopipeError, match=message):
        dmopipe.dmo(spoil(by_hand()), tmp_path / "cube.zarr", **JOB)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("factor", [0.5, 2])
def test_a_rewritten_survey_keeps_each_trace_with_its_header(store, tmp_path, factor):
    def change(traces):
        picks = (np.arange(sampling.count) / factor).astype(int)
        return traces.amplitude[:, picks] * (traces.offset < 750)[:, None], {"seen": len(traces)}

    sampling = Sampling(0.0, 0.004 / factor, int(226 * factor))
    keywords = {
        "title": "change",
        "job": {},
        "change": change,
        "sampling": sampling,
        "resources": Resources(1),
    }
    made = rewrite_survey(Survey.open(store), tmp_path / "out.zarr", **keywords)
    assert made.attrs["counts"] == {"seen": 768} and made.left_out == {"dead": 96}
    before, after = (dmopipe.open_survey(url).load().sortby("file_trace") for url in (store, made.url))
    live = (after.status == 0).values
    np.testing.assert_array_equal(
        after.amplitude[live, :: max(int(factor), 1)], before.amplitude[live, :: 1 + (factor < 1)]
    )
    np.testing.assert_array_equal(after.header[:, 8:12], before.header[:, 8:12])
    np.testing.assert_array_equal(after.header_static, before.header_static)
