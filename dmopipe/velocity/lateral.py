"""Weights that interpolate linearly between scattered positions on the map."""

import numpy as np

_CHAIN_SLOPE = 0.3  # positions form a line if no step between neighbours turns further from it than this
_RIM = 0.05  # a position this close to the outline, relative to its nearest neighbour, is moved onto it


class Chain:
    """Positions along a line, straight or gently crooked. Nothing changes across it."""

    def __init__(self, points: np.ndarray, direction: np.ndarray) -> None:
        self._direction = direction
        self._order = np.argsort(points @ direction)
        self._distances = (points @ direction)[self._order]

    def blend(self, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _between(xy @ self._direction, self._distances, self._order)


class Mesh:
    """Delaunay triangles. A position outside them takes the weights of the nearest point of their outline."""

    def __init__(self, points: np.ndarray) -> None:
        from scipy.spatial import ConvexHull, Delaunay, KDTree

        self._centre = points.mean(axis=0)
        points = points - self._centre
        self._corners = points[ConvexHull(points).vertices] @ (1, 1j)
        self._sides = np.roll(self._corners, -1) - self._corners

        # An outer row of picks is never quite straight. Left so, slivers would join its two ends, and the
        # velocity just outside would ignore every pick between them.
        parts = [self._on_outline(part) for part in np.array_split(points, len(points) // 2048 + 1)]
        around, nearest = map(np.concatenate, zip(*parts, strict=True))
        spacing = KDTree(points).query(points, k=2)[0][:, 1]
        rim = np.flatnonzero(np.abs(nearest - points @ (1, 1j)) <= _RIM * spacing)
        points[rim] = np.stack([nearest[rim].real, nearest[rim].imag], axis=1)
        rim = rim[np.argsort(around[rim])]
        self._rim = np.r_[rim[-1], rim, rim[0]]
        lap = len(self._sides)
        self._around = np.r_[around[rim[-1]] - lap, around[rim], around[rim[0]] + lap]
        self._triangles = Delaunay(points)

    def blend(self, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        xy = xy - self._centre
        # The search for a triangle is slow to give up, so it is only asked about positions well inside.
        inside = (((xy @ (1, 1j))[:, None] - self._corners) / self._sides).imag.min(axis=1) > 1e-9
        triangle = np.full(len(xy), -1)
        triangle[inside] = self._triangles.find_simplex(xy[inside])
        transform = self._triangles.transform[triangle]
        first_two = np.einsum("nij,nj->ni", transform[:, :2], xy - transform[:, 2])
        weights = np.c_[first_two, 1 - first_two.sum(axis=1)]
        indices = self._triangles.simplices[triangle].astype(np.int64)
        outside = triangle < 0
        around = self._on_outline(xy[outside])[0]
        indices[outside], weights[outside] = _between(around, self._around, self._rim)
        return indices, weights

    def _on_outline(self, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The nearest point of the outline: how many sides around it lies, and where, as x + iy."""
        relative = (xy @ (1, 1j))[:, None] - self._corners
        share = np.clip((relative / self._sides).real, 0, 1)
        side = np.abs(relative - share * self._sides).argmin(axis=1)
        share = share[np.arange(len(xy)), side]
        return (side + share) % len(self._sides), self._corners[side] + share * self._sides[side]


def connect(points: np.ndarray) -> Chain | Mesh:
    """The interpolator for two or more distinct positions (n, 2)."""
    centred = points - points.mean(axis=0)
    across, along = np.linalg.eigh(centred.T @ centred)[1].T
    steps = np.diff(centred[np.argsort(centred @ along)], axis=0)
    crooked = np.abs(steps @ across) > _CHAIN_SLOPE * (steps @ along)
    thin = np.ptp(centred @ across) < 1e-4 * np.ptp(centred @ along)
    return Chain(points, along) if thin or not crooked.any() else Mesh(points)


def _between(found: np.ndarray, knots: np.ndarray, indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two rising knots around each value and their weights, padded to three."""
    place = np.interp(found, knots, np.arange(len(knots)))
    before = np.minimum(place.astype(np.int64), len(knots) - 2)
    share = place - before
    return indices[before[:, None] + (0, 1, 1)], np.stack([1 - share, share, 0 * share], axis=1)
