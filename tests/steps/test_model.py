"""`model` and `inverse_dmo`: traces from a cube."""

from dataclasses import replace

import numpy as np
import pytest
import segyio
import xarray as xr
from scipy.sparse.linalg import lsqr

import dmopipe
from dmopipe import DmopipeError
from dmopipe.geometry.sampling import Sampling
from dmopipe.planning import inversion
from dmopipe.synthetic import Land, Line, Medium, Plane, Synthetic
from tests.steps.surveys import LAND, VELOCITY, ingested
from tests.support import relative_rms

EVENTS = Plane(0.55), Plane(0.85, 35, 90)
LINE = Synthetic(
    Line(120, 12.5, tuple(range(50, 901, 50))), Medium(VELOCITY), EVENTS, Sampling(0, 0.004, 301)
)
AREA = replace(LINE, layout=Land((26, 26), 20.0, 700, 3, 3.0), frequency=16)


def dataset_of(synthetic, source, receiver, amplitude=None):
    amplitude = synthetic.record(source, receiver).amplitude if amplitude is None else amplitude
    ends = dict(
        zip(("source_x", "source_y", "receiver_x", "receiver_y"), np.c_[source, receiver].T, strict=True)
    )
    columns = {name: ("trace", values) for name, values in ends.items()}
    return xr.Dataset(
        {"amplitude": (("trace", "time"), amplitude)}, columns | {"time": synthetic.sampling.times()}
    )


def truth_of(synthetic, survey):
    ends = (np.c_[survey[f"{end}_x"], survey[f"{end}_y"]] for end in ("source", "receiver"))
    return synthetic.record(*ends)


def correlation(one, other):
    return np.corrcoef(np.ravel(one), np.ravel(other))[0, 1]


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """A folder with the line's survey and its stack."""
    folder = tmp_path_factory.mktemp("line")
    dmopipe.dmo(ingested(folder, LINE), folder / "stack.zarr", velocity=VELOCITY, bin=12.5)
    return folder


@pytest.mark.parametrize("synthetic", [LINE, AREA], ids=["line", "land"])
def test_shots_that_were_left_out_are_predicted(tmp_path, synthetic):
    source, receiver = synthetic.positions()
    is_out = np.unique(source.round(), axis=0, return_inverse=True)[1].ravel() % 10 == 3
    store = ingested(tmp_path, synthetic, source[~is_out], receiver[~is_out])
    dmopipe.dmo(
        store, tmp_path / "cube.zarr", velocity=VELOCITY, bin=synthetic.layout.bin, least_squares=True
    )
    # Only positions are wanted, so the samples may be missing.
    like = dataset_of(synthetic, source[is_out], receiver[is_out], np.zeros((is_out.sum(), 301), "f4"))
    found = dmopipe.model(tmp_path / "cube.zarr", like, tmp_path / "out.zarr")
    truth = truth_of(synthetic, found)
    inside = np.abs(truth.midpoint - synthetic.centre).max(axis=1) < (550 if synthetic is LINE else 130)
    assert correlation(found.amplitude[inside], truth.amplitude[inside]) > 0.98
    assert found.amplitude[inside].std() / truth.amplitude[inside].std() == pytest.approx(1, abs=0.07)


def test_gathers_give_each_offset_its_own_amplitude(tmp_path):
    source, receiver = LINE.positions()
    sign = np.where(np.hypot(*(receiver - source).T) < 420, 1, -1)[:, None]
    store = ingested(tmp_path, LINE, source, receiver, lambda amplitude: amplitude * sign)
    dmopipe.dmo(store, tmp_path / "cube.zarr", velocity=VELOCITY, offset_edges=(0, 420, 700))
    found = dmopipe.model(tmp_path / "cube.zarr", store, tmp_path / "out.zarr")
    truth = truth_of(LINE, found)
    assert correlation(found.amplitude, truth.amplitude * np.where(truth.offset < 420, 1, -1)[:, None]) > 0.95
    assert any("take the last class" in note for note in found.attrs["notes"])


def test_the_traces_export_with_their_headers_and_stack_again(made, tmp_path):
    dmopipe.model(made / "stack.zarr", made / "survey.zarr", tmp_path / "out.zarr")
    dmopipe.export(tmp_path / "out.zarr", tmp_path / "out.sgy")
    with (
        segyio.open(tmp_path / "out.sgy", ignore_geometry=True) as ours,
        segyio.open(made / "in.sgy", ignore_geometry=True) as theirs,
    ):
        assert dict(ours.header[77]) == dict(theirs.header[77])
        assert correlation(ours.trace.raw[:], theirs.trace.raw[:]) > 0.95
    again = dmopipe.dmo(tmp_path / "out.zarr", velocity=VELOCITY, bin=12.5).amplitude[0, 30:-30]
    assert relative_rms(again, dmopipe.open_cube(made / "stack.zarr").amplitude[0, 30:-30]) < 0.06
    dmopipe.report(tmp_path / "out.zarr", tmp_path / "page.html")


def test_the_traces_do_not_depend_on_the_memory(tmp_path, monkeypatch):
    store = ingested(tmp_path, LAND)
    dmopipe.dmo(store, tmp_path / "cube.zarr", velocity=VELOCITY, offset_classes=2, azimuth_sectors=3)
    whole = dmopipe.model(tmp_path / "cube.zarr", store, tmp_path / "whole.zarr")
    monkeypatch.setattr(inversion, "room_in", lambda *_: 30_000_000)
    assert (
        relative_rms(
            dmopipe.model(tmp_path / "cube.zarr", store, tmp_path / "cut.zarr").amplitude, whole.amplitude
        )
        < 1e-5
    )


def test_traces_off_the_cube_are_dead_and_a_survey_off_it_is_refused(made, tmp_path):
    source, receiver = LINE.positions()
    found = dmopipe.model(
        made / "stack.zarr", dataset_of(LINE, *np.add([source, receiver], (500, 0))), tmp_path / "a"
    )
    is_off = truth_of(LINE, found).midpoint[:, 0] - LINE.centre[0] > 750
    np.testing.assert_array_equal(found.status != 0, is_off)
    assert not found.amplitude[is_off].any()
    with pytest.raises(DmopipeError, match=r"no midpoint of .* lies on .*stack\.zarr"):
        dmopipe.model(made / "stack.zarr", dataset_of(LINE, source + 9000, receiver + 9000), tmp_path / "b")


def test_cubes_that_cannot_be_modelled_from_are_refused(made, tmp_path):
    survey, table = made / "survey.zarr", tmp_path / "velocity.csv"
    table.write_text("time,vrms\n0,2400\n1,2600\n")
    dmopipe.dmo(survey, tmp_path / "tabled", velocity=table, operator="ellipse")
    table.write_text("time,vrms\n0,2400\n1,2900\n")
    dmopipe.migrate(made / "stack.zarr", tmp_path / "migrated", velocity=VELOCITY)
    dmopipe.dmo(survey, tmp_path / "moved", velocity=VELOCITY, offset_classes=2, remove_nmo=True)
    for name, words in (
        ("tabled", "has changed since"),
        ("migrated", "migrated already"),
        ("moved", "moveout"),
    ):
        with pytest.raises(DmopipeError, match=words):
            dmopipe.model(tmp_path / name, survey, tmp_path / "out.zarr")
    with pytest.raises(DmopipeError, match="own input"):
        dmopipe.model(made / "stack.zarr", survey, made / "stack.zarr", overwrite=True)
    assert not (tmp_path / "out.zarr").exists()


def test_the_linear_operator_models_a_dataset_in_its_own_order_and_scipy_inverts_it(made):
    source, receiver = (ends[::-3] for ends in LINE.positions())
    survey, stack = (
        dataset_of(LINE, source, receiver),
        dmopipe.open_cube(made / "stack.zarr").amplitude.values,
    )
    operator = dmopipe.inverse_dmo(survey, velocity=VELOCITY, bin=12.5)
    assert (operator.dims, operator.dimsd) == (stack.shape, survey.amplitude.shape)
    traces, forward = survey.amplitude.values.ravel().astype(float), operator @ stack.ravel()
    assert correlation(forward, traces) > 0.95
    assert traces @ forward == pytest.approx((operator.T @ traces).astype(float) @ stack.ravel(), rel=1e-5)
    solved = lsqr(operator, traces, iter_lim=6)[0].reshape(operator.dims)
    assert correlation(solved[0, 30:-30], stack[0, 30:-30]) > 0.98


def test_a_trace_does_not_depend_on_the_others_that_are_asked_for(made, tmp_path):
    dmopipe.dmo(made / "survey.zarr", tmp_path / "cube.zarr", velocity=[(0, 2000), (1.2, 2900)])
    source, receiver = LINE.positions()
    near = np.hypot(*(receiver - source).T) < 320
    found = [
        dmopipe.model(tmp_path / "cube.zarr", dataset_of(LINE, source[rows], receiver[rows]), tmp_path / name)
        for name, rows in (("all", slice(None)), ("near", near))
    ]
    every, some = (each.sortby("file_trace").amplitude.values for each in found)
    assert relative_rms(some, every[near]) < 1e-4
