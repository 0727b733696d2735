"""Plans in which tasks own traces: each is spread once, and the overlap is in the partial images."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import pairwise, product

import numpy as np

from dmopipe.geometry.window import Window
from dmopipe.pipeline import costs
from dmopipe.pipeline.cutting import apportion, equal_bands
from dmopipe.pipeline.group_costs import BandCosts, GroupModel, area, as_tiles, as_window, meeting, overlap
from dmopipe.pipeline.grouping import cut_groups, halved, round_shares
from dmopipe.pipeline.plans import LONGEST_BLOCK, Block, Group, Plan, waste
from dmopipe.pipeline.schedule import EDGE, Graph

_ROUNDS = (1, 2, 3, 4)  # of tasks for each worker, at the least
_BANDS = (1, 2, 3, 4, 6, 8, 12, 16)
_HELD_SECONDS = 180.0  # of a job whose partial images may stay in memory, and so be lost with it


def best_shared(model: GroupModel, blank: Plan, owners: tuple[range, ...] | None = None) -> Plan | None:
    """The best such plan, in these bands of NMO time if they are given; None if none fits the memory.

    `blank` is a plan of the job for the same workers. Its blocks are ignored.
    """
    search, best, misses = _Search(model, blank), None, 0
    for bands in [owners] if owners else search.bands():
        found = search.best(bands)
        if found and (best is None or found.score < 0.99 * best.score):
            best, misses = found, 0
        elif best and (misses := misses + 1) == 2:
            break
        if best and (best.efficiency > 0.95 or (found and found.read_ratio > 1.3)):
            break  # further bands would only read more
    return best


@dataclass(frozen=True)
class _Spread:
    """The groups of one band."""

    band: BandCosts
    groups: list[np.ndarray]  # rows of the model
    tiles: np.ndarray  # of their midpoints
    farthest: np.ndarray


class _Search:
    def __init__(self, model: GroupModel, blank: Plan) -> None:
        self.model, self.job, self.blank = model, model.job, blank
        self.longest = LONGEST_BLOCK / blank.machine.rough_slowness
        self._finishing = cache(self._price_finishing)

    def bands(self) -> Iterator[tuple[range, ...]]:
        count, step = self.job.imaging.sampling.count, self.blank.chunk_shape[2]
        counts = {"time": [self.blank.workers], "space": [1], "both": _BANDS[1:]}.get(
            self.blank.split, _BANDS
        )
        for wanted in dict.fromkeys(min(each, -(-count // step)) for each in counts):
            yield tuple(equal_bands(count, step, wanted, lambda band: self.model.band(band).seconds.sum()))

    def best(self, owners: tuple[range, ...]) -> Plan | None:
        windows = self._by_band(owners) if self.blank.split == "time" else self._tiling
        best = None
        for rounds in _ROUNDS[:1] if self.blank.split == "time" or self.blank.workers == 1 else _ROUNDS:
            spreads = self._spreads(owners, rounds) if windows else None
            if not (windows and spreads):
                break
            found = self._plan(spreads, windows, held=True) or self._plan(spreads, windows, held=False)
            if best and found and found.score > best.score:
                break
            best = found
        return best

    def _spreads(self, owners: tuple[range, ...], rounds: int) -> list[_Spread] | None:
        model, workers = self.model, self.blank.workers
        bands = list(map(model.band, owners))
        totals = np.array([band.seconds.sum() for band in bands])
        counts = apportion(totals, workers, 1 if self.blank.split in ("auto", "time") else 2)
        spreads = []
        for band, total, count in zip(bands, totals, counts, strict=True):
            shares = round_shares(rounds, self.longest * count / total).repeat(count)
            groups = cut_groups(
                model.places, band.seconds, shares[:1] if self.blank.split == "time" else shares
            )
            while (over := model.memory(band, *model.bounds(groups)) > self.blank.budget).any():
                if self.blank.split == "time" or any(len(groups[at]) == 1 for at in np.flatnonzero(over)):
                    return None
                halves = (
                    halved(rows, model.places) if cut else [rows]
                    for rows, cut in zip(groups, over, strict=True)
                )
                groups = [rows for parts in halves for rows in parts]
            spreads.append(_Spread(band, groups, *model.bounds(groups)))
        return spreads

    def _plan(self, spreads: list[_Spread], windows: list[Window], held: bool) -> Plan | None:
        """With `held`, partial images pass from worker to worker. Without it, they pass through scratch."""
        blank, machine = self.blank, self.blank.machine
        if (
            held
            and blank.one_piece_seconds
            > _HELD_SECONDS * blank.workers * machine.slowness / machine.rough_slowness
        ):
            return None
        tasks = _Tasks(
            self.model,
            spreads,
            windows,
            [self._finishing(window.shape, window.samples) for window in windows],
            held,
        )
        if held:
            # All may be there at once, and unevenly; fewer workers than planned for then hold more each.
            room = 1.3 * tasks.kept.sum() / min(blank.workers, machine.most_workers)
            if (memory := tasks.memory + tasks.received + room).max() > blank.budget:
                return None
        else:
            memory = tasks.memory
        seconds = machine.slowness * tasks.seconds(machine.network * machine.slowness)
        fields = np.c_[seconds, memory].tolist()
        groups = [
            Group(window, band.recorded, fields[at][0], int(fields[at][1]), len(chunks) * band.chunk_bytes, chunks, farthest, reached)
            for at, (band, window, chunks, farthest, reached) in enumerate(tasks.groups)
        ]  # fmt: skip
        rest = [
            Block(window, range(0), seconds, int(size), 0)
            for window, (seconds, size) in zip([*tasks.sums, *windows], fields[len(groups) :], strict=True)
        ]
        edges = tasks.edges.copy()
        edges["bytes"] *= held
        plan = replace(
            blank,
            blocks=tuple(groups),
            sums=tuple(rest[: len(tasks.sums)]),
            tiles=tuple(rest[len(tasks.sums) :]),
            graph=Graph(seconds, edges),
            traffic=int(tasks.edges["bytes"].sum() + (0 if held else tasks.kept.sum())),
        )
        return plan if held else replace(plan, scratch=tasks.most_kept(plan))

    def _by_band(self, owners: tuple[range, ...]) -> list[Window] | None:
        windows = [replace(self.job.whole, samples=band) for band in owners]
        fits = all(
            self._finishing(window.shape, window.samples)[1] <= self.blank.budget for window in windows
        )
        return windows if fits else None

    @cached_property
    def _tiling(self) -> list[Window] | None:
        """The windows to finish, in equal boxes of whole chunks. Each repeats the work on its border."""
        blank, shape = self.blank, np.array(self.job.whole.shape)
        chunks, spreading = (
            -(-shape // blank.chunk_shape),
            self.model.band(self.job.whole.samples).seconds.sum(),
        )
        one_piece, best, least = blank.one_piece_seconds / blank.machine.slowness, None, np.inf
        for counts in _box_counts(chunks, shape[:2] * self.job.imaging.grid.spacing, blank.split != "space"):
            largest = np.minimum(-(-chunks // counts) * blank.chunk_shape, shape)
            total, longest, memory = self._price_tiling(tuple(largest.tolist()), counts)
            rounds = -(-int(counts.prod()) // blank.workers)
            wall = spreading / blank.workers + rounds * longest
            score = wall * waste((spreading + total) / one_piece) * max(longest / self.longest, 1)
            if memory <= blank.budget and score < 0.995 * least:
                best, least = counts, score
        if best is None:
            return None
        spans = [
            _even_spans(*each) for each in zip(shape.tolist(), blank.chunk_shape, best.tolist(), strict=True)
        ]
        return [Window(*box) for box in product(*spans)]

    def _price_tiling(self, largest: tuple[int, int, int], counts: np.ndarray) -> tuple[float, float, int]:
        """Seconds of all windows, and the seconds and bytes of the largest."""
        whole, (rows, columns, _) = self.job.whole, largest
        bands = _even_spans(len(whole.samples), self.blank.chunk_shape[2], int(counts[2]))
        prices = np.array([self._finishing((rows, columns, 0), band) for band in bands])
        padded = self.job.engine.behind(Window(range(rows), range(columns), whole.samples)).shape[:2]
        # The other tiles are smaller, by what the largest has over the mean.
        mean = np.prod((np.add(padded, np.divide(whole.shape[:2], counts[:2])) - (rows, columns)) / padded)
        return mean * counts[:2].prod() * prices[:, 0].sum(), prices[:, 0].max(), int(prices[:, 1].max())

    def _price_finishing(self, shape: tuple[int, int, int], samples: range) -> tuple[float, int]:
        job, window = self.job, Window(range(shape[0]), range(shape[1]), samples)
        seconds, memory = costs.of_writing(job, window, self.blank.chunk_shape)
        return seconds, memory + int(costs.HEAP_SLACK * job.engine.finishing_memory(window))


class _Tasks:
    """The tasks of a plan in their order: groups, sums if partial images are held, and windows."""

    def __init__(
        self,
        model: GroupModel,
        spreads: list[_Spread],
        windows: list[Window],
        finishing: list[tuple[float, int]],
        held: bool,
    ) -> None:
        self.model, self.held = model, held
        self.groups, self.sums, rows, places, edges = [], [], [], [], []
        firsts = np.cumsum([0, *(len(spread.groups) for spread in spreads)])
        sums = [
            _sum_tiles(model, len(spread.groups)) if held else np.empty((0, 4), int) for spread in spreads
        ]
        first_sums = firsts[-1] + np.cumsum([0, *map(len, sums)])
        behind = [model.job.engine.behind(window) for window in windows]
        added = []
        for spread, first, tiles, first_sum in zip(spreads, firsts, sums, first_sums, strict=False):
            band, bounds = spread.band, (spread.tiles, spread.farthest)
            reached, work = (
                model.reached(band, *bounds),
                np.array([band.seconds[at].sum() for at in spread.groups]),
            )
            made, partial = model.canvas_bytes(band, *bounds), model.partial_bytes(band, *bounds)
            work += costs.PER_TASK + costs.PER_CANVAS_BYTE * (made + partial)
            rows.append(np.c_[work, model.memory(band, *bounds), partial])
            places.append((np.cumsum(work) - work) / work.sum())
            self.groups += [
                (
                    band,
                    as_window(tile, band.owned),
                    model.chunks[at],
                    float(farthest),
                    as_window(wide, band.owned),
                )
                for at, tile, farthest, wide in zip(spread.groups, *bounds, reached, strict=True)
            ]
            shares = np.array([self._share(band.owned, tile.samples) for tile in behind])
            takers, needed = np.flatnonzero(shares), as_tiles(behind)[shares > 0]
            if len(tiles):
                makers, into = meeting(reached, tiles)
                sizes = model.partial_bytes(band, spread.tiles[makers], spread.farthest[makers], tiles[into])
                edges.append((first + makers, first_sum + into, sizes))
                self.sums += [as_window(tile, band.owned) for tile in tiles]
                kept = 4 * band.floats.sum() * area(tiles)
                added.append(np.c_[np.full(len(tiles), costs.PER_TASK), costs.PROCESS_BYTES + kept, kept])
                makers, into = meeting(tiles, needed)
                sizes = 4 * band.floats.sum() * area(overlap(tiles[makers], needed[into]))
                makers = makers + first_sum
            else:
                makers, into = meeting(reached, needed)
                sizes = model.partial_bytes(band, spread.tiles[makers], spread.farthest[makers], needed[into])
                makers = makers + first
            edges.append((makers, first_sums[-1] + takers[into], sizes * shares[takers[into]]))
        table = np.vstack([*rows, *added, np.c_[np.array(finishing), np.zeros(len(windows))]])

        # All bands sweep the survey together.
        order = np.r_[np.argsort(np.concatenate(places).round(6), kind="stable"), firsts[-1] : len(table)]
        self.groups = [self.groups[at] for at in order[: firsts[-1]]]
        self.work, self.memory, self.kept = table[order].T
        self.edges = np.empty(sum(len(each[0]) for each in edges), EDGE)
        makers, self.edges["taker"], self.edges["bytes"] = map(np.concatenate, zip(*edges, strict=True))
        self.edges["maker"] = np.argsort(order)[makers]
        self.received = np.bincount(self.edges["taker"], self.edges["bytes"], len(table))

    def seconds(self, network: float) -> np.ndarray:
        """`network` is bytes a second. Workers wait for scratch, but compute while they send to each other."""
        count, edges = len(self.work), self.edges
        adding = costs.PER_BYTE_ADDED * self.received + costs.PER_PIECE * np.bincount(
            edges["taker"], None, count
        )
        if not self.held:
            return self.work + adding + (costs.PER_SCRATCH_BYTE + 1 / network) * (self.kept + self.received)
        moved = self.received + np.bincount(edges["maker"], edges["bytes"], count)
        return self.work + adding + (costs.PER_BYTE_SENT * moved if network < np.inf else 0)

    def most_kept(self, plan: Plan) -> int:
        """The most bytes of partial images that wait at one time."""
        ends = plan.schedule.ends
        freed = ends.copy()
        np.maximum.at(freed, self.edges["maker"], ends[self.edges["taker"]])
        order = np.argsort(np.r_[ends, freed], kind="stable")
        return max(int(np.cumsum(np.r_[self.kept, -self.kept][order]).max()), 1)

    @cached_property
    def _share(self):  # type: ignore[no-untyped-def]
        spreader, wanted = self.model.spreader, self.model.region.samples

        @cache
        def floats(owned: range, samples: range) -> int:
            boxes = spreader.boxes(owned, wanted, Window(range(1), range(1), samples))
            return sum(len(box[0]) * len(box[3]) for box in boxes.values())

        return lambda owned, samples: floats(owned, samples) / max(floats(owned, wanted), 1)


def _sum_tiles(model: GroupModel, groups: int) -> np.ndarray:
    """About as many tiles as a band has groups, which cover the region. One group needs no sum."""
    if groups == 1:
        return np.empty((0, 4), int)
    rows, columns = model.region.rows, model.region.columns
    down = int(np.clip(round(np.sqrt(groups * len(rows) / len(columns))), 1, min(len(rows), groups)))
    across = min(groups // down, len(columns))
    edges = [
        np.linspace(span.start, span.stop, count + 1).astype(int)
        for span, count in ((rows, down), (columns, across))
    ]
    return np.array([(*one, *other) for one, other in product(*map(pairwise, edges))])


def _box_counts(chunks: np.ndarray, extent: np.ndarray, in_time: bool) -> Iterator[np.ndarray]:
    """Numbers of boxes along the rows, columns and samples that are worth pricing, fewest first."""
    steps = np.unique(np.rint(1.12 ** np.arange(120)).astype(int))
    rows, columns = (np.unique(np.minimum(steps, most)).tolist() for most in chunks[:2])
    bands = np.unique(np.minimum((1, 2, 3, 4, 6, 9, 14, 10**6) if in_time else 1, chunks[2])).tolist()
    found = []
    for down, across in product(rows, columns):
        height, width = extent / (down, across)
        if (height < 2.1 * width or down == rows[-1]) and (width < 2.1 * height or across == columns[-1]):
            found += [(down, across, count) for count in bands]
    return map(np.array, sorted(found, key=np.prod))


def _even_spans(length: int, step: int, count: int) -> list[range]:
    cuts = np.unique(np.minimum(np.rint(np.linspace(0, -(-length // step), count + 1)) * step, length))
    return [range(*ends) for ends in pairwise(cuts.astype(int).tolist())]
