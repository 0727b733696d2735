import subprocess
import sys

import pytest

import dmopipe
from dmopipe import DmopipeError
from dmopipe.view import demo
from tests.support import measure_cube
from tests.view.stores import SURVEY, random_cube


def contents(folder):
    return {
        path: (path.stat().st_mtime_ns, path.read_bytes()) for path in folder.rglob("*") if path.is_file()
    }


def test_the_demo_runs_again_without_redoing_or_touching_anything(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    picture = demo.demo(tmp_path, survey=SURVEY)
    first = contents(tmp_path)
    (tmp_path / "survey.sgy").unlink()
    demo.demo(tmp_path, survey=SURVEY)
    second = contents(tmp_path)
    assert {path.name for path in first if first[path] != second[path]} == {"survey.sgy", "demo.png"}
    assert picture.read() == first[tmp_path / "demo.png"][1]


@pytest.mark.parametrize("name", ["survey.sgy", "demo.png", "survey.zarr/notes", "survey.zarr", "nmo.zarr"])
def test_the_demo_leaves_alone_what_it_did_not_make(tmp_path, name):
    if name.endswith(".zarr"):
        random_cube(tmp_path / name)
    else:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(DmopipeError, match="run the demo in another folder"):
        demo.demo(tmp_path, survey=SURVEY)
    assert before.items() <= contents(tmp_path).items()


@pytest.mark.slow
def test_the_demo_shows_dips_that_only_dmo_stacks(tmp_path):
    subprocess.run(
        [sys.executable, "-c", "from dmopipe.cli import main; main()", "demo"], cwd=tmp_path, check=True
    )
    assert (tmp_path / "demo/demo.png").read_bytes().startswith(b"\x89PNG")
    nmo, dmo = (dmopipe.open_cube(tmp_path / "demo" / name) for name in ("nmo.zarr", "dmo.zarr"))
    steep = [event for event in demo.SURVEY.events if getattr(event, "dip", 0) > 30]
    assert len(steep) == 2
    for plane in steep:
        before, after = (measure_cube(demo.SURVEY, plane, cube).peak for cube in (nmo, dmo))
        assert after > 2 * before
