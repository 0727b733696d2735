"""Jobs whose tasks own traces: the partial images add up to the cube, whatever happens on the way."""

import itertools
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import dmopipe
from dmopipe import DmopipeError
from dmopipe.geometry.patches import Patch, add_up, merged
from dmopipe.planning import costs, planner
from dmopipe.planning.by_traces import search
from dmopipe.planning.by_traces.model import GroupModel
from dmopipe.runtime.cluster import Resources
from dmopipe.runtime.machine import Machine
from dmopipe.steps.dmo import work
from dmopipe.store.cube import Cube
from dmopipe.store.status import open_store
from dmopipe.synthetic.near_surface import NearSurface
from tests.steps.surveys import LAND, LINE, VELOCITY, ingested, job_of
from tests.support import relative_rms, store_of

RISING = [(0, 2300), (1, 2900)]


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    return {
        name: ingested(tmp_path_factory.mktemp(name), each, chunk=64)
        for name, each in (("land", LAND), ("line", LINE))
    }


@pytest.fixture(autouse=True)
def owning_traces(monkeypatch):
    """These surveys are too small for the planner to choose that."""
    monkeypatch.setattr(planner, "_NEAR_IDEAL", 0)
    monkeypatch.setattr(planner.Plan, "score", property(lambda plan: 1 if plan.tiles else 2))


@pytest.fixture
def through_scratch(monkeypatch):
    monkeypatch.setattr(search, "_HELD_SECONDS", 0)


def assert_whole(cube, store, **settings):
    """Equal to the cube made in one piece, in which nothing is cut or added."""
    job = job_of(store, **settings)
    image = job.engine.run(job.whole, work.traces_reaching(job, job.whole))
    assert relative_rms(cube.amplitude.values.reshape(image.shape), image) < 2e-5
    np.testing.assert_array_equal(cube.fold.values.ravel(), work.count_fold(job, job.whole).ravel())


def stages(cube):
    return {task["name"].split()[0] for task in open_store(cube.encoding["source"]).tasks()}


@pytest.mark.parametrize("way", ["threads", pytest.param("network", marks=pytest.mark.slow), "scratch"])
@pytest.mark.parametrize(
    ("name", "split", "settings"),
    [
        ("land", "both", {}),
        ("land", "time", {"top_mute": "0:0.1,500:0.3"}),
        ("land", "space", {"offset_classes": 3, "azimuth_sectors": 2, "offset_range": (50, 450)}),
        ("land", "both", {"velocity": RISING, "operator": "exact", "offset_classes": 2}),
        (
            "land",
            "both",
            {"corners": [(1, 1, 400000, 5600000), (1, 9, 400160, 5600000), (6, 1, 400000, 5600100)]},
        ),
        ("line", "both", {"velocity": RISING, "operator": "exact", "fmax": 50}),
        ("line", "time", {"offset_classes": 4, "remove_nmo": True}),
    ],
)
def test_partial_images_add_up_to_the_cube(
    stores, tmp_path, request, monkeypatch, way, name, split, settings
):
    monkeypatch.setattr(
        Resources, "machine", lambda self: Machine(network=1e9 if way == "network" else np.inf)
    )
    if way == "scratch":
        request.getfixturevalue("through_scratch")
    cube = dmopipe.dmo(
        stores[name], tmp_path / "cube.zarr", workers=5, split=split, **{"velocity": VELOCITY} | settings
    )
    assert stages(cube) == {"spread", "finish"} | ({"add"} if way != "scratch" and split != "time" else set())
    assert bool(cube.attrs["plan"]["scratch"]) == (way == "scratch") and not list(tmp_path.rglob("partial-*"))
    assert_whole(cube, stores[name], **settings)


def test_they_do_so_from_a_floating_datum(tmp_path):
    store, settings = store_of(replace(LINE, surface=NearSurface(hills=30)), tmp_path), {"datum": 320}
    cube = dmopipe.dmo(store, tmp_path / "cube.zarr", velocity=VELOCITY, workers=3, split="time", **settings)
    assert "spread" in stages(cube)
    assert_whole(cube, store, **settings)


def one_at_a_time(monkeypatch):
    monkeypatch.setattr(Resources, "threads", lambda self, tasks: [1])


def watch_spreading(monkeypatch, stop_after=None):
    """Collects (first sample, chunk) of all that is read. Can stop the job after so many groups."""
    spread, turns, read = [], itertools.count(), work.traces_of

    def counting(job, chunks, samples, tally):
        if next(turns) == stop_after:
            raise DmopipeError("stopped")
        spread.extend((samples.start, chunk) for chunk in chunks.tolist())
        return read(job, chunks, samples, tally)

    monkeypatch.setattr(work, "traces_of", counting)
    return spread


@pytest.mark.parametrize(
    "second", [{"workers": 6, "split": "both"}, {"workers": 3, "split": "both"}, {"workers": 1}]
)
def test_a_stopped_job_resumes_on_other_workers_and_spreads_nothing_twice(
    stores, tmp_path, monkeypatch, through_scratch, second
):
    arguments = stores["line"], tmp_path / "cube.zarr"
    with monkeypatch.context() as patch, pytest.raises(DmopipeError, match="stopped"):
        one_at_a_time(patch)  # so that no task is cut short
        before = watch_spreading(patch, stop_after=4)
        dmopipe.dmo(*arguments, velocity=VELOCITY, workers=6, split="both")
    after = watch_spreading(monkeypatch)
    assert_whole(dmopipe.dmo(*arguments, velocity=VELOCITY, **second), stores["line"])
    assert before and len({*before, *after}) == len(before) + len(after)


@pytest.mark.parametrize("harm", ["flip", "remove", "index", "cube"])
def test_what_was_damaged_while_the_job_stood_is_made_again(
    stores, tmp_path, monkeypatch, through_scratch, harm
):
    arguments, settings = (
        (stores["line"], tmp_path / "cube.zarr"),
        {"velocity": VELOCITY, "workers": 4, "split": "space"},
    )
    turns, finish = itertools.count(), Cube.write

    def stopping(*given):
        if next(turns):
            raise DmopipeError("stopped")
        return finish(*given)

    with monkeypatch.context() as patch, pytest.raises(DmopipeError, match="stopped"):
        one_at_a_time(patch)
        patch.setattr(Cube, "write", stopping)
        dmopipe.dmo(*arguments, **settings)
    pattern = {"index": "partial-*.json", "cube": "amplitude/c/*/*/0"}.get(harm, "partial-*.0")
    files = list(tmp_path.rglob(pattern))
    assert files
    for file in files:
        file.unlink() if harm == "remove" else file.write_bytes(file.read_bytes()[::-1])
    assert_whole(dmopipe.dmo(*arguments, **settings), stores["line"])


@pytest.mark.parametrize("settings", [{}, {"velocity": RISING, "operator": "exact"}])
def test_a_group_stays_within_its_predicted_memory_and_bytes(stores, settings):
    job = job_of(stores["land"], **settings)
    blank = planner.own_output(job, 3, 2 * 10**9, "both", machine=Machine())
    model = GroupModel(job, job.engine.spreader)
    tasks = work.Work(b"", None)
    for group in search.own_traces(model, blank).blocks * 2:  # the first round loads the kernels
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(work, "unpacked", lambda packed: job)
            tracemalloc.start()
            outcome = tasks.spread(group)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        assert outcome.bytes_read == group.bytes_read
    assert peak < group.memory - costs.PROCESS_BYTES


@pytest.mark.parametrize("seed", range(10))
def test_patches_add_up_in_any_box_however_they_are_merged(seed):
    random, whole, patches = np.random.default_rng(seed), np.zeros((6,) * 4, np.float32), []

    def box():
        return tuple(range(*sorted(random.choice(7, 2, replace=False))) for _ in range(4))

    for own in (box() for _ in range(seed)):
        patches.append(Patch("a", own, random.integers(9, size=list(map(len, own))).astype(np.float32)))
        whole[np.ix_(*own)] += patches[-1].values
    wanted = box()
    for parts in (patches, merged(patches)):
        np.testing.assert_array_equal(add_up(parts, "a", wanted), whole[np.ix_(*wanted)])
