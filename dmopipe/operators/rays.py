"""Rays through v(z) (Artley, 1992), in closed form over layers of constant gradient. Times are one-way.

With sin θ = p v, a layer of thickness Δz adds the distance p Δz (v1 + v2) / (cos θ1 + cos θ2).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dmopipe.kernels.jit import cached
from dmopipe.velocity.function import VelocityFunction

_TOLERANCE = 5e-4  # of the layers' velocity, relative to the function's
_MOST_LAYERS = 48


class Layers(NamedTuple):
    """Velocity linear in depth between nodes. The first is at the surface; a step is a very thin layer."""

    depths: np.ndarray
    velocities: np.ndarray

    @classmethod
    def of(cls, velocity: VelocityFunction, duration: float) -> "Layers":
        """A few layers that follow the function down to a two-way vertical time."""
        times = velocity.profile.times
        times = np.r_[times[times < duration - 1e-6], duration]
        depths, speeds = velocity.depth(times), velocity.interval(times)
        nodes = np.array([0, len(times) - 1])
        while len(nodes) <= _MOST_LAYERS:
            misfit = np.abs(np.interp(depths, depths[nodes], speeds[nodes]) / speeds - 1)
            if misfit.max() < _TOLERANCE:
                return cls(depths[nodes], speeds[nodes])
            nodes = np.union1d(nodes, misfit.argmax())
        # A well log has more detail than nodes: its running mean bends rays much as it does.
        times = np.linspace(0, duration, _MOST_LAYERS + 1)
        edges = np.r_[0, (times[1:] + times[:-1]) / 2, duration]
        squares = np.diff(edges * velocity.v2(edges) ** 2) / np.diff(edges)
        coarse = VelocityFunction.from_interval(times, np.sqrt(squares))
        return cls(coarse.depth(times), np.sqrt(squares))


class RayTable(NamedTuple):
    """Where rays are. NaN once a ray has come back to the surface or left the layers."""

    distance: np.ndarray
    depth: np.ndarray
    angle: np.ndarray  # radians from straight down; past π/2 the ray has turned


def ray_table(layers: Layers, parameters: ArrayLike, times: ArrayLike) -> RayTable:
    """Artley's (1992) three tables, for ray parameters and one-way times that broadcast together."""
    parameters, times = np.broadcast_arrays(np.asarray(parameters, float), np.asarray(times, float))
    found = _shoot_all(layers.depths, layers.velocities, parameters.flatten(), times.flatten())
    return RayTable(*found.reshape(3, *times.shape))


@cached(error_model="numpy")
def leg(
    depths: np.ndarray, speeds: np.ndarray, p: float, depth: float, turned: bool, timed: np.bool
) -> tuple[float, float]:
    """Distance and time of the ray from the surface to a depth, before or after it turns.

    The time is left at zero unless `timed`: a numpy boolean, since numba compiles again for each literal.
    """
    distance, time, turn = _descend(depths, speeds, p, depth, timed)
    if turn < depth * (1 - 1e-9):
        return np.nan, np.nan
    if not turned:
        return distance, time
    to_turn, time_to_turn, turn = _descend(depths, speeds, p, depths[-1], timed)
    if turn == np.inf:
        return np.nan, np.nan
    return 2 * to_turn - distance, 2 * time_to_turn - time


@cached(error_model="numpy")
def _descend(
    depths: np.ndarray, speeds: np.ndarray, p: float, depth: float, timed: np.bool
) -> tuple[float, float, float]:
    """Distance and time down to a depth or to the turning point, and that point's depth if it came first."""
    if p * speeds[0] >= 1:
        return 0.0, 0.0, 0.0
    distance = time = 0.0
    top_cosine = math.sqrt(1 - (p * speeds[0]) ** 2)
    for layer in range(len(depths) - 1):
        top, base, thickness = speeds[layer], speeds[layer + 1], depths[layer + 1] - depths[layer]
        is_last = depths[layer + 1] >= depth
        if is_last:
            base = top + (base - top) * (depth - depths[layer]) / thickness
            thickness = depth - depths[layer]
        turns = p * base >= 1
        if turns:
            thickness *= (1 / p - top) / (base - top)
            base = 1 / p
        base_cosine = 0.0 if turns else math.sqrt(1 - (p * base) ** 2)
        across = p * thickness * (top + base) / (top_cosine + base_cosine)
        distance += across
        if timed and thickness > 0:
            # The time along an arc is that along its chord, a little shortened.
            chord = math.sqrt((across**2 + thickness**2) / (top * base))
            bend = max(chord * abs(base - top) / (2 * thickness), 1e-12)
            time += chord * math.asinh(bend) / bend
        if turns:
            return distance, time, depths[layer] + thickness
        if is_last:
            break
        top_cosine = base_cosine
    return distance, time, np.inf


@cached(error_model="numpy")
def _shoot_all(
    depths: np.ndarray, speeds: np.ndarray, parameters: np.ndarray, times: np.ndarray
) -> np.ndarray:
    found = np.full((3, len(times)), np.nan)
    for ray in range(len(times)):
        p, time = parameters[ray], times[ray]
        to_turn, time_to_turn, turn = _descend(depths, speeds, p, depths[-1], np.True_)
        if 0 <= time <= time_to_turn:
            found[0, ray], found[1, ray], found[2, ray] = _shoot_down(depths, speeds, p, time)
        elif turn < np.inf and 0 < time < 2 * time_to_turn:
            distance, depth, angle = _shoot_down(depths, speeds, p, 2 * time_to_turn - time)
            found[0, ray], found[1, ray], found[2, ray] = 2 * to_turn - distance, depth, np.pi - angle
    return found


@cached(error_model="numpy")
def _shoot_down(depths: np.ndarray, speeds: np.ndarray, p: float, time: float) -> tuple[float, float, float]:
    """Follow a ray that has not yet turned. In a gradient g, tan(angle / 2) grows as exp(g t)."""
    distance = 0.0
    for layer in range(len(depths) - 1):
        top, base = speeds[layer], speeds[layer + 1]
        gradient = (base - top) / (depths[layer + 1] - depths[layer])
        gradient = gradient if abs(gradient) > 1e-7 else 1e-7
        base = top + gradient * (depths[layer + 1] - depths[layer])
        top_cosine = math.sqrt(1 - (p * top) ** 2)
        spent = time
        if p * base < 1:
            base_cosine = math.sqrt(1 - (p * base) ** 2)
            spent = min(time, math.log(base * (1 + top_cosine) / (top * (1 + base_cosine))) / gradient)
        tangent, growth = p * top / (1 + top_cosine), math.exp(gradient * spent)
        length = top * math.expm1(gradient * spent) / gradient / (1 + (tangent * growth) ** 2)
        distance += length * tangent * (growth + 1)
        if spent == time:
            depth = depths[layer] + length * (1 - tangent**2 * growth)
            return distance, depth, 2 * math.atan(tangent * growth)
        time -= spent
    return np.nan, np.nan, np.nan
