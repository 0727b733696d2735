"""Shots and receivers with their statics. A station is known by its position on the map."""

import hashlib
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

MAX_STATIONS = 500_000  # shots and receivers together: the rows that a table may have
DECIMALS = 2  # positions that agree to this many decimals are one station
_TOLERANCE = 1.5  # in the survey's unit; dropping the decimals of both x and y moves a station by up to 1.42


@dataclass(frozen=True, eq=False)
class Stations:
    """The shots, or the receivers, of a survey."""

    xy: np.ndarray  # (n, 2)
    elevation: np.ndarray  # (n,) of the ground; NaN if unknown
    static: np.ndarray  # (n,) seconds added to times, the whole way to the flat datum
    gain: np.ndarray  # (n,) multiplies the samples: negative if the station is reversed, and 0 kills it

    @classmethod
    def at(cls, xy: np.ndarray) -> "Stations":
        """Stations that change nothing."""
        return cls(np.asarray(xy, float), np.full(len(xy), np.nan), np.zeros(len(xy)), np.ones(len(xy)))

    def __len__(self) -> int:
        return len(self.xy)

    def find(self, xy: np.ndarray) -> np.ndarray:
        """The row of the station at each position (n, 2), or -1. Rounded coordinates still match."""
        if not len(self) or not len(xy):
            return np.full(len(xy), -1)
        tree, tolerance = self._search
        distance, rows = tree.query(xy, distance_upper_bound=tolerance)
        return np.where(np.isfinite(distance), rows, -1)

    @cached_property
    def _search(self) -> tuple[Any, float]:
        from scipy.spatial import KDTree

        tree = KDTree(self.xy)
        spacing = np.median(tree.query(self.xy[:: len(self) // 1000 + 1], k=2)[0][:, 1])
        # Where stations are close together, a missing one must not take its neighbour's row.
        return tree, float(np.clip(spacing / 2, 10.0**-DECIMALS, _TOLERANCE))

    def __getstate__(self) -> dict[str, Any]:
        return {item.name: getattr(self, item.name) for item in fields(self)}


@dataclass(frozen=True, eq=False)
class StaticsTable:
    """The statics of a survey, and the flat datum that they lead to, if that is known."""

    sources: Stations
    receivers: Stations
    datum: float | None = None  # an elevation
    replacement_velocity: float | None = None
    notes: tuple[str, ...] = field(default=(), repr=False)  # what was understood and chosen, for the user

    def with_statics(self, sources: np.ndarray, receivers: np.ndarray) -> "StaticsTable":
        shots, stations = replace(self.sources, static=sources), replace(self.receivers, static=receivers)
        return replace(self, sources=shots, receivers=stations)

    @property
    def fingerprint(self) -> str:
        """Changes with any position, static or gain, but not with the order of the rows."""
        digest = hashlib.sha256()
        for stations in (self.sources, self.receivers):
            rows = np.c_[stations.xy.round(DECIMALS), stations.static.round(6), stations.gain.round(6)] + 0.0
            digest.update(rows[np.lexsort(rows.T)].astype("<f8").tobytes() + b"|")
        return digest.hexdigest()[:16]


def position_keys(xy: np.ndarray) -> np.ndarray:
    """One sortable number for each position (n, 2), the same for all traces of a station."""
    return xy[:, 0].round(DECIMALS) + 1j * xy[:, 1].round(DECIMALS)
