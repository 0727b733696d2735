"""The public functions, as a user's editor, type checker and terminal meet them."""

import doctest
import inspect
import subprocess
import sys

import pytest
from typer.testing import CliRunner

import dmopipe
from dmopipe import DmopipeError
from dmopipe.cli import build_app
from dmopipe.operators.weights import WEIGHTS
from dmopipe.settings import settings_of
from dmopipe.settings.public import respelt

FUNCTIONS = dmopipe.__all__[1:]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_parameter_is_explicit_typed_and_documented(name):
    function = getattr(dmopipe, name)
    lines = inspect.getdoc(function).splitlines()
    documented = {
        word.strip("* ") for line in lines if line[:1] != " " for word in line.split(":")[0].split(",")
    }
    for item in inspect.signature(function).parameters.values():
        assert item.kind != item.VAR_KEYWORD and item.annotation is not item.empty
        assert item.name in documented


def test_the_list_of_settings():
    settings = {item.keyword: item for item in settings_of("dmo")}
    mute = settings["stretch_mute"]
    assert (mute.flag, mute.type, mute.default, settings["fmax"].unit) == (
        "--stretch-mute",
        "float",
        1.5,
        "Hz",
    )
    assert list(settings["weight"].choices) == list(WEIGHTS)


def test_a_misspelt_keyword_is_named():
    with pytest.raises(DmopipeError, match="did you mean stretch_mute"):
        dmopipe.dmo("survey.zarr", velocity=2500, strech_mute=2)


def test_errors_name_the_keyword_in_python_and_the_flag_in_a_command(tmp_path):
    (path := tmp_path / "a --seed b.sgy").touch()
    with pytest.raises(DmopipeError, match=r"a --seed b\.sgy exists.* overwrite=True$"):
        dmopipe.synth(path)
    with pytest.raises(DmopipeError, match=r"^order is '--seed'"):
        dmopipe.synth(path, order="--seed")
    assert str(CliRunner().invoke(build_app(), ["synth", str(path)]).exception).endswith(" --overwrite")


def test_a_job_file_names_its_keys():
    message = "--top-mute needs --nmo-applied and --engine fk; add --overwrite"
    found = respelt(message, [], only=["top_mute", "nmo_applied", "engine"], in_yaml=True)
    assert found == "top_mute needs nmo_applied: true and engine: fk; add --overwrite"


def test_version_and_whole_help_lines():
    assert CliRunner().invoke(build_app(), ["--version"]).output == f"dmopipe {dmopipe.__version__}\n"
    assert "..." not in CliRunner().invoke(build_app(), ["--help"]).output.partition("Commands:")[2]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """What the examples take for granted."""
    folder = tmp_path_factory.mktemp("examples")
    dmopipe.synth(folder / "shots.sgy", inlines=1, crosslines=60, duration=1, plane=[(0.4,), (0.7,)])
    dmopipe.ingest(folder / "shots.sgy", folder / "survey.zarr")
    dmopipe.dmo(folder / "survey.zarr", folder / "cube.zarr", velocity=2500)
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_example_runs(name, folder, monkeypatch):
    monkeypatch.chdir(folder)
    test = doctest.DocTestParser().get_doctest(
        getattr(dmopipe, name).__doc__, {"dmopipe": dmopipe}, name, None, 0
    )
    failed, attempted = doctest.DocTestRunner().run(test)
    assert attempted and not failed


@pytest.mark.slow
def test_mypy_checks_a_users_script(tmp_path):
    good = [
        "import dmopipe",
        *(f"dmopipe.{name}" for name in dmopipe.__all__),
        "survey = dmopipe.ingest(['a.sgy'], 'a.zarr', headers={'source_x': 181}, workers=2)",
        "picks = dmopipe.velan(survey, 'picks.csv', velocity=[(0.5, 1800), (2, 2500)])",
        "dmopipe.dmo(survey, 'cube.zarr', velocity=picks, bin=(12.5, 25), overwrite=True).amplitude",
    ]
    bad = [
        "dmopipe.ingest(1, 2, 3, nonsense=4)",
        "dmopipe.dmo(survey, velocity=2500, strech_mute=2)",
        "dmopipe.dmo(survey, velocity=2500, stretch_mute='wide')",
        "dmopipe.migrate('cube.zarr', 'image.zarr')",
        "dmopipe.nonsense",
    ]
    (tmp_path / "script.py").write_text("\n".join(good + bad))
    command = [sys.executable, "-m", "mypy", "script.py"]
    output = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    faults = {line.split(": error")[0] for line in output.splitlines() if ": error" in line}
    assert faults == {f"script.py:{len(good) + 1 + place}" for place in range(len(bad))}, output
