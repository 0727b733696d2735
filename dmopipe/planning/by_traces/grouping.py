"""Cuts a survey's chunks of traces into compact groups of given shares of the work.

The groups lie in slabs across the survey and follow one another along it. So the work sweeps the map,
and the partial images that it has passed are soon added up and freed.
"""

import numpy as np

_TAPER = 0.45  # length of a round of tasks over the one before, set by hand so that workers end together


def round_shares(rounds: int, longest: float) -> np.ndarray:
    """The share of a worker's work in each of its tasks: none over `longest`, and the last ever shorter."""
    tapering = _TAPER ** np.arange(rounds)
    full = int(np.ceil(max(1 / longest - tapering.sum(), 0)))
    shares = np.r_[np.ones(full), tapering]
    return shares / shares.sum()


def cut_groups(places: np.ndarray, costs: np.ndarray, shares: np.ndarray) -> list[np.ndarray]:
    """Row numbers for each share, as far as there are rows. `places` (n, 2) rise in their first column."""
    shares = shares[: len(costs)] / shares[: len(costs)].sum()
    length, width = np.ptp(places, axis=0) + 1e-9
    counts, done = [], 0
    while done < len(shares):
        across = max(round(np.sqrt(width / length / shares[done])), 1)  # which makes the groups square
        counts.append(across if done + 1.5 * across <= len(shares) else len(shares) - done)
        done += counts[-1]
    groups, firsts = [], np.cumsum([0, *counts])
    slabs = _cut(np.arange(len(costs)), costs, np.add.reduceat(shares, firsts[:-1]), np.array(counts))
    for slab, first, count in zip(slabs, firsts, counts, strict=False):
        rows = slab[np.argsort(places[slab, 1], kind="stable")]
        groups += _cut(rows, costs[rows], shares[first : first + count], np.ones(count, int))
    return groups


def halved(rows: np.ndarray, places: np.ndarray) -> list[np.ndarray]:
    """A group cut across its longer side."""
    along = places[rows, np.ptp(places[rows], axis=0).argmax()]
    return np.array_split(rows[np.argsort(along, kind="stable")], 2)


def _cut(rows: np.ndarray, costs: np.ndarray, shares: np.ndarray, fewest: np.ndarray) -> list[np.ndarray]:
    """Consecutive runs with these shares of the cost, each of at least its `fewest` rows."""
    total, before = np.cumsum(costs), np.cumsum(fewest)[:-1]
    cuts = np.searchsorted(total - costs / 2, np.cumsum(shares)[:-1] / shares.sum() * total[-1])
    spare = np.maximum.accumulate(np.clip(cuts - before, 0, len(rows) - fewest.sum()))
    return np.split(rows, before + spare)
