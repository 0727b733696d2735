"""Prices a plan whose tasks own traces: groups, sums and tiles, and the bytes that pass between them."""

from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise, product

import numpy as np

from dmopipe.geometry.window import Window
from dmopipe.planning import costs
from dmopipe.planning.by_traces.model import BandCosts, GroupModel
from dmopipe.planning.cuts import area, as_tiles, as_window, meeting, overlap
from dmopipe.planning.plans import Block, Group, Plan
from dmopipe.planning.schedule import EDGE, Graph

_UNEVEN = 1.3  # an allowance: the fullest worker's share of the partial images, over the mean


@dataclass(frozen=True)
class BandGroups:
    band: BandCosts
    groups: list[np.ndarray]  # rows of the model
    tiles: np.ndarray  # of their midpoints
    farthest: np.ndarray


def priced(
    model: GroupModel, base: Plan, bands: list[BandGroups], tiles: list[Block], held: bool
) -> Plan | None:
    """The plan for the workers of `base`, or None if it does not fit their memory.

    If `held`, partial images stay in memory and pass from worker to worker; if not, they go through scratch.
    """
    groups, sums, edges, kept = _graph(model, bands, tiles, held and base.machine.network < np.inf)
    tasks, machine = [*groups, *sums, *tiles], base.machine
    seconds, memory = np.array([(task.seconds, task.memory) for task in tasks]).T
    sent, received = (np.bincount(edges[end], edges["bytes"], len(tasks)) for end in ("maker", "taker"))
    adding = costs.PER_BYTE_ADDED * received + costs.PER_PIECE * np.bincount(edges["taker"], None, len(tasks))
    workers = int(min(base.workers, machine.most_workers))
    if held and machine.network == np.inf:  # each is added once, to a running total, and its pages are reused
        totals = 4 * model.region.bins * sum(each.band.floats.sum() for each in bands)
        seconds += costs.PER_BYTE_ADDED * kept + 3 * costs.PER_PIECE
        # Threads pool their memory.
        stages = np.split(memory + kept, [len(groups)])
        working = max(np.sort(stage)[-workers:].sum() for stage in stages)
        memory = np.maximum(memory, (working + totals) / workers)
        seconds, traffic = machine.slowness * seconds, sent.sum()
    elif held:
        # All of them may wait at once, and with fewer workers than were planned for, each holds more.
        memory += received + np.maximum(_UNEVEN * kept.sum() / workers - kept, 0)
        seconds += adding + costs.PER_BYTE_SENT * (sent + received)
        seconds, traffic = machine.slowness * seconds, sent.sum()
    else:  # a worker waits for scratch, but computes while it sends to another
        seconds = machine.slowness * (seconds + adding + costs.PER_SCRATCH_BYTE * (kept + received))
        seconds = seconds + (kept + received) / machine.network
        traffic = (kept + received).sum()
        edges["bytes"] = 0
    if memory.max() > base.budget:
        return None
    figures = zip(tasks, seconds.tolist(), memory.tolist(), strict=True)
    tasks = [replace(task, seconds=time, memory=int(size)) for task, time, size in figures]
    first, last = len(groups), len(groups) + len(sums)
    plan = replace(base, blocks=tuple(tasks[:first]), sums=tuple(tasks[first:last]))
    plan = replace(plan, tiles=tuple(tasks[last:]), graph=Graph(seconds, edges), traffic=int(traffic))
    return plan if held else replace(plan, kept=kept)


def _graph(
    model: GroupModel, bands: list[BandGroups], tiles: list[Block], with_sums: bool
) -> tuple[list[Group], list[Block], np.ndarray, np.ndarray]:
    """Groups in the order they start, sums, the edges of all tasks, and the bytes that each makes.

    Sums spare a network the borders that tiles share. Without them each tile adds what it needs.
    """
    groups: list[Group] = []
    sums: list[Block] = []
    edges, partial_bytes, sum_bytes, places = [], [], [], []
    sum_tiles = [_sum_tiles(model, len(each.groups) if with_sums else 1) for each in bands]
    first_sum = sum(len(each.groups) for each in bands)
    first_tile = first_sum + sum(map(len, sum_tiles))
    padded = [model.job.engine.with_halo(tile.window) for tile in tiles]
    for each, into in zip(bands, sum_tiles, strict=True):
        band, own = each.band, _groups(model, each)
        reached, first = as_tiles([group.reached for group in own]), len(groups)
        shares = _shares(model, band.owned, padded)
        takers, needed = np.flatnonzero(shares), as_tiles(padded)[shares > 0]
        makers, targets = meeting(reached, into if len(into) else needed)
        within = (into if len(into) else needed)[targets]
        sizes = model.partial_bytes(band, each.tiles[makers], each.farthest[makers], within)
        makers = makers + first
        if len(into):
            first, per_bin = first_sum + len(sums), 4 * band.floats.sum()
            edges.append((makers, first + targets, sizes))
            makers, targets = meeting(into, needed)
            sizes, makers = per_bin * area(overlap(into[makers], needed[targets])), makers + first
            sum_bytes += (per_bin * area(into)).tolist()
            for tile, size in zip(into, per_bin * area(into), strict=True):
                memory = costs.PROCESS_BYTES + int(size)
                sums.append(Block(as_window(tile, band.owned), range(0), costs.PER_TASK, memory, 0))
        edges.append((makers, first_tile + takers[targets], sizes * shares[takers[targets]]))
        seconds = np.array([group.seconds for group in own])
        places.append((np.cumsum(seconds) - seconds) / seconds.sum())
        partial_bytes.append(model.partial_bytes(band, each.tiles, each.farthest))
        groups += own

    # All bands sweep the survey together.
    order = np.argsort(np.concatenate(places).round(6), kind="stable")
    joined = np.empty(sum(len(makers) for makers, _, _ in edges), EDGE)
    makers, joined["taker"], joined["bytes"] = map(np.concatenate, zip(*edges, strict=True))
    joined["maker"] = np.r_[np.argsort(order), first_sum:first_tile][makers]
    kept = np.r_[np.concatenate(partial_bytes)[order], sum_bytes, np.zeros(len(tiles))]
    return [groups[at] for at in order], sums, joined, kept


def _groups(model: GroupModel, cut: BandGroups) -> list[Group]:
    band, bounds = cut.band, (cut.tiles, cut.farthest)
    touched = model.buffer_bytes(band, *bounds) + model.partial_bytes(band, *bounds)
    fixed = costs.PER_TASK + costs.PER_BUFFER_BYTE * touched
    return [
        Group(
            window=as_window(tile, band.owned),
            recorded=band.recorded,
            seconds=float(seconds + band.seconds[rows].sum()),
            memory=int(memory),
            bytes_read=len(rows) * band.chunk_bytes,
            chunks=model.chunks[rows],
            farthest=float(farthest),
            reached=as_window(reached, band.owned),
        )
        for rows, tile, farthest, reached, seconds, memory in zip(
            cut.groups, *bounds, model.reached(band, *bounds), fixed, model.memory(band, *bounds), strict=True
        )
    ]


def _shares(model: GroupModel, owned: range, tiles: list[Window]) -> np.ndarray:
    """The share of a bin's partial image that each tile reads. It is 0 for a tile at other times."""

    @cache
    def floats(samples: range) -> int:
        boxes = model.spreader.boxes(owned, model.region.samples, Window(range(1), range(1), samples))
        return sum(len(box[0]) * len(box[3]) for box in boxes.values())

    return np.array([floats(tile.samples) for tile in tiles]) / max(floats(model.region.samples), 1)


def _sum_tiles(model: GroupModel, groups: int) -> np.ndarray:
    """Tiles that cover the region once, about as many as a band has groups. One group needs none."""
    if groups == 1:
        return np.empty((0, 4), int)
    rows, columns = model.region.rows, model.region.columns
    down = int(np.clip(round(np.sqrt(groups * len(rows) / len(columns))), 1, min(len(rows), groups)))
    counts = (rows, down), (columns, min(groups // down, len(columns)))
    edges = [np.linspace(span.start, span.stop, count + 1).astype(int) for span, count in counts]
    return np.array([(*one, *other) for one, other in product(*map(pairwise, edges))])
