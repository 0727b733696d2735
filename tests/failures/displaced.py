"""What every object store must do when two jobs want one output."""

import numpy as np
import pytest

import dmopipe
from dmopipe.store.status import open_store
from tests.store.builders import begin_job, write_parts


def assert_a_displaced_job_is_kept_out(url):
    old, new = begin_job(url, 1), begin_job(url, 2, overwrite=True)
    old[1].write_chunk((0,), np.ones(2))  # fills a gap
    write_parts(*new)
    new[0].finish({})
    with pytest.raises(dmopipe.DmopipeError, match="another job took over"):
        old[1].write_chunk((1,), np.ones(2))
    assert set(open_store(url).array("values").read()) == {2}
