"""Cuts of equal predicted cost, in time and in space. Every cut falls on an edge of the cube's chunks."""

import numpy as np

from dmopipe.planning.by_output.model import CostModel
from dmopipe.planning.cuts import equal_bands


def whole_grid(model: CostModel) -> np.ndarray:
    rows, columns = model.job.imaging.grid.shape
    return np.array([[0, rows, 0, columns]])


def cut_time(model: CostModel, count: int) -> list[range]:
    samples, chunk = model.job.imaging.sampling.count, model.chunk_shape[2]
    return equal_bands(samples, chunk, count, lambda band: model.price(band, whole_grid(model)).seconds[0])


def cut_space(model: CostModel, samples: range, count: int, budget: int) -> np.ndarray:
    """About `count` tiles of like cost, and more if memory needs it. Only a single chunk may exceed it."""
    tiles = whole_grid(model)
    needed = _pieces_to_fit(model, samples, tiles, budget)[0]
    # Where memory sets the number of tiles, their areas must be alike rather than their costs.
    evenness = np.clip((needed / max(count, needed)) ** 2, 0.03, 0.9)
    tiles = _bisect(model, samples, tiles, np.array([max(count, needed)]), evenness)
    while (pieces := _pieces_to_fit(model, samples, tiles, budget)).max() > 1:
        tiles = _bisect(model, samples, tiles, pieces, 1.0)
    return tiles


def _pieces_to_fit(model: CostModel, samples: range, tiles: np.ndarray, budget: int) -> np.ndarray:
    sizes = tiles[:, 1::2] - tiles[:, ::2]
    memory = np.array([model.window(rows, columns, samples)[1] for rows, columns in sizes.tolist()])
    fixed = model.window(1, 1, samples)[1]
    pieces = np.maximum(np.ceil(1.1 * (memory - fixed) / max(budget - fixed, 1)), 2)
    return np.where(memory <= budget, 1, np.minimum(pieces, _chunks(model, tiles).prod(axis=1))).astype(int)


def _chunks(model: CostModel, tiles: np.ndarray) -> np.ndarray:
    """Chunks along the rows and the columns of each tile."""
    return -((tiles[:, ::2] - tiles[:, 1::2]) // model.chunk_shape[:2])


def _bisect(
    model: CostModel, samples: range, tiles: np.ndarray, pieces: np.ndarray, evenness: float
) -> np.ndarray:
    """Halve tiles across their longer sides until each is in its number of pieces, all of a level at once."""
    finished = []
    while True:
        chunks = _chunks(model, tiles)
        pieces = np.minimum(pieces, chunks.prod(axis=1))
        finished.append(tiles[pieces == 1])
        tiles, chunks, pieces = (values[pieces > 1] for values in (tiles, chunks, pieces))
        if not len(tiles):
            return np.concatenate(finished)
        lengths = (tiles[:, 1::2] - tiles[:, ::2]) * model.job.imaging.grid.spacing
        axis = np.where(chunks > 1, lengths, 0).argmax(axis=1)
        cut, share = _cut_at_share(model, samples, tiles, axis, (pieces // 2) / pieces, evenness)
        each = np.arange(len(tiles))
        first, second = tiles.copy(), tiles.copy()
        first[each, 2 * axis + 1] = second[each, 2 * axis] = cut
        in_first = np.clip(np.rint(share * pieces), 1, pieces - 1).astype(int)
        tiles, pieces = np.concatenate([first, second]), np.concatenate([in_first, pieces - in_first])


def _cut_at_share(
    model: CostModel, samples: range, tiles: np.ndarray, axis: np.ndarray, wanted: np.ndarray, evenness: float
) -> tuple[np.ndarray, np.ndarray]:
    """The chunk edge in each tile that comes nearest to leaving a share of it before, and that share."""
    each = np.arange(len(tiles))
    start, stop = tiles[each, 2 * axis], tiles[each, 2 * axis + 1]
    step, total = np.take(model.chunk_shape, axis), model.inside(samples, tiles)

    def share_before(chunks: np.ndarray) -> np.ndarray:
        part = tiles.copy()
        part[each, 2 * axis + 1] = start + chunks * step
        area = chunks * step / (stop - start)
        work = np.where(total > 1e-9, model.inside(samples, part) / np.maximum(total, 1e-9), area)
        return evenness * area + (1 - evenness) * work

    low, high = np.ones(len(tiles), dtype=int), (stop - start - 1) // step
    while (high - low > 1).any():
        middle = (low + high) // 2
        short = share_before(middle) < wanted
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    below, above = share_before(low), share_before(high)
    nearer = np.abs(below - wanted) <= np.abs(above - wanted)
    return start + np.where(nearer, low, high) * step, np.where(nearer, below, above)
