import pytest

import dmopipe
from tests.support import store_of
from tests.view.stores import FOUR_BLOCKS, SURVEY


@pytest.fixture(scope="session")
def land(tmp_path_factory):
    """The store of SURVEY."""
    return store_of(SURVEY, tmp_path_factory.mktemp("land"))


@pytest.fixture(scope="session")
def stack(land):
    dmopipe.dmo(land, land.with_name("stack.zarr"), **FOUR_BLOCKS)
    return land.with_name("stack.zarr")
