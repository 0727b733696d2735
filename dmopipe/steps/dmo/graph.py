"""The tasks of a plan whose blocks own traces: spread, add, finish.

A window is finished from partial images of which no two share a chunk of traces and a band of time, and it
is written whole. So a task that runs twice adds nothing twice.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from dmopipe.geometry.patches import select
from dmopipe.geometry.window import Window
from dmopipe.planning.by_traces.model import GroupModel
from dmopipe.planning.cuts import as_tiles, overlapping
from dmopipe.planning.plans import Group, Plan, block_name
from dmopipe.runtime.tasks import Need, Task, whole
from dmopipe.steps.dmo.work import Work, add, boxes_for, cut_out, spreader_of
from dmopipe.store.lifecycle import Output
from dmopipe.store.scratch import StoredPartial, remove_partials

Windows = list[tuple[Window, float]]  # each with its cost


def stored_groups(output: Output, records: dict[str, dict]) -> dict[str, Group]:
    """The groups whose partial images earlier runs left in scratch, as far as they can be added together."""
    partials = [StoredPartial(output.folder, name) for name in records if name.startswith("spread ")]
    found: dict[str, Group] = {}
    taken: dict[range, set[int]] = {}
    partials = [each for each in partials if records[each.name]["value"]]  # others were held in memory
    for stored, index in zip(partials, output.folder.map(StoredPartial.index, partials), strict=True):
        if index:
            group = Group.from_origin(index["origin"])
            chunks = taken.setdefault(group.window.samples, set())
            if chunks.isdisjoint(group.chunks.tolist()):  # twin runs may have cut the survey differently
                chunks.update(group.chunks.tolist())
                found[stored.name] = group
    return found


def group_tasks(
    work: Work, plan: Plan, windows: Windows, stored: dict[str, Group], output: Output
) -> list[Task]:
    """The tasks that write these windows. `stored` is what `stored_groups` gave."""
    work = replace(work, owners=tuple(plan.bands))
    stored = {name: group for name, group in stored.items() if group.window.samples in plan.bands}
    groups = {group.name(plan.layout): group for group in _left_to_spread(work, plan, windows, stored)}
    if plan.scratch or stored:
        return _through_scratch(work, plan, windows, groups, stored, output)
    tasks = [
        Task(name, partial(work.spread, group), None, group.seconds, passes_on=True)
        for name, group in groups.items()
    ]
    makers = {name: group.reached for name, group in groups.items()}
    if plan.sums:
        sums, holders = _sums_by_tile(plan, makers)
        needed = _needs(work, holders, windows)
    elif len(groups) > len(plan.bands):
        sums, needed = _running_totals(work, makers, _needs(work, makers, windows))
    else:
        sums, needed = [], _needs(work, makers, windows)
    finishing = [
        Task(block_name(plan.layout, window, "finish"), partial(work.finish, window), window, cost, needs)
        for (window, cost), needs in zip(windows, needed, strict=True)
    ]
    return tasks + sums + finishing


def _sums_by_tile(plan: Plan, makers: dict[str, Window]) -> tuple[list[Task], dict[str, Window]]:
    """On a cluster, tasks that each add what lies on a tile; and the tiles that windows are finished from."""
    added, tasks = {block.window.samples for block in plan.sums}, []
    holders = {name: tile for name, tile in makers.items() if tile.samples not in added}
    for block, near in zip(
        plan.sums, overlapping(makers, [block.window for block in plan.sums]), strict=True
    ):
        names = [name for name in near if makers[name].samples == block.window.samples]
        if needs := tuple(Need(name, partial(cut_out, block.window)) for name in names):
            name = block_name(plan.layout, block.window, "add")
            tasks.append(Task(name, add, None, block.seconds, needs, passes_on=True))
            holders[name] = block.window
    return tasks, holders


def _running_totals(
    work: Work, makers: dict[str, Window], needed: list[tuple[Need, ...]]
) -> tuple[list[Task], list[tuple[Need, ...]]]:
    """In one process each partial image joins its band's total at once, which frees its memory for the next.

    A window is finished from the total as soon as the last group that reaches it is in.
    """
    tasks, latest = dict[str, Task](), dict[range, str]()
    for name, tile in makers.items():
        before = [latest[tile.samples]] if tile.samples in latest else []
        needs = tuple(Need(each, whole) for each in (name, *before))
        title = latest[tile.samples] = name.replace("spread", "add", 1)
        tasks[name] = Task(title, partial(work.add_on, name, tile.samples), None, 0.0, needs, passes_on=True)
    lasts = ({makers[need.name].samples: need for need in needs} for needs in needed)
    return list(tasks.values()), [
        tuple(Need(tasks[need.name].name, need.pick) for need in last.values()) for last in lasts
    ]


def _through_scratch(
    work: Work,
    plan: Plan,
    windows: Windows,
    groups: dict[str, Group],
    stored: dict[str, Group],
    output: Output,
) -> list[Task]:
    every = stored | groups
    needed = _needs(work, {name: group.reached for name, group in every.items()}, windows)
    readers = Counter(need.name for needs in needed for need in needs)
    remove_partials(output.folder, [StoredPartial(output.folder, name) for name in readers])

    def release(names: list[str]) -> None:
        readers.subtract(names)
        unread = [StoredPartial(output.folder, name) for name in names if not readers[name]]
        list(output.folder.map(StoredPartial.remove, unread))

    tasks = []
    for name, group in groups.items():
        if name in readers:
            spread = partial(work.spread, group, StoredPartial(output.folder, name))
            tasks.append(Task(name, spread, None, group.seconds, passes_on=True))
    for (window, cost), needs in zip(windows, needed, strict=True):
        sources = {need.name: every[need.name] for need in needs}
        title = block_name(plan.layout, window, "finish")
        finish = partial(work.finish_stored, window, output.folder, sources)
        awaited = tuple(Need(name) for name in sources if name in groups)
        tasks.append(Task(title, finish, window, cost, awaited, afterwards=partial(release, list(sources))))
    return tasks


def _left_to_spread(work: Work, plan: Plan, windows: Windows, stored: dict[str, Group]) -> Iterator[Group]:
    """The plan's groups, without the chunks that are spread already or reach no window that is left."""
    groups = [block for block in plan.blocks if isinstance(block, Group)]
    if not stored and {window for window, _ in windows} == {tile.window for tile in plan.tiles}:
        yield from groups
        return
    job = work.job
    model, wanted = GroupModel(job, spreader_of(job)), {}
    for owned in plan.bands:
        tiles = as_tiles([job.engine.with_halo(each) for each, _ in windows if boxes_for(job, owned, each)])
        wanted[owned] = np.zeros(len(job.index), bool)
        reached = model.reached(model.band(owned), model.tiles, model.farthest)
        wanted[owned][model.chunks] = _meets_any(reached, tiles, model.region)
    for group in stored.values():
        wanted[group.window.samples][group.chunks] = False
    for group in groups:
        if len(chunks := group.chunks[wanted[group.window.samples][group.chunks]]):
            yield replace(group, chunks=chunks, seconds=group.seconds * len(chunks) / len(group.chunks))


def _meets_any(tiles: np.ndarray, others: np.ndarray, region: Window) -> np.ndarray:
    """Which of many tiles in a region share a bin with any of the others."""
    corner = np.repeat((region.rows.start, region.columns.start), 2)
    covered = np.zeros(np.add(region.shape[:2], 1), np.int32)
    for top, bottom, left, right in (others - corner + 1).tolist():
        covered[top:bottom, left:right] = 1
    before = covered.cumsum(axis=0, dtype=np.int32).cumsum(axis=1, dtype=np.int32)
    top, bottom, left, right = np.clip(tiles - corner, 0, np.repeat(region.shape[:2], 2)).T
    return before[bottom, right] - before[top, right] - before[bottom, left] + before[top, left] > 0


def _needs(work: Work, holders: dict[str, Window], windows: Windows) -> list[tuple[Need, ...]]:
    """The partial images that each window is finished from."""
    job, needs = work.job, []
    near = overlapping(holders, [job.engine.with_halo(window) for window, _ in windows])
    for (window, _), names in zip(windows, near, strict=True):
        boxes = {owned: boxes_for(job, owned, window) for owned in {holders[name].samples for name in names}}
        parts = ((name, boxes[holders[name].samples]) for name in names)
        needs.append(tuple(Need(name, partial(select, boxes=own)) for name, own in parts if own))
    return needs
