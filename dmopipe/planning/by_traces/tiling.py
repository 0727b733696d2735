"""The windows in which partial images are finished: equal boxes of whole chunks of the cube.

Each repeats the work on its border, so there may be fewer of them than workers.
"""

import math
from collections.abc import Iterator
from functools import cache
from itertools import pairwise, product

import numpy as np

from dmopipe.geometry.window import Window
from dmopipe.planning import costs
from dmopipe.planning.job.prepared import Job
from dmopipe.planning.plans import LONGEST_BLOCK, Plan, waste

_BANDS = (1, 2, 3, 4, 6, 9, 14, 10**6)
_PARTIALS = 0.2  # of the CPU in one piece: about what making and adding partial images will take
_LONGEST_SIDE = 2.1  # of a tile, over its shortest


class Tiling:
    """For the workers, memory and chunks of a plan. Seconds are those of the cost model's machine."""

    def __init__(self, job: Job, plan: Plan) -> None:
        self._job, self._plan, self._price = job, plan, cache(self._price_shape)

    def price(self, window: Window) -> tuple[float, int]:
        """Seconds and bytes."""
        return self._price(len(window.rows), len(window.columns), window.samples)

    def best(self, spreading: float) -> list[Window] | None:
        """The windows that end the job soonest, after so many seconds of spreading; None if none fit."""
        plan, shape = self._plan, np.array(self._job.whole.shape)
        chunks, extent = -(-shape // plan.chunk_shape), shape[:2] * self._job.imaging.grid.spacing
        one_piece = plan.one_piece_seconds / plan.machine.slowness
        wanted = plan.machine.model_seconds(LONGEST_BLOCK)
        best, least, is_short = None, np.inf, False
        for counts in _box_counts(chunks, extent, plan.split != "space"):
            largest = np.minimum(-(-chunks // counts) * plan.chunk_shape, shape)
            total, longest, memory = self._price_boxes(largest, counts)
            wall = spreading / plan.workers + -(-int(counts.prod()) // plan.workers) * longest
            score = wall * waste(_PARTIALS + (spreading + total) / one_piece) * max(longest / wanted, 1)
            if memory <= plan.budget and score < 0.995 * least:
                best, least, is_short = counts, score, longest <= wanted
            # Finer cuts only add to the total, and matter to the balance only while they are few.
            is_fine = is_short and best is not None and counts.prod() > 4 * max(best.prod(), plan.workers)
            if is_fine or total / plan.workers > 2 * least:
                break
        if best is None:
            return None
        sides = zip(shape.tolist(), plan.chunk_shape, best.tolist(), strict=True)
        return [Window(*box) for box in product(*(_even_spans(*side) for side in sides))]

    def _price_boxes(self, largest: np.ndarray, counts: np.ndarray) -> tuple[float, float, int]:
        """Seconds of all windows, and the seconds and bytes of the largest."""
        whole, (rows, columns, _) = self._job.whole, largest.tolist()
        bands = _even_spans(len(whole.samples), self._plan.chunk_shape[2], int(counts[2]))
        seconds, memory = np.array([self._price(rows, columns, band) for band in bands]).T
        window = Window(range(rows), range(columns), whole.samples)
        padded = np.array(self._job.engine.with_halo(window).shape[:2])
        mean = padded - (rows, columns) + whole.shape[:2] / counts[:2]
        return np.prod(mean / padded * counts[:2]) * seconds.sum(), seconds.max(), int(memory.max())

    def _price_shape(self, rows: int, columns: int, samples: range) -> tuple[float, int]:
        window = Window(range(rows), range(columns), samples)
        seconds, memory = costs.of_writing(self._job, window, self._plan.chunk_shape)
        return seconds, memory + int(costs.HEAP_SLACK * self._job.engine.finishing_memory(window))


def _box_counts(chunks: np.ndarray, extent: np.ndarray, in_time: bool) -> Iterator[np.ndarray]:
    """Numbers of boxes along the rows, columns and samples that are worth pricing, fewest first."""
    steps = np.unique(np.rint(1.12 ** np.arange(120)).astype(int))
    rows, columns = (np.unique(np.minimum(steps, most)).tolist() for most in chunks[:2])
    bands, found = np.unique(np.minimum(_BANDS if in_time else 1, chunks[2])).tolist(), []
    for down, across in product(rows, columns):
        height, width = extent / (down, across)
        is_tall, is_wide = height > _LONGEST_SIDE * width, width > _LONGEST_SIDE * height
        if not (is_tall and down < rows[-1]) and not (is_wide and across < columns[-1]):
            found += [(down, across, count) for count in bands]
    return map(np.array, sorted(found, key=math.prod))


def _even_spans(length: int, step: int, count: int) -> list[range]:
    cuts = np.unique(np.minimum(np.rint(np.linspace(0, -(-length // step), count + 1)) * step, length))
    return [range(*ends) for ends in pairwise(cuts.astype(int).tolist())]
