"""The ray trio of Artley (1992) and Blondel (1993): source, receiver and zero-offset rays that meet.

The zero-offset ray is given, so it fixes the reflection point and the reflector's normal. The other two
leave that point as mirror images, and only their opening, two numbers, is unknown. Newton's method finds
it, working outward from zero offset. Up-dip is +x throughout.

With eta the two are not mirror images, but their slownesses along the reflector are still opposite.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dmopipe.kernels.jit import cached
from dmopipe.operators.rays import Layers, leg, ray_table
from dmopipe.operators.slowness import along_normal

_MISS = 1e-5  # largest miss of the receiver, as a share of the offset
_NUDGE = 1e-6


@dataclass(frozen=True)
class Trios:
    """Arrays of one shape. What was solved for is NaN where there is no such reflection."""

    slope: np.ndarray  # of the zero-offset section: twice the ray parameter
    time: np.ndarray  # two-way, along the zero-offset ray
    azimuth: np.ndarray  # radians between the dip and the offset
    offset: np.ndarray
    dip: np.ndarray  # radians
    recorded: np.ndarray  # from source to receiver
    recorded_slope: np.ndarray  # of the common-offset section
    updip: np.ndarray  # from the midpoint to where the zero-offset ray emerges
    strike: np.ndarray

    @property
    def inline(self) -> np.ndarray:
        """Where the zero-offset ray emerges, measured along the offset."""
        return self.updip * np.cos(self.azimuth) + self.strike * np.sin(self.azimuth)

    @property
    def crossline(self) -> np.ndarray:
        """Where it emerges, measured across the offset toward up-dip."""
        return self.updip * np.sin(self.azimuth) - self.strike * np.cos(self.azimuth)


def trace_trios(
    layers: Layers, slopes: ArrayLike, times: ArrayLike, azimuths: ArrayLike, offsets: ArrayLike
) -> Trios:
    """Trios for slopes, times and azimuths that broadcast together. Rising offsets add a last axis."""
    slopes, times, azimuths = np.broadcast_arrays(*(np.asarray(a, float) for a in (slopes, times, azimuths)))
    offsets = np.array(offsets, float, ndmin=1)
    normal = ray_table(layers, slopes / 2, times / 2)
    found = _solve_all(*layers, normal.depth.flatten(), normal.angle.flatten(), azimuths.flatten(), offsets)
    recorded, cosine, back, strike = found.reshape(4, *times.shape, len(offsets))
    given = (slopes[..., None], times[..., None], azimuths[..., None], offsets, normal.angle[..., None])
    slope, time, azimuth, offset, dip = np.broadcast_arrays(*given)
    updip = back - normal.distance[..., None]
    return Trios(slope, time, azimuth, offset, dip, recorded, slope * cosine, updip, strike)


def impulse_response(
    layers: Layers, recorded: float, offset: float, slopes: ArrayLike, azimuth: float = 0.0
) -> Trios:
    """The points of the DMO operator of one recorded sample, in order of slope: every branch, and no more."""
    slopes = np.asarray(slopes, dtype=float)
    offsets = offset * np.arange(1, 5) / 4

    def lateness(slopes: np.ndarray, times: np.ndarray) -> np.ndarray:
        return trace_trios(layers, slopes, times, azimuth, offsets).recorded[..., -1] - recorded

    times = np.linspace(0, 1.05 * recorded, 65)
    side = np.nan_to_num(np.sign(lateness(slopes[:, None], times)))
    # A root may also hide between a valid trio and the edge of the valid ones.
    row, column = np.nonzero(side[:, 1:] != side[:, :-1])
    starts_valid = side[row, column] != 0
    valid, other = np.where(starts_valid, column, column + 1), np.where(starts_valid, column + 1, column)
    near, far = times[valid], times[other]
    for _ in range(16):
        middle = (near + far) / 2
        same_side = np.sign(lateness(slopes[row], middle)) == side[row, valid]
        near, far = np.where(same_side, middle, near), np.where(same_side, far, middle)
    true = np.abs(lateness(slopes[row], near)) < 1e-4
    trios = trace_trios(layers, slopes[row][true], near[true], azimuth, offsets)
    return Trios(*(values[:, -1] for values in vars(trios).values()))


@cached(error_model="numpy")
def _solve_all(
    depths: np.ndarray,
    speeds: np.ndarray,
    etas: np.ndarray,
    point_depths: np.ndarray,
    dips: np.ndarray,
    azimuths: np.ndarray,
    offsets: np.ndarray,
) -> np.ndarray:
    """Recorded time, its slope over that at zero offset, and x and y from midpoint to reflection point."""
    found = np.full((4, len(dips), len(offsets)), np.nan)
    for trio in range(len(dips)):
        depth = point_depths[trio]
        if not depth > 0:
            continue
        layer = min(np.searchsorted(depths, depth), len(depths) - 1) - 1
        share = (depth - depths[layer]) / (depths[layer + 1] - depths[layer])
        speed = speeds[layer] + share * (speeds[layer + 1] - speeds[layer])
        point = (depth, speed, math.sin(dips[trio]), math.cos(dips[trio]), etas[layer])
        direction = complex(math.cos(azimuths[trio]), math.sin(azimuths[trio]))
        opening = 0j
        for step in range(len(offsets)):
            solved = _open(depths, speeds, etas, point, offsets[step] * direction, opening)
            if math.isnan(solved.real):
                continue
            opening = solved
            _, middle, time = _emerge(depths, speeds, etas, point, opening, np.True_)
            cosine = 1 / math.sqrt(1 + abs(opening) ** 2)
            if etas[layer]:
                (_, opened), (_, closed) = _slownesses(point, opening), _slownesses(point, 0j)
                cosine = (opened[0] + opened[1]) / (2 * closed[0])
            found[0, trio, step], found[1, trio, step] = time, cosine
            found[2, trio, step], found[3, trio, step] = middle.real, middle.imag
    return found


@cached(error_model="numpy")
def _open(
    depths: np.ndarray,
    speeds: np.ndarray,
    etas: np.ndarray,
    point: tuple[float, ...],
    separation: complex,
    opening: complex,
) -> complex:
    """Damped Newton iteration for the opening that gives this separation; NaN unless it converges."""
    timed = np.False_
    miss = _emerge(depths, speeds, etas, point, opening, timed)[0] - separation
    for _ in range(24):
        if abs(miss) <= _MISS * abs(separation):
            return opening
        along = (
            _emerge(depths, speeds, etas, point, opening + _NUDGE, timed)[0] - separation - miss
        ) / _NUDGE
        across = (
            _emerge(depths, speeds, etas, point, opening + 1j * _NUDGE, timed)[0] - separation - miss
        ) / _NUDGE
        area = (along.conjugate() * across).imag
        step = complex((across.conjugate() * miss).imag / area, -(along.conjugate() * miss).imag / area)
        for _ in range(8):
            new_miss = _emerge(depths, speeds, etas, point, opening + step, timed)[0] - separation
            if abs(new_miss) < abs(miss):
                break
            step *= 0.4
        else:
            break
        opening, miss = opening + step, new_miss
    return complex(np.nan, np.nan)


@cached(error_model="numpy")
def _emerge(
    depths: np.ndarray,
    speeds: np.ndarray,
    etas: np.ndarray,
    point: tuple[float, ...],
    opening: complex,
    timed: np.bool,
) -> tuple[complex, complex, float]:
    """Separation, mean reach and total time of the two rays. Vectors on the map are complex numbers.

    The opening is the tangent of the angle of incidence, split along the reflector's dip and strike. With
    eta it is only near that, but still fixes the two rays.
    """
    depth, speed, sine, cosine, eta = point
    scale, normals = 1 / (speed * math.sqrt(1 + opening.real**2 + opening.imag**2)), (1.0, 1.0)
    if eta:
        scale, (opening, normals) = 1 / speed, _slownesses(point, opening)
        if math.isnan(normals[0] + normals[1]):
            return complex(np.nan, np.nan), 0j, np.nan
    separation, middle, total = 0j, 0j, 0.0
    for side, normal in ((1.0, normals[0]), (-1.0, normals[1])):
        slowness = scale * complex(normal * sine + side * opening.real * cosine, side * opening.imag)
        p = math.sqrt(slowness.real**2 + slowness.imag**2)
        distance, time = leg(
            depths, speeds, etas, p, depth, normal * cosine < side * opening.real * sine, timed
        )
        reach = slowness * (distance / max(p, 1e-300))
        separation, middle, total = separation + side * reach, middle + 0.5 * reach, total + time
    return separation, middle, total


@cached(error_model="numpy")
def _slownesses(point: tuple[float, ...], opening: complex) -> tuple[complex, tuple[float, float]]:
    """With eta: the first ray's slowness along the reflector, and that of each ray along its normal."""
    _, _, sine, cosine, eta = point
    largest = 1 / math.sqrt(min(1 + 2 * eta, 1))
    tangent = opening * (largest / math.sqrt(1 + opening.real**2 + opening.imag**2))
    first, second = (
        along_normal(tangent, sine, cosine, eta, largest),
        along_normal(-tangent, sine, cosine, eta, largest),
    )
    return tangent, (first, second)
