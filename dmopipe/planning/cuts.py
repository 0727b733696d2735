"""What both planners cut with: bands of time of equal cost, and tiles as arrays.

Such an array is (n, 4): first row, last row + 1, first column, last column + 1.
"""

from collections.abc import Callable, Mapping
from itertools import pairwise

import numpy as np

from dmopipe.geometry.window import Window

_ROUNDS = 5


def equal_bands(samples: int, chunk: int, count: int, price: Callable[[range], float]) -> list[range]:
    """`count` ranges of samples, whose prices are as equal as the chunks allow, overlap included."""
    edges = np.append(np.arange(0, samples, chunk), samples)
    weights = np.diff(edges).astype(float)
    tried: dict[tuple[range, ...], float] = {}
    for _ in range(_ROUNDS):
        cuts = _equal_shares(weights, count)
        bands = tuple(range(start, stop) for start, stop in pairwise(edges[cuts].tolist()))
        if bands in tried:
            break
        costs = list(map(price, bands))
        tried[bands] = max(costs)
        for (start, stop), cost in zip(pairwise(cuts), costs, strict=True):
            weights[start:stop] *= cost / weights[start:stop].sum()
    return list(min(tried, key=lambda bands: tried[bands]))


def apportion(costs: np.ndarray, total: int, fewest: int) -> list[int]:
    """Tasks for each band, in proportion to its cost."""
    counts = np.maximum(np.floor(costs / costs.sum() * total), fewest).astype(int)
    while counts.sum() < total:
        counts[(costs / counts).argmax()] += 1
    return counts.tolist()


def _equal_shares(weights: np.ndarray, count: int) -> list[int]:
    """Edges that cut a row of weights into non-empty runs of like sum."""
    total = np.append(0, weights.cumsum())
    cuts = [0]
    for left in range(count, 1, -1):
        target = total[cuts[-1]] + (total[-1] - total[cuts[-1]]) / left
        cuts.append(int(np.clip(np.abs(total - target).argmin(), cuts[-1] + 1, len(weights) - left + 1)))
    return [*cuts, len(weights)]


def as_tiles(windows: "list[Window] | tuple[Window, ...]") -> np.ndarray:
    ends = [(each.rows.start, each.rows.stop, each.columns.start, each.columns.stop) for each in windows]
    return np.array(ends, int).reshape(-1, 4)


def as_window(tile: np.ndarray, samples: range) -> Window:
    top, bottom, left, right = tile.tolist()
    return Window(range(top, bottom), range(left, right), samples)


def overlap(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.where([True, False, True, False], np.maximum(one, other), np.minimum(one, other))


def area(tiles: np.ndarray) -> np.ndarray:
    return np.maximum(tiles[:, 1] - tiles[:, 0], 0) * np.maximum(tiles[:, 3] - tiles[:, 2], 0)


def meeting(one: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of rows at which tiles of two lists share a bin."""
    pairs = [np.empty((2, 0), int)]
    for first in range(0, len(one), 256):
        part = one[first : first + 256, None]
        meets = np.maximum(part[..., ::2], other[:, ::2]) < np.minimum(part[..., 1::2], other[:, 1::2])
        pairs.append(np.add(np.nonzero(meets.all(-1)), [[first], [0]]))
    rows, others = np.hstack(pairs)
    return rows, others


def overlapping(makers: Mapping[str, Window], tiles: list[Window]) -> list[list[str]]:
    """For each tile, the names of the windows that overlap it."""
    names, found = list(makers), list[list[str]]([] for _ in tiles)
    for maker, tile in zip(*meeting(as_tiles(list(makers.values())), as_tiles(tiles)), strict=True):
        found[tile].append(names[maker])
    return found
