import contextlib
import json
import random

import pytest
import xarray as xr

from dmopipe import DmopipeError
from dmopipe.storage import files, folder
from dmopipe.storage.folder import Folder
from dmopipe.store.lifecycle import begin
from dmopipe.store.status import open_store, store_kind
from tests.store.builders import begin_job, whole_job, write_parts


@pytest.fixture
def url(place):
    return f"{place}/out.zarr"


def values(url):
    return set(open_store(url).array("values").read())


def test_an_unfinished_store_opens_for_nobody(url):
    write_parts(*begin_job(url, 1))
    with pytest.raises(DmopipeError, match=r"unfinished cube.*same command"):
        open_store(url)
    with pytest.raises((FileNotFoundError, ValueError)):
        xr.open_zarr(url)
    assert store_kind(url) == "cube"


@pytest.mark.parametrize("overwrite", [False, True])
def test_the_same_job_resumes_with_its_first_layout(url, overwrite):
    write_parts(*begin_job(url, 1, layout={"run": 10}), [0, 2])
    output, array = begin_job(url, 1, layout={"run": 99}, overwrite=overwrite)
    assert (set(output.done()), output.layout, output.whole) == ({"part 0", "part 2"}, {"run": 10}, False)
    write_parts(output, array, [1, 3])
    output.finish({"units": "m"})
    assert (values(url), open_store(url).attrs["units"], len(open_store(url).tasks())) == ({1}, "m", 4)


def test_a_whole_store_is_redone_only_on_request(url):
    whole_job(url, 1)
    assert begin(url, "cube", {"velocity": 1}).whole
    Folder(url).file("values/c/2").remove()
    with pytest.raises(DmopipeError, match=r"values/c/2 is missing.*--overwrite"):
        begin(url, "cube", {"velocity": 1})
    whole_job(url, 1, overwrite=True)
    assert values(url) == {1}


@pytest.mark.parametrize("finished", [False, True])
def test_another_job_is_refused_with_the_difference(url, finished):
    whole_job(url, 1) if finished else write_parts(*begin_job(url, 1), [0])
    with pytest.raises(DmopipeError, match=r"velocity was 1, and is now 2.*--overwrite"):
        begin_job(url, 2)
    output, array = begin_job(url, 2, overwrite=True)
    assert (output.done(), len(list(array.absent()))) == ({}, 4)


@pytest.mark.parametrize("key", ["", "/notes.txt", "/zarr.json"])
def test_overwrite_leaves_what_is_not_a_store(url, key):
    theirs = files.File(url + key)
    theirs.write(b'{"attributes": {}}')
    with pytest.raises(DmopipeError, match="left alone"):
        begin_job(url, 1, overwrite=True)
    assert theirs.read() == b'{"attributes": {}}'


def test_overwrite_keeps_the_users_files_inside_a_store(url):
    whole_job(url, 1)
    Folder(url).write("notes/picks.csv", b"mine")
    Folder(url).write("notes.txt", b"mine")
    whole_job(url, 2, overwrite=True)
    assert (values(url), Folder(url).read("notes/picks.csv")) == ({2}, b"mine")


@pytest.mark.parametrize(("output", "source"), [("", "/"), ("", "/v.csv"), ("/inner.zarr", "")])
def test_overwrite_never_touches_the_input(url, output, source):
    whole_job(url, 1)
    with pytest.raises(DmopipeError, match="own input"):
        begin_job(url + output, 2, overwrite=True, inputs=[url + source])
    assert values(url) == {1}


def test_a_chunk_lost_before_the_end_is_written_again(url):
    output, array = begin_job(url, 1)
    write_parts(output, array)
    output.folder.file("values/c/1").remove()
    with pytest.raises(DmopipeError, match="values/c/1 was lost"):
        output.finish({})
    assert begin_job(url, 1)[0].done() == {}


def test_an_input_replaced_under_the_job_spoils_it(place, url):
    whole_job(f"{place}/in.zarr", 1)
    output, array = begin_job(url, 7, inputs=[f"{place}/in.zarr"])
    write_parts(output, array)
    whole_job(f"{place}/in.zarr", 2, overwrite=True)
    with pytest.raises(DmopipeError, match=r"in\.zarr was replaced"):
        output.finish({})
    assert output.done() == {}


def test_twins_both_finish(url):
    first, second = begin_job(url, 1), begin_job(url, 1)
    for output, array in (first, second):
        write_parts(output, array)
        output.finish({})
    assert values(url) == {1}


@pytest.mark.parametrize("seed", range(30))
def test_a_displaced_job_never_gets_a_chunk_into_the_new_store(url, seed):
    """The old job's workers go on writing at random moments, even after the new job has finished."""
    chance, old = random.Random(seed), begin_job(url, 1)

    def straggle():
        with contextlib.suppress(DmopipeError):
            write_parts(*old, [chance.randrange(4)]) if chance.random() < 0.8 else old[0].finish({})

    write_parts(*old, range(chance.randrange(5)))
    new = begin_job(url, 2, overwrite=True)
    for part in range(4):
        straggle()
        with pytest.raises(DmopipeError, match="unfinished"):
            open_store(url)
        write_parts(*new, [part])
    straggle()
    new[0].finish({})
    straggle()
    assert values(url) == {2}
    with pytest.raises(DmopipeError, match="another job took over"):
        write_parts(*old)


class Killed(BaseException):
    pass


@pytest.mark.parametrize("replacing", [False, True])
def test_a_job_killed_at_any_step_is_finished_by_the_same_call(place, monkeypatch, replacing):
    def dying(verb, url, *kind):
        nonlocal steps
        steps -= verb in ("write", "remove")
        if steps < 0:
            raise Killed
        return explained(verb, url, *kind)

    explained, survived = files.explained, 0
    for moment in range(200):
        url, steps = f"{place}/{moment}.zarr", moment
        if replacing:
            whole_job(url, 1)
        with monkeypatch.context() as patch, contextlib.suppress(Killed):
            for module in ("storage.files", "storage.folder", "store.fence", "store.lifecycle"):
                patch.setattr(f"dmopipe.{module}.explained", dying)
            whole_job(url, 2, overwrite=replacing)
            survived = moment
        if Folder(url).file("zarr.json").exists():
            assert values(url) == {open_store(url).attrs["job"]["velocity"]}
        whole_job(url, 2, overwrite=replacing)
        assert values(url) == {2}
        if survived:
            break
    assert survived > 10


def test_credentials_stay_out_of_the_store(tmp_path):
    begin(tmp_path, "survey", {"input": ["https://ann:hunter2@example.invalid/a?sig=hunter2"]}).finish({})
    assert not any(b"hunter2" in path.read_bytes() for path in tmp_path.rglob("*.json"))


def test_readers_are_told_what_they_found(tmp_path):
    whole_job(tmp_path / "a", 1)
    root = json.loads((tmp_path / "a/zarr.json").read_text())
    root["attributes"]["dmopipe_format"] = 2
    for name, text in (("b", folder.to_json(root)), ("c", "{"), ("d", '{"attributes": 3}')):
        Folder(tmp_path / name).write("zarr.json", text.encode())
    found = {
        "a": "is a cube, not a survey",
        "b": "upgrade",
        "c": "damaged",
        "d": "not a dmopipe",
        "e": "not exist",
    }
    for name, words in found.items():
        with pytest.raises(DmopipeError, match=words):
            open_store(tmp_path / name, "survey")
