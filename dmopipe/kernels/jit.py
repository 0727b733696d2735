"""How kernels are compiled and cached.

numba has no public hook for the options and cache methods used here; tests/kernels/test_jit.py checks each.
"""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from numba import njit

from dmopipe.kernels.cache import Cache, DiskCache

# Kernels allocate nothing, so they can do without numba's reference counts, which are atomic and slow.
# That also keeps every array that a pointer is taken from alive: the Python caller owns it.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}
_UNWRAPPED: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}  # quicker to compile
# The files whose `inlined` parts and constants are compiled into the kernels of other files.
_SHARED_PARTS = ("kernels/*.py", "processing/resampling.py", "engines/slices/*.py")


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function that Python calls. It releases the GIL and is cached on disk."""
    compiled = njit(nogil=True, **_OPTIONS)(function)
    compiled._cache = Cache(function, _KernelCache)
    return compiled


def cached(**options: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """For a loop that allocates: numba's `njit` with these options. It too releases the GIL and is cached."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        compiled = njit(nogil=True, **options)(function)
        compiled._cache = Cache(function)
        return compiled

    return decorate


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A part of a kernel."""
    return njit(forceinline=True, **_OPTIONS, **_UNWRAPPED)(function)


class _KernelCache(DiskCache):
    def _index_key(self, signature: Any, codegen: Any) -> tuple[Any, ...]:
        """numba watches only the kernel's own file, and would miss a change to a part from another."""
        return *super()._index_key(signature, codegen), _shared_digest()

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Skips the half second in which numba imports its compiler, which a cached kernel does not need."""
        return self._load_overload(signature, context)


@cache
def _shared_digest() -> str:
    package = Path(__file__).parents[1]
    sources = [path for pattern in _SHARED_PARTS for path in sorted(package.glob(pattern))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
