"""Searches for the best plan in which tasks own traces: each is spread once, and partial images overlap."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from dmopipe.planning.by_traces.grouping import cut_groups, halved, round_shares
from dmopipe.planning.by_traces.model import GroupModel
from dmopipe.planning.by_traces.pricing import BandGroups, priced
from dmopipe.planning.by_traces.tiling import Tiling
from dmopipe.planning.cuts import apportion, equal_bands
from dmopipe.planning.plans import LONGEST_BLOCK, Block, Plan, waste

# Preferences set by hand.
_ROUNDS = (1, 2, 3, 4)  # of tasks for each worker, at the least
_INSURANCE = 1.03  # extra time accepted for shorter tasks, in case a worker is slow or lost
_BRIEF_SECONDS = 5.0  # of a job whose further tasks would cost more than they could save
_BANDS = (1, 2, 3, 4, 6, 8, 12, 16)
_HELD_SECONDS = 180.0  # of a job whose partial images may stay in memory, and so be lost with it


def own_traces(model: GroupModel, base: Plan, owners: tuple[range, ...] | None = None) -> Plan | None:
    """The best such plan, in these bands of NMO time if they are given; None if none fits the memory.

    `base` is a plan of the job for the same workers. Its blocks are ignored.
    """
    tiling, whole, best = Tiling(model.job, base), model.job.whole, None
    windows = [] if base.split == "time" else tiling.best(model.band(whole.samples).seconds.sum())
    for bands in [owners] if owners else _bands(model, base) if windows is not None else ():
        reads = len(model.chunks) * sum(model.band(band).chunk_bytes for band in bands) / base.bytes_stored
        if best and (best.efficiency > 0.95 or waste(read=reads) > 1.2):
            break
        tiles = windows or [replace(whole, samples=band) for band in bands]
        writers = [Block(tile, range(0), *tiling.price(tile), 0) for tile in tiles]
        found = _best_rounds(model, base, bands, writers)
        if found and (best is None or found.score < 0.99 * best.score):
            best = found
        elif best:
            break
    return best


def _bands(model: GroupModel, base: Plan) -> Iterator[tuple[range, ...]]:
    count, step = model.job.imaging.sampling.count, base.chunk_shape[2]
    counts = {"time": [base.workers], "space": [1], "both": _BANDS[1:]}.get(base.split, _BANDS)
    for wanted in dict.fromkeys(min(each, -(-count // step)) for each in counts):
        yield tuple(equal_bands(count, step, wanted, lambda band: model.band(band).seconds.sum()))


def _best_rounds(model: GroupModel, base: Plan, owners: tuple[range, ...], tiles: list[Block]) -> Plan | None:
    """Shorter tasks leave fewer workers idle at the end, and make more partial images."""
    is_short = base.ideal_seconds / base.machine.slowness < base.machine.model_seconds(_HELD_SECONDS)
    best, least = None, np.inf
    for rounds in _ROUNDS[:1] if base.split == "time" or base.workers == 1 else _ROUNDS:
        if (bands := _cut(model, base, owners, rounds)) is None:
            break
        price = partial(priced, model, base, bands, tiles)
        found = (is_short and price(held=True)) or price(held=False)
        if not found or found.score > _INSURANCE * least:
            break
        best, least = found, min(least, found.score)
        if found.wall_seconds < base.machine.slowness * _BRIEF_SECONDS:
            break
    return best


def _cut(model: GroupModel, base: Plan, owners: tuple[range, ...], rounds: int) -> list[BandGroups] | None:
    """Each band's groups. With a split by time there is one, as in Blondel's (1993) layout."""
    bands, cuts = list(map(model.band, owners)), []
    totals = np.array([band.seconds.sum() for band in bands])
    longest = base.machine.model_seconds(LONGEST_BLOCK)
    counts = apportion(totals, base.workers, 1 if base.split in ("auto", "time") else 2)
    for band, total, count in zip(bands, totals, counts, strict=True):
        shares = round_shares(rounds, longest * count / total).repeat(count)
        groups = cut_groups(model.places, band.seconds, shares[:1] if base.split == "time" else shares)
        while (over := model.memory(band, *model.bounds(groups)) > base.budget).any():
            if base.split == "time" or any(len(groups[at]) == 1 for at in np.flatnonzero(over)):
                return None
            parts = (
                halved(rows, model.places) if cut else [rows] for rows, cut in zip(groups, over, strict=True)
            )
            groups = [rows for part in parts for rows in part]
        cuts.append(BandGroups(band, groups, *model.bounds(groups)))
    return cuts
