"""Searches for the best numbers of cuts in time and in space."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dmopipe.geometry.window import cut
from dmopipe.planning.by_output.cutting import cut_space, cut_time, whole_grid
from dmopipe.planning.by_output.model import CostModel, Costs
from dmopipe.planning.costs import TooLittleMemory
from dmopipe.planning.cuts import apportion, as_window
from dmopipe.planning.job.prepared import Job
from dmopipe.planning.plans import LONGEST_BLOCK, Block, Plan, finishing_times
from dmopipe.planning.schedule import Graph
from dmopipe.runtime.machine import Machine
from dmopipe.settings.dmo import Split
from dmopipe.store.cube import CubeLayout
from dmopipe.wording import size_text

# Preferences set by hand, as are the factors in `_Candidate.score`.
_MODEL_ERROR = 0.05  # share of its length by which the last block is taken to overrun
_BALANCE = 0.96  # below which idle workers are taken to be a cost of their own
_READ_RATIO = 2.5  # beyond which reading is taken to slow a store that others share
_MOST_BLOCKS = 80_000


def chunk_shape_for(layout: CubeLayout) -> tuple[int, int, int]:
    """Rows, columns and samples of a chunk: small enough to cut finely, large enough to be few."""
    (rows, columns), samples = layout.grid.shape, layout.sampling.count
    values = rows * columns * samples * layout.classes.count
    length = 16 if samples <= 256 else 32 if values < 2**30 else 64
    bins = np.clip(np.sqrt(values) * 8, 2**12, 2**16) / length / layout.classes.count**0.75
    height = min(rows, 2 ** round(np.log2(max(np.sqrt(bins), 2))))
    width = min(2 ** round(np.log2(max(bins / height, 2))), max(-(-columns // 4), 4), columns)
    return min(height, max(-(-rows // 4), 4)), int(width), min(length, samples)


def own_output(
    job: Job,
    workers: int,
    memory: int,
    split: Split | None = None,
    chunk_shape: tuple[int, int, int] | None = None,
    machine: Machine | None = None,
) -> Plan:
    """The blocks that should finish soonest on these workers, if each reads every trace that reaches it."""
    split, machine = split or job.settings.split, machine or Machine()
    model = CostModel(job, chunk_shape or chunk_shape_for(job.layout))
    _refuse_small_budget(model, memory, split)
    best = _Search(model, workers, memory, split, machine.model_seconds(LONGEST_BLOCK)).best()
    blocks = [
        Block(as_window(tile, band), model.band(band).recorded, machine.slowness * time, int(size), int(read))
        for band, tiles, cost in best.bands
        for tile, time, size, read in zip(tiles, *(values.tolist() for values in cost), strict=True)
    ]
    blocks.sort(key=lambda block: -block.seconds)
    return Plan(
        layout=job.layout,
        blocks=tuple(blocks),
        workers=workers,
        budget=memory,
        split=split,
        chunk_shape=model.chunk_shape,
        bytes_stored=model.bytes_stored,
        notes=job.notes,
        machine=machine,
        one_piece_seconds=machine.slowness
        * float(model.price(job.whole.samples, whole_grid(model)).seconds[0]),
        graph=Graph(np.array([block.seconds for block in blocks])),
    )


@dataclass(frozen=True)
class _Candidate:
    bands: list[tuple[range, np.ndarray, Costs]]  # samples, tiles and their costs
    workers: int
    bytes_stored: int
    longest_wanted: float

    @cached_property
    def seconds(self) -> np.ndarray:
        return np.concatenate([costs.seconds for _, _, costs in self.bands])

    @property
    def fair_share(self) -> float:
        """No plan that cuts this one further can score less."""
        return float(self.seconds.sum() / self.workers)

    @cached_property
    def score(self) -> float:
        """Predicted wall time, with idle workers, long blocks and heavy reading counted against it."""
        longest = self.seconds.max()
        wall = max(finishing_times(np.sort(self.seconds)[::-1], self.workers))
        idle = max(_BALANCE - self.fair_share / wall, 0)
        if self.workers > 1:
            wall += _MODEL_ERROR * longest
        reads = sum(costs.bytes_read.sum() for _, _, costs in self.bands) / self.bytes_stored
        # Halving long blocks is worth a fifth more time, and halving heavy reading a tenth.
        excess = max(longest / self.longest_wanted, 1) ** 0.27 * max(reads / _READ_RATIO, 1) ** 0.14
        # A cut in time is preferred when it is about as cheap: its blocks have no halo to mispredict.
        in_space = len(self.seconds) > len(self.bands)
        return float(wall * excess * (1 + 3 * idle + 0.02 * in_space))

    def beats(self, other: "_Candidate") -> bool:
        """Whether it is faster by enough to be worth more blocks."""
        return self.score < 0.995 * other.score


class _Search:
    """Tries ever more bands of time, and for each ever more tiles, until that stops paying."""

    def __init__(self, model: CostModel, workers: int, budget: int, split: Split, longest: float) -> None:
        self.model, self.workers, self.budget, self.split = model, workers, budget, split
        self.longest = longest

    def best(self) -> _Candidate:
        best, misses = None, 0
        for count in self._band_counts():
            bands = cut_time(self.model, count)
            if any(_least_memory(self.model, band, self.split) > self.budget for band in bands):
                continue
            if self.split == "time":
                return self._candidate(bands, [1] * count)
            uncut = np.array([self.model.price(band, whole_grid(self.model)).seconds[0] for band in bands])
            # Every further cut adds work, so no later plan takes less than this.
            least = uncut.sum() / self.workers
            found = None if best and least >= best.score else self._best_tiling(bands, uncut, best)
            if found and (best is None or found.beats(best)):
                best, misses = found, 0
            else:
                misses += 1
            little_to_gain = best and count >= min(self.workers, 2) and best.score < 1.08 * least + 0.05
            if little_to_gain or misses >= 2:
                break
        assert best is not None  # the thinnest bands fit, or the budget would have been refused
        return best

    def _band_counts(self) -> Iterator[int]:
        most = -(-self.model.job.imaging.sampling.count // self.model.chunk_shape[2])
        if self.split == "space":
            most = 1
        count = {"time": self.workers, "both": 2}.get(self.split, 1)
        while count < most:
            yield count
            step = self.workers if self.split == "time" else max(count // 2, 1)
            # Never step over the number of workers, or a multiple of it.
            count = min(count + step, (count // self.workers + max(step // self.workers, 1)) * self.workers)
        yield most

    def _best_tiling(
        self, bands: list[range], uncut: np.ndarray, rival: _Candidate | None
    ) -> _Candidate | None:
        fewest = 1 if self.split == "auto" else 2
        # More bands change the best number of blocks little, so the search starts just below it.
        rounds = max(len(rival.seconds) // self.workers // 2, 1) if rival else 1
        best, misses = None, 0
        while misses < 2 and (best is None or rounds * self.workers <= _MOST_BLOCKS):
            found = self._candidate(bands, apportion(uncut, rounds * self.workers, fewest))
            if best is None or found.beats(best):
                best, misses = found, 0
            else:
                misses += 1
            if found.fair_share >= 0.98 * min(best.score, rival.score if rival else np.inf):
                break
            rounds = max(rounds, len(found.seconds) // self.workers)
            rounds += max(rounds // 2, 1)
        return best

    def _candidate(self, bands: list[range], counts: list[int]) -> _Candidate:
        tilings = [cut_space(self.model, *band, self.budget) for band in zip(bands, counts, strict=True)]
        costs = map(self.model.price, bands, tilings)
        priced = list(zip(bands, tilings, costs, strict=True))
        return _Candidate(priced, self.workers, self.model.bytes_stored, self.longest)


def _least_memory(model: CostModel, samples: range, split: Split) -> int:
    rows, columns = model.job.imaging.grid.shape if split == "time" else model.chunk_shape[:2]
    return model.window(rows, columns, samples)[1]


def _refuse_small_budget(model: CostModel, budget: int, split: Split) -> None:
    count, length = model.job.imaging.sampling.count, model.chunk_shape[2]
    if _least_memory(model, range(count), split) <= budget:
        return
    thinnest = cut(range(count), length)

    def least(split: Split) -> int:
        bands = [range(count)] if split == "space" else thinnest
        return max(_least_memory(model, band, split) for band in bands)

    if least(split) > budget:
        needed, unsplit = (size_text(least(way), up=True) for way in (split, "auto"))
        freer = "" if unsplit == needed else f", or {unsplit} without --split {split}"
        raise TooLittleMemory(
            f"--memory {size_text(budget)} for each worker cannot hold the smallest block of this job; "
            f"give at least {needed}{freer}",
            least(split),
        )
