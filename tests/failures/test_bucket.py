"""A real S3 server, with and without failing requests."""

import numpy as np
import pytest

import dmopipe
from dmopipe.storage import remote, upload
from dmopipe.storage.files import RANGE_BYTES, File, StorageFailure
from dmopipe.storage.folder import Folder
from tests.failures.displaced import assert_a_displaced_job_is_kept_out
from tests.failures.jobs import difference
from tests.servers.processes import dmopipe_command
from tests.servers.proxy import FAULTS
from tests.servers.s3 import KEY, SECRET

pytestmark = pytest.mark.slow


def test_failing_requests_change_nothing(s3, land, tmp_path):
    segy, store, cube = (f"{s3.url}/whole/{name}" for name in ("land.sgy", "land.zarr", "cube.zarr"))
    File(segy).write(land.segy.read_bytes())
    s3.proxy.fail(0.1)
    dmopipe.ingest(segy, store)
    dmopipe.dmo(store, cube, velocity=2500)
    assert difference(cube, land.cube) < 1e-4
    assert all(s3.proxy.counts[fault] for fault in FAULTS)

    spans = [span for _, path, span in s3.proxy.requests if path.endswith(".sgy") and span]
    assert max(np.diff(list(map(int, span[6:].split("-")))) + 1 for span in spans) == RANGE_BYTES
    bucket = Folder(s3.url)
    notes = [bucket.read(key) for key in bucket.sizes("whole") if key.endswith(".json")]
    assert notes and not any(word.encode() in text for text in notes for word in (KEY, SECRET))

    File(f"{store}/amplitude/c/1/1").remove()
    with pytest.raises(dmopipe.DmopipeError, match="amplitude/c/1/1 is missing"):
        dmopipe.dmo(store, tmp_path / "cube.zarr", velocity=2500)


def test_a_stream_of_several_parts_survives_failures_and_appears_only_whole(s3, monkeypatch):
    monkeypatch.setattr(upload, "PART_BYTES", 5 << 20)
    file, content = File(f"{s3.url}/stream.sgy"), np.random.default_rng(0).bytes(12 << 20)
    with pytest.raises(KeyboardInterrupt), file.writing() as stream:
        stream.write(content)
        raise KeyboardInterrupt
    assert not file.exists()
    s3.proxy.fail(0.4, seed=1)
    with file.writing() as stream:
        for first in range(0, len(content), 1 << 20):
            stream.write(content[first : first + (1 << 20)])
    assert s3.proxy.failed and any("partNumber=3" in path for _, path, _ in s3.proxy.requests)
    s3.proxy.fail(0)
    assert file.read() == content
    assert file.read(len(content), len(content) + 9) == b""


def test_an_upload_that_gets_no_answer_is_made_again(s3, monkeypatch):
    monkeypatch.setattr("dmopipe.storage.s3.SEND_SECONDS", 2)
    whole, streamed = File(f"{s3.url}/silence/whole"), File(f"{s3.url}/silence/streamed")
    s3.proxy.ignored_uploads = 1
    whole.write(b"one")
    s3.proxy.ignored_uploads += 1
    with streamed.writing() as stream:
        stream.write(b"two")
    assert (whole.read(), streamed.read(), s3.proxy.ignored_uploads) == (b"one", b"two", 0)


def test_the_server_keeps_a_displaced_job_out(s3):
    assert_a_displaced_job_is_kept_out(f"{s3.url}/contested.zarr")


def test_a_server_that_stays_down_is_an_error_and_not_a_missing_file(s3, monkeypatch):
    monkeypatch.setattr(remote, "ATTEMPTS", 2)
    s3.proxy.fail(1)
    folder = Folder(f"{s3.url}/down")
    for call in (
        folder.file("a").exists,
        folder.children,
        lambda: folder.sizes("a"),
        lambda: folder.read("a"),
    ):
        with pytest.raises(StorageFailure, match="check the address"):
            call()


def test_a_wrong_key_gets_one_line_that_does_not_show_it(s3):
    wrong = {"AWS_SECRET_ACCESS_KEY": "a-wrong-secret"}
    result = dmopipe_command("ingest", f"{s3.url}/a.sgy", f"{s3.url}/a.zarr", env=wrong)
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert "check the credentials" in result.stderr
    assert not any(word in result.stdout + result.stderr for word in (KEY, "a-wrong-secret"))


def test_least_squares_and_model_run_in_a_bucket(s3, land, tmp_path):
    settings = {"velocity": 2500, "least_squares": True, "iterations": 2}
    dmopipe.dmo(land.store, tmp_path / "cube.zarr", **settings)
    s3.proxy.fail(0.03)
    dmopipe.dmo(land.store, f"{s3.url}/inverted.zarr", **settings)
    assert difference(f"{s3.url}/inverted.zarr", tmp_path / "cube.zarr") < 1e-4
    found = dmopipe.model(f"{s3.url}/inverted.zarr", land.store, f"{s3.url}/modelled.zarr")
    assert found.amplitude.max() > 0.8
