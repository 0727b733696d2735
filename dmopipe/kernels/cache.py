"""Compiled kernels on disk. The cache only saves time: whatever is wrong with it, the kernel is compiled.

numba has no public hook for the methods used here; tests/kernels/test_jit.py checks each.
"""

import hashlib
import os
import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba.core.caching import CompileResultCacheImpl, FunctionCache, IndexDataCacheFile, NullCache

from dmopipe.kernels import on_compiling

_NUMBA_CACHE_DIR: Any = CompileResultCacheImpl._locator_classes[0]


class _NamedFolder(_NUMBA_CACHE_DIR):
    def ensure_cache_path(self) -> None:
        """numba would pass over a folder that it cannot write, such as one filled as an image was built."""
        if not os.path.isdir(self.get_cache_path()):
            super().ensure_cache_path()


class _Places(CompileResultCacheImpl):
    _locator_classes: Any = (_NamedFolder, *CompileResultCacheImpl._locator_classes[1:])


class _CheckedFiles(IndexDataCacheFile):
    """Damaged machine code, or another kernel's, would crash the process or give wrong numbers."""

    def save(self, key: Any, data: Any) -> None:
        content = self._dump((self._source_stamp, key, data))
        super().save(key, (hashlib.sha256(content).digest(), content))

    def load(self, key: Any) -> Any:
        with suppress(Exception):  # unpickling damaged bytes may raise anything
            digest, content = super().load(key)
            if hashlib.sha256(content).digest() == digest:
                stamp, saved_key, data = pickle.loads(content)
                return data if (stamp, saved_key) == (self._source_stamp, key) else None
        return None

    def _load_index(self) -> dict[Any, str]:
        with suppress(Exception):
            return dict(super()._load_index())
        return {}


class DiskCache(FunctionCache):
    _impl_class = _Places

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)


class Cache(NullCache):
    """What numba asks before it compiles a function, and tells afterwards."""

    def __init__(self, function: Callable[..., Any], kind: type[DiskCache] = DiskCache) -> None:
        try:
            self.disk: DiskCache | NullCache = kind(function)
        except (RuntimeError, OSError):  # there is no folder to write in
            self.disk = NullCache()

    @property
    def cache_path(self) -> str | None:
        return self.disk.cache_path

    def load_overload(self, signature: Any, context: Any) -> Any:
        loaded = self.disk.load_overload(signature, context)
        if loaded is None:
            on_compiling.get()(True)
        return loaded

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(OSError):  # a full or read-only disk
            self.disk.save_overload(signature, result)
        on_compiling.get()(False)
