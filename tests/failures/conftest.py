from types import SimpleNamespace

import pytest

import dmopipe
from tests.failures.jobs import SURVEY, VELOCITY, in_many_parts
from tests.servers.s3 import s3_server


@pytest.fixture(scope="package")
def land(tmp_path_factory):
    """A survey as SEG-Y and as a store, its uninterrupted cube, and flags that make that in many blocks."""
    folder = tmp_path_factory.mktemp("land")
    made = SimpleNamespace(segy=folder / "land.sgy", store=folder / "land.zarr", cube=folder / "cube.zarr")
    dmopipe.synth(made.segy, **SURVEY)
    dmopipe.ingest(made.segy, made.store)
    dmopipe.dmo(made.store, made.cube, velocity=2500)
    made.slowly = (*VELOCITY, *in_many_parts("plan", made.store, *VELOCITY))
    return made


@pytest.fixture(scope="package")
def server(tmp_path_factory):
    with s3_server(tmp_path_factory.mktemp("s3")) as running:
        yield running


@pytest.fixture
def s3(server):
    yield server
    server.proxy.fail(0)
