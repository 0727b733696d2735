import subprocess
import sys

import pytest

import dmopipe
from dmopipe import DmopipeError
from dmopipe.steps import demo
from tests.steps.raw import RAW
from tests.view.stores import random_cube


def contents(folder):
    return {
        path: (path.stat().st_mtime_ns, path.read_bytes()) for path in folder.rglob("*") if path.is_file()
    }


@pytest.mark.parametrize(
    "name", ["shots.sgy", "demo.png", "raw.zarr/notes", "raw.zarr", "stack.zarr", "job.yaml"]
)
def test_the_demo_leaves_alone_what_it_did_not_make(tmp_path, name):
    if name.endswith(".zarr"):
        random_cube(tmp_path / name)
    else:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(DmopipeError, match="run the demo in another folder"):
        demo.demo(tmp_path, survey=RAW)
    assert before.items() <= contents(tmp_path).items()


@pytest.mark.slow
def test_the_demo_shows_dips_that_only_dmo_stacks(tmp_path):
    command = [sys.executable, "-c", "from dmopipe.cli import main; main()", "demo"]
    subprocess.run(command, cwd=tmp_path, check=True)
    assert (tmp_path / "demo/demo.png").read_bytes().startswith(b"\x89PNG")
    nmo, dmo = (dmopipe.open_cube(tmp_path / "demo" / name) for name in ("nmo-stack.zarr", "stack.zarr"))
    # Between the flat events at 0.68 and 1.08 s there are only the steep ones.
    steep = (cube.amplitude[3:7, 30:70].sel(time=slice(0.78, 1.0)).load() for cube in (nmo, dmo))
    before, after = (abs(window).max("time").median() for window in steep)  # peaks: a smear has energy too
    assert after > 2 * before

    first = contents(tmp_path)
    subprocess.run(command, cwd=tmp_path, check=True)
    second = contents(tmp_path)
    assert [path.name for path in first if first[path][1] != second[path][1]] == []
    assert not [path for path in first if ".zarr" in str(path) and first[path] != second[path]]
