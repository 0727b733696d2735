import errno
import os
import threading

import numpy as np
import pytest
from fsspec.implementations.memory import MemoryFileSystem

from dmopipe import DmopipeError
from dmopipe.storage import files, remote
from dmopipe.storage.files import File, MissingFile, StorageFailure, concurrently
from dmopipe.storage.folder import Folder
from dmopipe.storage.urls import absolute, display, holds, scrub, split_entry


def test_ranges_stop_where_the_file_does(place, monkeypatch):
    monkeypatch.setattr(files, "RANGE_BYTES", 7)
    file, content = File(f"{place}/new/a"), bytes(range(100))
    file.write(content[:40], np.frombuffer(content[40:], np.float32))
    assert (file.size(), file.read(), file.read(90, 200), file.read(150, 200)) == (
        100,
        content,
        content[90:],
        b"",
    )
    buffer = bytearray(80)
    assert file.read_into(buffer, 50) == 50
    assert buffer[:50] == content[50:]


def test_only_the_first_create_succeeds(place):
    file = File(f"{place}/claim")
    assert (file.create(b"first"), file.create(b"second"), file.read()) == (True, False, b"first")
    assert Folder(place).children() == ["claim"]


def test_a_stream_that_fails_leaves_the_old_file(place):
    file = File(f"{place}/a.sgy")
    with file.writing() as stream:
        stream.write(b"old")
    with pytest.raises(DmopipeError, match=r"a\.sgy: No space left.*make room"), file.writing() as stream:
        stream.write(b"half")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    assert (file.read(), Folder(place).children()) == (b"old", ["a.sgy"])


def test_missing_files_and_folders_are_named(place):
    with pytest.raises(MissingFile, match=r"nothing\.sgy does not exist"):
        File(f"{place}/nothing.sgy").read(0, 10)
    File(f"{place}/folder/a").write(b"a")
    with pytest.raises(DmopipeError, match="folder: it is a folder"):
        File(f"{place}/folder").size()


def test_removal_takes_brackets_literally(place):
    folder = Folder(place)
    for key in ("run[1]/c/0", "run1/c/0", "run[1]b/c/0"):
        folder.write(key, b"abc")
    folder.remove("run[1]")
    assert (folder.sizes("run[1]"), folder.sizes("run1")) == ({}, {"run1/c/0": 3})
    assert folder.file("run[1]b/c/0").exists()


@pytest.mark.parametrize(
    ("error", "calls", "kind", "remedy"),
    [
        (ConnectionResetError("reset"), remote.ATTEMPTS, StorageFailure, "check the address"),
        (PermissionError("key very-secret-key is wrong"), 1, DmopipeError, r"key \*\*\* .*credentials"),
    ],
)
def test_only_passing_failures_are_retried_with_growing_pauses(monkeypatch, error, calls, kind, remedy):
    def fail(*args, **kwargs):
        raise error

    pauses = []
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "very-secret-key")
    monkeypatch.setattr(MemoryFileSystem, "cat_file", fail)
    monkeypatch.setattr(remote.time, "sleep", pauses.append)
    with pytest.raises(kind, match=remedy):
        File("memory://a").read()
    assert len(pauses) == calls - 1
    assert all(later > earlier for earlier, later in zip(pauses, pauses[2:], strict=False))


def test_read_ahead_is_concurrent_and_in_order():
    meeting = threading.Barrier(3, timeout=30)
    assert list(concurrently(lambda item: (meeting.wait(), item)[1], range(9), 3)) == list(range(9))


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("https://ann:hunter2@example.invalid/a.sgy", "https://example.invalid/a.sgy"),
        ("https://example.invalid/a.sgy?X-Amz-Signature=hunter2", "https://example.invalid/a.sgy"),
        ("s3://ID:hunter2/with+slash@bucket/a", "s3://bucket/a"),
        ("abfs://container@account/a", "abfs://container@account/a"),
        ("http://localhost:8000/lines/a@2.sgy", "http://localhost:8000/lines/a@2.sgy"),
        ("/data/what?@.sgy", "/data/what?@.sgy"),
    ],
)
def test_credentials_are_never_shown(url, shown):
    assert display(url) == shown
    assert scrub(f"404, url='{url}'") == f"404, url='{shown}'"


@pytest.mark.parametrize(
    ("url", "words"), [("s3://ID:hunter2/x@bucket/a", "keys in its URL"), ("nope://a", "nope")]
)
def test_unusable_urls_are_refused(url, words):
    with pytest.raises(DmopipeError, match=words) as caught:
        File(url).size()
    assert "hunter2" not in str(caught.value)


def test_paths_become_absolute(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert absolute("a/../b/") == absolute(f"file://{tmp_path}/b") == str(tmp_path / "b")
    assert absolute("../v.csv", "s3://bucket/jobs") == "s3://bucket/v.csv"
    assert absolute("S3://bucket/Line/") == "s3://bucket/Line"
    assert split_entry(absolute("all.YML::north")) == (str(tmp_path / "all.YML"), "north")


def test_containment_sees_through_links_but_not_prefixes(tmp_path):
    (tmp_path / "store").mkdir()
    (tmp_path / "link").symlink_to(tmp_path / "store")
    assert holds(tmp_path / "link", tmp_path / "store" / "v.csv")
    assert holds("s3://bucket/a", "s3a://bucket//a/b")
    assert not holds(tmp_path / "store", tmp_path / "store2")
    assert not holds("s3://bucket/a", "s3://bucket/ab")


def test_abandoned_fetches_are_not_waited_for():
    """The garbage collector may drop them on the very thread that they are waiting for."""
    release, finished = threading.Event(), []

    def fetch(number):
        if number:
            release.wait(10)
            finished.append(number)

    fetches = concurrently(fetch, range(9), 3)
    next(fetches)
    fetches.close()
    assert not finished
    release.set()
