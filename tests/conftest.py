import fsspec
import pytest


@pytest.fixture(params=["local", "remote"])
def place(request, tmp_path):
    """An empty folder on disk, then one behind fsspec, which takes the object stores' code path."""
    yield str(tmp_path) if request.param == "local" else "memory://bucket"
    fsspec.filesystem("memory").store.clear()
