"""What the sources and receivers say about a survey's layout."""

from dataclasses import dataclass

import numpy as np

_NEIGHBOURS = 400  # stations whose distances to each other are compared
_SIGHTS = 80, 2000  # stations at the start and at the end of the steps that `sighted` fits


@dataclass(frozen=True)
class Stations:
    """The distinct positions of one kind of station."""

    positions: np.ndarray  # (n, 2)
    reused: bool  # stations serve several traces, as pegs on land do
    interval: float  # usual distance to the nearest other station; inf for a single station
    heading: float | None  # of their lines, in radians anticlockwise from east; None if they form no lines

    @classmethod
    def of(cls, xy: np.ndarray) -> "Stations":
        distinct = np.unique(np.round(xy[:, 0], 3) + 1j * np.round(xy[:, 1], 3))
        positions = np.column_stack([distinct.real, distinct.imag])
        reused = len(xy) >= 1.5 * len(distinct)
        if len(distinct) == 1:
            return cls(positions, reused, np.inf, None)
        nearest_first = np.argsort(np.abs(distinct - distinct[len(distinct) // 2]), kind="stable")
        group = distinct[nearest_first[:_NEIGHBOURS]]
        steps = group[: _NEIGHBOURS // 2, None] - group
        lengths = np.where(steps == 0, np.inf, np.abs(steps))
        shortest, second = np.partition(lengths, 1, axis=1)[:, :2].T
        # With scatter the nearest neighbour is biased short, so average the two if both are near.
        interval = np.where(second < 1.6 * shortest, (shortest + second) / 2, shortest)
        # Doubled angles make opposite steps agree. On a square carpet they cancel, and no heading is found.
        agreement = np.exp(2j * np.angle(steps[lengths <= 1.05 * shortest[:, None]])).mean()
        heading = float(np.angle(agreement)) / 2 if abs(agreement) > 0.5 else None
        return cls(positions, reused, float(np.median(interval)), heading)

    def sighted(self, heading: float) -> tuple[float, float]:
        """Refine a heading by fitting ever longer stretches of line. Returns it and its standard error."""
        points = self.positions[:, 0] + 1j * self.positions[:, 1]
        ends = points[:: len(points) // _SIGHTS[1] + 1]
        steps = (points[:: len(points) // _SIGHTS[0] + 1, None] - ends).ravel()
        error = np.inf
        for reach in (4, 8, 16, 32, 64):
            turned = steps * np.exp(-1j * heading) / self.interval
            in_line = turned[(np.abs(turned.imag) < 0.5) & (np.abs(turned.real) < reach)]
            if (leverage := (in_line.real**2).sum()) > 0:
                heading += (in_line.real * in_line.imag).sum() / leverage
                error = np.sqrt((in_line.imag**2).sum() / leverage / min(len(points), _SIGHTS[0]))
        return float(heading), float(error)

    def thickness(self, heading: float) -> float:
        """How far the stations are from forming one gently bending curve along a heading."""
        along, across = rotate(self.positions, heading)
        order = np.argsort(along, kind="stable")
        along, across = along[order], across[order]
        excess = np.zeros(len(along))
        for lag in range(1, min(9, len(along))):
            sideways = np.abs(across[lag:] - across[:-lag]) - 0.7 * (along[lag:] - along[:-lag])
            excess[lag:] = np.maximum(excess[lag:], sideways)
        return float(np.quantile(excess, 0.6))

    def advance(self, heading: float) -> float:
        """The usual step from station to station along a heading; near zero if their line crosses it."""
        steps = np.diff(np.sort(rotate(self.positions, heading)[0]))
        return float(np.quantile(steps, 0.3)) if len(steps) else np.inf


def rotate(xy: np.ndarray, heading: float) -> np.ndarray:
    """Coordinates (2, n) along a heading and to its left."""
    cos, sin = np.cos(heading), np.sin(heading)
    return np.stack([xy[:, 0] * cos + xy[:, 1] * sin, xy[:, 1] * cos - xy[:, 0] * sin])


def long_axis(xy: np.ndarray) -> float:
    """The heading along which points spread most; east if they do not spread."""
    x, y = xy[:, 0] - xy[:, 0].mean(), xy[:, 1] - xy[:, 1].mean()
    return float(np.arctan2(2 * (x * y).sum(), (x * x - y * y).sum())) / 2
