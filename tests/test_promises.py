"""What users were promised: names, arguments and flags, and stores of every released format."""

import inspect
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import segyio
import typer
import xarray as xr

import dmopipe
from dmopipe.cli import build_app
from dmopipe.settings.dmo import DmoSettings
from dmopipe.synthetic import ricker

FIXTURES = Path(__file__).parent / "fixtures"

# Made once by: synth --inlines 1 --crosslines 6 --bin 25 --max-offset 100 --plane 0.2 --duration 0.3
# --noise 0, then ingest, and dmo --velocity 2500 --operator none. Never make them again.
SURVEY, CUBE = FIXTURES / "survey-1.zarr", FIXTURES / "cube-1.zarr"


def interface():
    """One line for each function, for the settings and for each command."""
    lines = ["names: " + " ".join(dmopipe.__all__), "settings: " + " ".join(DmoSettings.model_fields)]
    for name in dmopipe.__all__[1:]:
        signature = inspect.signature(getattr(dmopipe, name))
        bare = [parameter.replace(annotation=parameter.empty) for parameter in signature.parameters.values()]
        lines.append(name + str(signature.replace(parameters=bare, return_annotation=signature.empty)))
    for name, command in typer.main.get_command(build_app()).commands.items():
        flags = [flag for parameter in command.params for flag in parameter.opts + parameter.secondary_opts]
        lines.append(f"dmopipe {name} " + " ".join(flags))
    return lines


def test_the_public_interface_is_the_promised_one():
    """Add to the file what you add to the interface. Take nothing out of it."""
    assert interface() == (FIXTURES / "interface.txt").read_text().splitlines()


def test_help_loads_no_numerics():
    script = "import sys, dmopipe.cli as cli; cli.build_app(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert not {"numpy", "dask", "numba", "pydantic", "xarray"} & set(loaded.stdout.split())


@pytest.mark.parametrize("opener", [dmopipe.open_survey, xr.open_zarr])
def test_a_survey_of_format_1_opens_whole(opener):
    survey = opener(SURVEY).load()
    offset = np.hypot(survey.receiver_x - survey.source_x, survey.receiver_y - survey.source_y).values
    expected = ricker(survey.time.values - np.hypot(0.2, offset[:, None] / 2500), 20)
    np.testing.assert_allclose(survey.amplitude, expected, atol=1e-5)
    assert survey.attrs["dmopipe_format"] == 1
    assert sorted(survey.file_trace.values) == list(range(12)) and set(offset) == {50, 100}


@pytest.mark.parametrize("opener", [dmopipe.open_cube, xr.open_zarr])
def test_a_cube_of_format_1_opens_whole(opener):
    cube = opener(CUBE).load()
    assert cube.attrs["dmopipe_format"] == 1
    assert dict(cube.amplitude.sizes) == {"inline": 1, "crossline": 6, "time": 76}
    np.testing.assert_allclose(cube.amplitude[0] - ricker(cube.time.values - 0.2, 20), 0, atol=0.02)
    np.testing.assert_allclose(np.diff(cube.cdp_x), 25)
    assert (cube.fold == 2).all()


def test_stores_of_format_1_still_do_their_work(tmp_path):
    again = dmopipe.dmo(SURVEY, velocity=2500, operator="none")
    np.testing.assert_allclose(again.amplitude, dmopipe.open_cube(CUBE).amplitude, atol=0.01)
    for store, traces in ((SURVEY, 12), (CUBE, 6)):
        dmopipe.export(store, tmp_path / f"{traces}.sgy")
        with segyio.open(tmp_path / f"{traces}.sgy", ignore_geometry=True) as file:
            assert file.trace.raw[:].max(axis=1) == pytest.approx([1] * traces, abs=0.05)
