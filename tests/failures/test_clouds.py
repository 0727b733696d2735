"""The bucket tests on emulators of Azure and Google Cloud Storage."""

import socket
from types import SimpleNamespace

import numpy as np
import pytest

import dmopipe
from dmopipe.steps.ingest.inspection import expand_patterns
from dmopipe.storage import remote, upload
from dmopipe.storage.files import File, Refused, StorageFailure
from dmopipe.storage.folder import Folder
from dmopipe.store.status import open_store
from tests.failures.displaced import assert_a_displaced_job_is_kept_out
from tests.failures.jobs import difference
from tests.servers.clouds import URLS, clients_at, cloud_server
from tests.servers.processes import LOOPBACK
from tests.servers.proxy import answering
from tests.store.builders import begin_job, whole_job

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module", params=URLS)
def emulator(request, tmp_path_factory):
    with cloud_server(request.param, tmp_path_factory.mktemp(request.param)) as running:
        yield running


@pytest.fixture
def cloud(emulator, monkeypatch):
    # Many quick attempts, so that no run of bad luck can fail a test.
    monkeypatch.setattr(remote, "FIRST_PAUSE", 0.002)
    monkeypatch.setattr(remote, "ATTEMPTS", 14)
    monkeypatch.setattr(remote, "RETRY_SECONDS", 120)
    yield emulator
    emulator.proxy.fail(0)


def test_failing_requests_change_nothing(cloud, tmp_path):
    segy, store, cube = (f"{cloud.url}/whole/{name}" for name in ("land.sgy", "land.zarr", "cube.zarr"))
    dmopipe.synth(tmp_path / "land.sgy", inlines=8, crosslines=8, max_offset=300, duration=0.6)
    dmopipe.ingest(tmp_path / "land.sgy", tmp_path / "land.zarr")
    dmopipe.dmo(tmp_path / "land.zarr", tmp_path / "cube.zarr", velocity=2500)
    File(segy).write((tmp_path / "land.sgy").read_bytes())
    cloud.proxy.fail(0.1)
    dmopipe.ingest(f"{cloud.url}/whole/*.sgy", store)
    dmopipe.dmo(store, cube, velocity=2500)
    assert cloud.proxy.failed
    cloud.proxy.fail(0)
    assert difference(cube, tmp_path / "cube.zarr") < 1e-4


def test_a_finished_store_is_overwritten_and_its_neighbour_is_not(cloud):
    url = f"{cloud.url}/twice.zarr"
    whole_job(f"{url}2", 3)
    whole_job(url, 1)
    whole_job(url, 2, overwrite=True)
    assert [set(open_store(at).array("values").read()) for at in (url, f"{url}2")] == [{2}, {3}]


def test_a_displaced_job_is_kept_out(cloud):
    assert_a_displaced_job_is_kept_out(f"{cloud.url}/contested.zarr")


def test_a_pattern_keeps_the_account(cloud):
    for name in ("b.sgy", "a.sgy", "a.txt"):
        File(f"{cloud.url}/lines/{name}").write(b"x")
    assert expand_patterns(f"{cloud.url}/lines/*.sgy") == [f"{cloud.url}/lines/{n}.sgy" for n in "ab"]


def test_a_stream_of_several_parts_appears_only_whole(cloud, monkeypatch):
    monkeypatch.setattr(upload, "PART_BYTES", 1 << 19)
    file, content = File(f"{cloud.url}/stream.sgy"), np.random.default_rng(0).bytes(3_000_000)
    with pytest.raises(KeyboardInterrupt), file.writing() as stream:
        stream.write(content[:1000] if cloud.name == "gcs" else content)  # its emulator cannot cancel uploads
        raise KeyboardInterrupt
    assert not file.exists()
    cloud.proxy.fail(0.4 if cloud.name == "azure" else 0, seed=1)  # nor tell a repeated part from a new one
    with file.writing() as stream:
        for first in range(0, len(content), 300_000):
            stream.write(content[first : first + 300_000])
    cloud.proxy.fail(0)
    assert file.read() == content
    assert (file.read(len(content) - 2, len(content) + 9), file.read(len(content), len(content) + 9)) == (
        content[-2:],
        b"",
    )


def test_azures_draft_outlives_a_pending_copy(cloud, monkeypatch):
    if cloud.name != "azure":
        pytest.skip("only Azure copies after it has answered")
    from dmopipe.storage.azure import Azure

    folder, drafts = begin_job(f"{cloud.url}/pending.zarr", 1)[0].folder, []
    folder.write("chunk", b"old")
    before, states = set(folder.children(folder.work)), ["pending", "pending", "success"]

    def slowly(*_):
        drafts.append(len(set(folder.children(folder.work)) - before))
        return SimpleNamespace(copy=SimpleNamespace(status=states.pop(0)))

    monkeypatch.setattr(Azure, "ask", slowly)
    folder.write("chunk", b"new")
    assert (drafts, folder.read("chunk"), set(folder.children(folder.work))) == ([1, 1, 1], b"new", before)


def test_azure_refuses_a_wrong_key_at_once(cloud):
    if cloud.name != "azure":
        pytest.skip("the other emulator checks no keys")
    cloud.proxy.fail(0)
    with clients_at(cloud.proxy.url, key="d3Jvbmcta2V5"), pytest.raises(Refused, match=r"403.*credentials"):
        File(f"{cloud.url}/a.sgy").read()
    assert len(cloud.proxy.requests) == 1


@pytest.mark.parametrize("url", URLS.values())
@pytest.mark.parametrize(("status", "kind", "requests"), [(500, StorageFailure, 2), (403, Refused, 1)])
def test_a_status_is_named_and_the_clients_add_no_retries(url, status, kind, requests, monkeypatch):
    monkeypatch.setattr(remote, "ATTEMPTS", 2)
    with answering(lambda path: status) as (endpoint, asked), clients_at(endpoint):
        folder = Folder(f"{url}/a")
        for call in (lambda: folder.read("b"), lambda: folder.write("b", b"x")):
            asked.clear()
            with pytest.raises(kind, match=f"HTTP {status}"):
                call()
            assert len(asked) == requests
        for call in (folder.file("b").exists, folder.children, lambda: folder.sizes("b")):
            with pytest.raises(kind, match=f"HTTP {status}"):
                call()


@pytest.mark.parametrize("url", URLS.values())
def test_a_dead_endpoint_is_an_error_and_not_a_missing_file(url, monkeypatch):
    monkeypatch.setattr(remote, "ATTEMPTS", 2)
    with socket.socket() as closed:
        closed.bind((LOOPBACK, 0))  # ours, and not listening
        with clients_at(f"http://{LOOPBACK}:{closed.getsockname()[1]}"):
            folder = Folder(f"{url}/a")
            for call in (folder.file("b").exists, folder.children, lambda: folder.file("b").read(0, 9)):
                with pytest.raises(StorageFailure, match="check the address"):
                    call()
