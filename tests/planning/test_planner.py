import re
import tracemalloc
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from dmopipe import DmopipeError
from dmopipe.planning import costs
from dmopipe.planning.by_output.search import own_output
from dmopipe.planning.by_traces.grouping import cut_groups
from dmopipe.planning.job.reading import Tally, image_window, traces_reaching
from dmopipe.planning.planner import make_plan
from dmopipe.planning.plans import LONGEST_BLOCK, finishing_times
from dmopipe.planning.schedule import EDGE, Graph
from dmopipe.runtime.cluster import parse_memory
from dmopipe.runtime.machine import Machine
from dmopipe.store.index import ChunkIndex
from tests.steps.surveys import LAND, LINE, coverage, ingested, job_of

PLENTY = 2 * 10**9


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    return [ingested(tmp_path_factory.mktemp("survey"), synthetic, chunk=64) for synthetic in (LAND, LINE)]


def enlarged(job, side, fold):
    """The job on a large square, whose fold doubles towards one edge. Only its index exists."""
    random, grid = np.random.default_rng(0), replace(job.imaging.grid, shape=(side, side))
    count = side**2 * fold // job.survey.chunk_shape[0]
    place = np.column_stack([np.sqrt(1 + 3 * random.random(count)) - 1, random.random(count)])
    centres, offsets = grid.to_map(place * side), np.tile([0, 500.0], (count, 1))
    large = replace(job, engine=type(job.engine)(replace(job.imaging, grid=grid)))
    live = np.full(count, job.survey.chunk_shape[0])
    vars(large)["index"] = ChunkIndex(
        np.hstack([centres - 60, centres + 60]), offsets, live, offsets[:, 1] ** 2 / 2
    )
    return large


@pytest.mark.parametrize("seed", range(16))
def test_blocks_cover_the_cube_once_in_whole_chunks_within_the_budget(stores, seed):
    random = np.random.default_rng(seed)
    job = job_of(stores[seed % 2], offset_classes=int(random.integers(1, 40)))
    split, workers = ("auto", "time", "space", "both")[seed // 2 % 4], int(random.choice([1, 2, 3, 7, 50]))
    with pytest.raises(DmopipeError, match="--memory 1MB") as refusal:
        make_plan(job, workers, 10**6, split)
    least = parse_memory(re.search(r"at least (\S+B)", str(refusal.value))[1])
    with pytest.raises(DmopipeError):
        make_plan(job, workers, int(least * 0.99), split)

    budget = least + int(random.choice([0, 3e6, 1e9]))
    plan = make_plan(job, workers, budget, split)
    assert (coverage(plan) == 1).all() and plan.memory <= budget
    corners = [[span.start for span in vars(block.window).values()] for block in plan.writers]
    assert not (np.array(corners) % plan.chunk_shape).any()
    assert len({block["name"] for block in plan.to_dict()["blocks"]}) == len(plan.blocks)
    for groups in plan.bands.values() if plan.tiles else ():
        assert sorted(np.concatenate([group.chunks for group in groups])) == list(range(len(job.index)))
    tiles = [len(blocks) for blocks in plan.bands.values()]
    expected = {
        "auto": True,
        "time": max(tiles) == 1,
        "space": len(tiles) == 1,
        "both": min(*tiles, len(tiles)) > 1,
    }
    assert expected[split]


def test_one_worker_with_room_gets_one_block(stores):
    plan = make_plan(job_of(stores[0]), 1, PLENTY)
    assert len(plan.blocks) == 1 and plan.overlap == 0 and plan.read_ratio == pytest.approx(1)


def test_split_by_time_gives_each_worker_one_range_of_equal_cost(stores):
    plan = make_plan(enlarged(job_of(stores[0]), 100, 50), 3, PLENTY, "time")
    assert len(plan.blocks) == 3 and plan.balance > 0.85
    for (early,), (late,) in pairwise(plan.bands.values()):
        assert early.window.samples.stop == late.window.samples.start < early.recorded.stop


def test_a_large_survey_is_balanced_although_its_fold_is_not(stores):
    plan = own_output(enlarged(job_of(stores[0]), 800, 8), 20, PLENTY)
    assert plan.balance > 0.93 and plan.read_ratio < 3 and len(plan.blocks) <= 100


def test_many_workers_on_a_small_survey_own_its_traces_and_read_it_once(stores):
    job = enlarged(job_of(stores[0]), 100, 400)
    plan, blocks = make_plan(job, 64, PLENTY), own_output(job, 64, PLENTY)
    assert len(plan.blocks) >= 64 and plan.read_ratio < 1.3 < blocks.read_ratio
    assert plan.cpu_seconds < 1.5 * plan.one_piece_seconds < blocks.cpu_seconds


def test_a_long_job_keeps_its_partial_images_in_scratch_and_only_those_near_its_front(stores, monkeypatch):
    monkeypatch.setattr(costs, "PER_TRACE", 1e-3)
    plan = make_plan(enlarged(job_of(stores[0]), 400, 40), 2, costs.PROCESS_BYTES + 100 * 10**6)
    assert plan.tiles and 0 < plan.scratch < 0.7 * plan.kept.sum() and "Scratch" in str(plan)


def test_a_slower_machine_is_predicted_to_take_longer(stores):
    job = job_of(stores[0])
    quick, slow = (make_plan(job, 1, PLENTY, machine=Machine(slowness)) for slowness in (1, 5))
    assert slow.wall_seconds == pytest.approx(5 * quick.wall_seconds) and slow.efficiency == pytest.approx(1)


def test_long_jobs_are_cut_so_that_little_is_lost_on_a_failure(stores, monkeypatch):
    monkeypatch.setattr(costs, "PER_TRACE", 1e-3)
    plan = make_plan(enlarged(job_of(stores[0]), 800, 2), 1, 10**11)
    assert plan.cpu_seconds > 10 * LONGEST_BLOCK and plan.blocks[0].seconds < 2 * LONGEST_BLOCK


def test_planning_reads_no_trace(stores, monkeypatch):
    job = job_of(stores[0])
    monkeypatch.setattr(type(job.survey.geometry), "read_chunk", None)
    assert make_plan(job, 8, PLENTY).blocks


@pytest.mark.parametrize("which", [0, 1])
def test_predicted_reading_and_memory_hold(stores, which):
    job, tally = job_of(stores[which], offset_classes=1 + 3 * which), Tally()
    plan = own_output(job, 4, PLENTY, "both")
    image_window(job, plan.blocks[0].window)  # loads the kernels
    for block in plan.blocks:
        tracemalloc.start()
        job.engine.run(block.window, traces_reaching(job, block.window, tally))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < (block.memory - costs.PROCESS_BYTES) / 1.1
    assert tally.bytes_read == pytest.approx(plan.bytes_read, rel=0.25)


def test_each_block_goes_to_the_first_free_worker():
    assert sorted(finishing_times([5, 3, 1, 2], 2)) == [5, 6]


def test_a_task_waits_for_its_input_to_cross_the_network():
    edges = np.array([(0, 2, 30.0), (1, 2, 10.0)], EDGE)
    schedule = Graph(np.array([4.0, 1.0, 2.0]), edges).simulate(2, network=10)
    assert schedule.workers[2] == schedule.workers[0] and schedule.wall_seconds == 4 + 1 + 2


@pytest.mark.parametrize("seed", range(20))
def test_groups_share_out_every_chunk_once_as_asked(seed):
    random = np.random.default_rng(seed)
    count, shares = int(random.integers(1, 3000)), random.uniform(0.2, 1, random.integers(1, 40))
    places, cost = random.random((count, 2)) * (random.uniform(1, 9), seed % 2), random.uniform(0.5, 1, count)
    groups = cut_groups(places[places[:, 0].argsort()], cost, shares)
    assert len(groups) == min(count, len(shares)) and sorted(np.concatenate(groups)) == list(range(count))
    if count > 10 * len(shares):
        np.testing.assert_allclose(
            [cost[rows].sum() for rows in groups], shares / shares.sum() * cost.sum(), atol=3
        )
