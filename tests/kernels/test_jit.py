"""Each private hook of numba that kernels/jit.py relies on. A failure here names the one that moved."""

from pathlib import Path

import numpy as np
import pytest
from numba.core.caching import FunctionCache
from numba.core.cpu import CPUTargetOptions

from dmopipe.kernels import jit


def doubled(x):
    return 2 * x


@pytest.mark.parametrize("option", ["_nrt", "no_cpython_wrapper", "no_cfunc_wrapper"])
def test_numba_has_the_undocumented_option(option):
    assert hasattr(CPUTargetOptions, option), f"numba's option {option} has moved; mend kernels/jit.py"


@pytest.mark.parametrize("method", ["_index_key", "_load_overload", "load_overload"])
def test_numba_has_the_private_cache_method(method):
    assert hasattr(FunctionCache, method), f"numba's FunctionCache.{method} has moved; mend kernels/jit.py"


def test_a_cached_kernel_is_compiled_again_when_a_shared_part_changes(tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))

    def is_loaded(digest):
        monkeypatch.setattr(jit, "_shared_digest", lambda: digest)
        compiled = jit.kernel(doubled)
        assert compiled(np.float32(2)) == 4
        return bool(compiled.stats.cache_hits)

    assert not is_loaded("before")
    assert is_loaded("before"), "numba's FunctionCache._load_overload no longer loads a kernel"
    assert not is_loaded("after"), "numba no longer uses Dispatcher._cache or FunctionCache._index_key"


def test_no_module_asks_numba_itself_for_a_cache():
    sources = Path(jit.__file__).parents[1].rglob("*.py")
    assert not [path for path in sources if "cache=True" in path.read_text()], "use jit.cached"
