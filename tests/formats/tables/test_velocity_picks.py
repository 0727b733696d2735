from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

import dmopipe
from dmopipe.formats.tables.velocity_table import read_velocity
from dmopipe.geometry.grid import Grid

SURVEY = Path(__file__).parents[2] / "fixtures" / "survey-1.zarr"
GRID = Grid((0.0, 0.0), 90.0, (25.0, 25.0), (40, 40))


@pytest.mark.parametrize("count", [2, 3, 4])
def test_every_form_of_picks_is_the_same_function(count):
    times, vrms = np.linspace(0.5, 2, count), np.linspace(1800, 2400, count)
    pairs, array = list(zip(times, vrms, strict=True)), xr.DataArray(vrms, {"time": times}, name="vrms")
    table = array.to_dataframe().reset_index()[["vrms", "time"]]
    for form in (pairs, np.array(pairs), (times, vrms), dict(pairs), array, array.to_dataset(), table):
        field, _ = read_velocity(form, units="m", grid=None)
        np.testing.assert_allclose(field.reference.rms(times), vrms)


def test_the_picks_of_velan_keep_their_places():
    coords = {"time": [0.5, 1.0], "x": ("place", [0.0, 800.0]), "y": ("place", [100.0, 100.0])}
    picks = xr.Dataset({"vrms": (("place", "time"), [[2000, 2200], [2400, np.nan]])}, coords)
    for form in (picks, picks.vrms.T, SimpleNamespace(picks=picks)):
        field, _ = read_velocity(form, units="m", grid=GRID)
        found = field.rms(np.array([(0, 100), (800, 100)]), np.array([0.5, 1.0]))
        np.testing.assert_allclose(found, [[2000, 2200], [2400, 2400]])


def test_pairs_are_the_same_job_as_their_table_in_dmo_and_migrate(tmp_path):
    (tmp_path / "v.csv").write_text("time,vrms\n0.1,2400\n0.3,2600\n")
    for velocity in ([(0.1, 2400), (0.3, 2600)], tmp_path / "v.csv"):
        cube = dmopipe.dmo(SURVEY, tmp_path / "c.zarr", velocity=velocity, operator="none", workers=1)
        dmopipe.migrate(tmp_path / "c.zarr", tmp_path / "m.zarr", velocity=velocity, workers=1)
    assert cube.attrs["velocity"] == [[0.1, 2400], [0.3, 2600]]


@pytest.mark.parametrize(
    "bad", [[], [2000, 2500], [(0.5, 2000), (1.0,)], [(0.5, np.nan)], {"time": [1]}, True]
)
def test_what_is_not_picks_is_refused(bad):
    with pytest.raises(dmopipe.DmopipeError, match="velocity is"):
        dmopipe.plan(SURVEY, velocity=bad)
