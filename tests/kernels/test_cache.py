"""Whatever is wrong with the cache on disk, a kernel is compiled and gives the right answer."""

import errno
import os

import pytest

from dmopipe.kernels import jit, on_compiling

pytestmark = pytest.mark.parametrize("decorate", [jit.kernel, jit.cached()], ids=["kernel", "cached"])


def halved(x):
    return x / 2


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))


def is_compiled(decorate, value=3.0):
    told = []
    token = on_compiling.set(told.append)
    try:
        function = decorate(halved)
        assert function(value) == value / 2
    finally:
        on_compiling.reset(token)
    assert told == ([] if function.stats.cache_hits else [True, False])
    return bool(told)


def refuse_writing(monkeypatch):
    """As a read-only disk does. Permissions would not stop root."""

    def refuse(*args, **keywords):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS))

    for name in ("os.makedirs", "os.replace", "tempfile.TemporaryFile"):
        monkeypatch.setattr(name, refuse)


def flipped(content):
    middle = len(content) // 2
    return (
        content[:middle] + bytes(byte ^ 0xFF for byte in content[middle : middle + 8]) + content[middle + 8 :]
    )


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_damaged_file_is_replaced(decorate, pattern, tmp_path):
    assert is_compiled(decorate)
    (file,) = tmp_path.rglob(pattern)
    for damage in (lambda content: b"", lambda content: content[:-40], flipped):
        file.write_bytes(damage(file.read_bytes()))
        assert is_compiled(decorate)
        assert not is_compiled(decorate)


def test_code_for_other_types_is_not_run(decorate, tmp_path):
    assert is_compiled(decorate, 3.0) and is_compiled(decorate, 3)
    for_floats, for_integers = sorted(tmp_path.rglob("*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert is_compiled(decorate, 3.0)


def test_with_nowhere_to_write_it_is_compiled_each_time(decorate, monkeypatch):
    refuse_writing(monkeypatch)
    assert is_compiled(decorate) and is_compiled(decorate)


def test_a_folder_filled_ahead_serves_when_read_only(decorate, monkeypatch):
    assert is_compiled(decorate)
    refuse_writing(monkeypatch)
    assert not is_compiled(decorate)
    assert is_compiled(decorate, 3)
