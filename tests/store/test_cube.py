from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import dmopipe
from dmopipe.geometry.classes import Classes
from dmopipe.geometry.window import Window
from dmopipe.store.cube import Cube
from dmopipe.store.opening import as_dask
from tests.store.builders import GRID, begin_cube, whole_cube

TOP = Window(range(2), range(4), range(8))
BOTTOM = replace(TOP, samples=range(8, 20))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("classes", "axes"),
    [
        (Classes(), ()),
        (Classes((0.0, 500.0)), ("offset",)),
        (Classes((0.0, 100.0, 300.0), 3), ("offset", "azimuth")),
        (Classes((), 2), ("offset", "azimuth")),
    ],
)
def test_plain_xarray_sees_what_dmopipe_does(tmp_path, classes, axes):
    amplitude, fold = whole_cube(tmp_path, classes)
    ours, cube = dmopipe.open_cube(tmp_path), Cube.open(tmp_path)
    xr.testing.assert_identical(ours, xr.open_zarr(tmp_path))
    xr.testing.assert_identical(ours, xr.open_zarr(tmp_path, consolidated=False))
    assert ours.amplitude.dims == ("inline", "crossline", *axes, "time")
    assert (cube.grid, cube.classes, cube.units, ours.time.dtype) == (GRID, classes, "ft", float)
    np.testing.assert_array_equal(ours.amplitude.values.ravel(), amplitude.ravel())
    np.testing.assert_array_equal(cube.read(BOTTOM), amplitude[:2, :4, :, 8:])
    np.testing.assert_array_equal(cube.read_fold(TOP), fold[:2, :4])
    along = ours.sel(inline=101, crossline=2005)  # two bins of 12.5 toward 30 degrees
    assert (along.cdp_x - 500_000, along.cdp_y - 6_000_000) == pytest.approx((12.5, 12.5 * 3**0.5))


def test_a_selection_reads_only_its_own_chunks_and_checks_them(tmp_path):
    amplitude = whole_cube(tmp_path)[0][:, :, 0]
    lazy = dmopipe.open_cube(tmp_path).amplitude
    for pick in (np.s_[:, 2, ::-3], np.s_[[3, 0, 1]], np.s_[1:, [5, 4], -2], np.s_[None, 4]):
        np.testing.assert_array_equal(lazy.data[pick], amplitude[pick])
    (tmp_path / "amplitude/c/2/1/0").unlink()
    for pick in (np.s_[1], np.s_[:4:3, -1, 3:17:5], np.s_[:, 2], np.s_[2:2]):
        np.testing.assert_array_equal(lazy[pick], amplitude[pick])
    with pytest.raises(dmopipe.DmopipeError, match="amplitude/c/2/1/0 is missing"):
        lazy.sum().compute()


def test_a_slice_of_a_dask_chunk_reads_only_that_box(tmp_path):
    amplitude = whole_cube(tmp_path)[0][:, :, 0]
    (tmp_path / "amplitude/c/2/1/0").unlink()
    one_chunk = as_dask(Cube.open(tmp_path).amplitude, -1, "whole")
    np.testing.assert_array_equal(one_chunk[4, :, 8:], amplitude[4, :, 8:])


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_cube_saved_by_xarray_opens_unless_it_is_cut(tmp_path):
    amplitude, _ = whole_cube(tmp_path / "a")
    dmopipe.open_cube(tmp_path / "a").to_zarr(tmp_path / "copy")
    dmopipe.open_cube(tmp_path / "a").isel(inline=[1, 2]).to_zarr(tmp_path / "part")
    np.testing.assert_array_equal(Cube.open(tmp_path / "copy").read(BOTTOM), amplitude[:2, :4, :, 8:])
    with pytest.raises(dmopipe.DmopipeError, match="does not fit"):
        Cube.open(tmp_path / "part")


def test_an_unfinished_cube_shows_what_is_written(place):
    assert Cube.peek(place) is None
    begin_cube(place)[1].write(TOP, np.ones((2, 4, 1, 8)))
    cube = Cube.peek(place)
    so_far = cube.read_so_far(cube.whole)
    assert np.isfinite(so_far).sum() == so_far[:2, :4, :, :8].sum() == 64


def test_the_first_run_decides_the_chunks(place):
    begin_cube(place, chunk_shape=(2, 4, 8))
    assert begin_cube(place, chunk_shape=(4, 2, 8))[1].chunk_shape == (2, 4, 8)


@pytest.mark.parametrize(
    ("key", "intact"), [("amplitude/c/0/0/0", [False, True]), ("fold/c/0/0", [True, False])]
)
def test_blocks_with_spoilt_chunks_are_not_resumed(tmp_path, key, intact):
    cube = begin_cube(tmp_path)[1]
    cube.write(TOP, np.ones((2, 4, 1, 8)))
    cube.write(BOTTOM, np.ones((2, 4, 1, 12)), np.ones((2, 4, 1)))
    assert cube.intact([TOP, BOTTOM]) == [True, True]
    (tmp_path / key).write_bytes(bytes((tmp_path / key).stat().st_size))
    assert cube.intact([TOP, BOTTOM]) == intact
