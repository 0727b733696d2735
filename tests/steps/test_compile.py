import pytest

from dmopipe import DmopipeError
from dmopipe.steps.compile import compile_kernels


def test_compiling_is_refused_when_nothing_could_be_kept(monkeypatch):
    monkeypatch.setattr("os.access", lambda path, mode: False)
    with pytest.raises(DmopipeError, match="set NUMBA_CACHE_DIR"):
        compile_kernels()
