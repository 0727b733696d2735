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
from dmopipe.synthetic import ricker

FIXTURES = Path(__file__).parent / "fixtures"

# Made once by: synth --inlines 1 --crosslines 6 --bin 25 --max-offset 100 --plane 0.2 --duration 0.3
# --noise 0, then ingest, and dmo --velocity 2500 --operator none. Never make them again.
SURVEY, CUBE = FIXTURES / "survey-1.zarr", FIXTURES / "cube-1.zarr"


# The interface of the first release. Never change the file.
RELEASED = (FIXTURES / "interface.txt").read_text().splitlines()


def test_every_released_name_and_setting_is_still_there():
    names, settings = (line.split()[1:] for line in RELEASED[:2])
    assert set(names) <= set(dmopipe.__all__)
    for verb in (dmopipe.dmo, dmopipe.plan, dmopipe.start):
        assert set(settings) <= set(inspect.signature(verb).parameters)


@pytest.mark.parametrize(
    "line", [line for line in RELEASED if "(" in line], ids=lambda line: line.split("(")[0]
)
def test_a_released_function_keeps_its_arguments_and_defaults(line):
    name, _, arguments = line.partition("(")
    before = inspect.signature(eval(f"lambda {arguments[:-1]}: None")).parameters.values()
    now = inspect.signature(getattr(dmopipe, name)).parameters
    kept = [old for old in before if old.kind != old.VAR_KEYWORD]
    assert [now[old.name].replace(annotation=old.empty) for old in kept] == kept
    positional = [old.name for old in kept if old.kind != old.KEYWORD_ONLY]
    assert list(now)[: len(positional)] == positional
    assert all(now[key].default is not now[key].empty for key in now.keys() - {old.name for old in kept})


def test_every_released_flag_is_still_there():
    commands = typer.main.get_command(build_app()).commands
    for _, name, *flags in (line.split() for line in RELEASED if line.startswith("dmopipe ")):
        now = [flag for item in commands[name].params for flag in item.opts + item.secondary_opts]
        assert set(flags) <= set(now), name
        assert [word for word in flags if word[0] != "-"] == [word for word in now if word[0] != "-"]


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


def test_a_plain_local_job_starts_without_dask_or_xarray(tmp_path):
    script = "import sys, dmopipe.cli as cli\ntry: cli.main()\nfinally: print(*sys.modules)"
    command = [sys.executable, "-c", script, "dmo", SURVEY, tmp_path / "cube.zarr", "--velocity", "2500"]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True)
    assert not {"dask", "distributed", "xarray", "zarr", "matplotlib"} & set(loaded.stdout.split())
