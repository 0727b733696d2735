import shutil
from pathlib import Path

import pytest
from pydantic import BaseModel

import dmopipe
from dmopipe.store.identity import with_defaults
from dmopipe.store.lifecycle import Occupied, begin

FIXTURES = Path(__file__).parents[1] / "fixtures"


class Before(BaseModel):
    size: int = 3


class After(Before):
    passes: int = 5
    band: tuple[float, float] = (8.0, 60.0)


@pytest.mark.parametrize("finished", [False, True])
@pytest.mark.parametrize("nest", [lambda job: job, lambda job: {"steps": [job]}])
def test_an_added_setting_makes_another_job_only_away_from_its_default(tmp_path, finished, nest):
    first = begin(tmp_path / "out", "cube", nest(with_defaults(Before())))
    if finished:
        first.finish({})
    again = begin(tmp_path / "out", "cube", nest(with_defaults(After())))
    assert (again.whole, again.folder.token) == (finished, first.folder.token)
    for changed in (After(passes=0), After(size=4)):
        with pytest.raises(Occupied):
            begin(tmp_path / "out", "cube", nest(with_defaults(changed)))


def test_a_cube_of_the_first_release_is_still_its_own_jobs(tmp_path):
    out = shutil.copytree(FIXTURES / "cube-1.zarr", tmp_path / "cube.zarr")
    before = (out / "zarr.json").read_bytes()
    dmopipe.dmo(FIXTURES / "survey-1.zarr", out, velocity=2500, operator="none", workers=1)
    assert (out / "zarr.json").read_bytes() == before
    with pytest.raises(dmopipe.DmopipeError, match="divergence was false, and is now true"):
        dmopipe.dmo(FIXTURES / "survey-1.zarr", out, velocity=2500, operator="none", divergence=True)
