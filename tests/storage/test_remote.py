import socket

import pytest

from dmopipe.runtime.progress import Progress
from dmopipe.storage import remote
from dmopipe.storage.files import File, MissingFile, Refused, StorageFailure
from tests.servers.processes import LOOPBACK
from tests.servers.proxy import answering


@pytest.mark.parametrize(
    ("status", "kind", "words"),
    [
        (500, StorageFailure, "HTTP 500 Internal Server Error"),
        (429, StorageFailure, "HTTP 429"),
        (403, Refused, "HTTP 403 Forbidden"),
        (401, Refused, "HTTP 401"),
        (404, MissingFile, "does not exist"),
    ],
)
def test_only_a_404_is_a_missing_file(monkeypatch, status, kind, words):
    monkeypatch.setattr(remote, "FIRST_PAUSE", 0)
    with answering(lambda path: status) as (url, _):
        file = File(f"{url}/a")
        for call in (file.size, file.read, lambda: file.read(5, 9), *([file.exists] * (status != 404))):
            with pytest.raises(kind, match=words):
                call()


def test_a_dead_web_server_is_not_a_missing_file(monkeypatch):
    monkeypatch.setattr(remote, "FIRST_PAUSE", 0)
    with socket.socket() as closed:
        closed.bind((LOOPBACK, 0))  # ours, and not listening
        with pytest.raises(StorageFailure, match="check the address"):
            File(f"http://{LOOPBACK}:{closed.getsockname()[1]}/a").size()


def test_a_store_whose_folder_may_not_be_listed_is_no_file():
    with answering(lambda path: 200 if path.endswith("zarr.json") else 403) as (url, _):
        assert not File(f"{url}/a.zarr").exists()


def test_slow_failures_are_said_once_and_soon_given_up(monkeypatch):
    clock, notes, progress = [0], [], Progress()
    progress.on_warning = notes.append

    def fail():
        clock[0] += 8
        raise TimeoutError("no answer")

    monkeypatch.setattr(remote, "time", type("Clock", (), {"monotonic": lambda: clock[0], "sleep": float}))
    monkeypatch.setattr(remote, "_announced", -float("inf"))
    with progress.watching(), pytest.raises(TimeoutError):
        remote.persist(fail)
    assert (clock, notes) == ([24], ["retrying a request: no answer"])
