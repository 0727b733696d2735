"""Rays through v(z) (Artley, 1992), in closed form over layers of constant gradient. Times are one-way.

With sin θ = p v, a layer of thickness Δz adds the distance p Δz (v1 + v2) / (cos θ1 + cos θ2).
With eta, the cosines become the Q of operators/slowness.py, and the distance is divided by N1 N2.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dmopipe.kernels.jit import cached
from dmopipe.operators.slowness import arc_time, vertical
from dmopipe.velocity.function import VelocityFunction

_TOLERANCE = 5e-4  # of the layers' velocity, relative to the function's
_MOST_LAYERS = 48
_ETA_STEP, _MOST_ETA_STEPS = 0.01, 24


class Layers(NamedTuple):
    """Velocity linear in depth between nodes. The first is at the surface; a step is a very thin layer."""

    depths: np.ndarray
    velocities: np.ndarray
    etas: np.ndarray  # constant in each layer

    @property
    def surface_speed(self) -> float:
        """Of a wave along the surface: one over the largest ray parameter."""
        return self.velocities[0] * math.sqrt(1 + 2 * self.etas[0])

    @classmethod
    def of(cls, velocity: VelocityFunction, duration: float) -> "Layers":
        """A few layers that follow the function down to a two-way vertical time."""
        times = velocity.profile.times
        times = np.r_[times[times < duration - 1e-6], duration]
        depths, speeds = velocity.depth(times), velocity.interval(times)
        nodes = np.array([0, len(times) - 1])
        if velocity.etas:
            change = np.cumsum(np.abs(np.diff(velocity.interval_eta(times))))
            steps = change // max(_ETA_STEP, change[-1] / _MOST_ETA_STEPS)
            nodes = np.union1d(nodes, np.flatnonzero(np.diff(steps, prepend=0)))
        while len(nodes) <= _MOST_LAYERS:
            misfit = np.abs(np.interp(depths, depths[nodes], speeds[nodes]) / speeds - 1)
            if misfit.max() < _TOLERANCE:
                return cls(depths[nodes], speeds[nodes], _mean_etas(velocity, times[nodes]))
            nodes = np.union1d(nodes, misfit.argmax())
        # A well log has more detail than nodes: its running mean bends rays much as it does.
        times = np.linspace(0, duration, _MOST_LAYERS + 1)
        edges = np.r_[0, (times[1:] + times[:-1]) / 2, duration]
        squares = np.diff(edges * velocity.v2(edges) ** 2) / np.diff(edges)
        coarse = VelocityFunction.from_interval(times, np.sqrt(squares))
        return cls(coarse.depth(times), np.sqrt(squares), _mean_etas(velocity, times))


def _mean_etas(velocity: VelocityFunction, edges: np.ndarray) -> np.ndarray:
    """The eta between each pair of times that leaves effective eta as it is."""
    if not velocity.etas:
        return np.zeros(len(edges) - 1)
    plain, raised = (np.diff(edges * velocity.profile.mean(4, edges, eta=eta)) for eta in (0, 1))
    etas = velocity.profile.etas
    return np.clip(raised / plain - 1, etas.min(), etas.max()).round(6)


class RayTable(NamedTuple):
    """Where rays are. NaN once a ray has come back to the surface or left the layers."""

    distance: np.ndarray
    depth: np.ndarray
    angle: np.ndarray  # of the wavefront's normal, in radians from straight down; past π/2 the ray has turned


def ray_table(layers: Layers, parameters: ArrayLike, times: ArrayLike) -> RayTable:
    """Artley's (1992) three tables, for ray parameters and one-way times that broadcast together."""
    parameters, times = np.broadcast_arrays(np.asarray(parameters, float), np.asarray(times, float))
    found = _shoot_all(*layers, parameters.flatten(), times.flatten())
    return RayTable(*found.reshape(3, *times.shape))


@cached(error_model="numpy")
def leg(
    depths: np.ndarray,
    speeds: np.ndarray,
    etas: np.ndarray,
    p: float,
    depth: float,
    turned: bool,
    timed: np.bool,
) -> tuple[float, float]:
    """Distance and time of the ray from the surface to a depth, before or after it turns.

    The time is left at zero unless `timed`: a numpy boolean, since numba compiles again for each literal.
    """
    distance, time, turn = _descend(depths, speeds, etas, p, depth, timed)
    if turn < depth * (1 - 1e-9):
        return np.nan, np.nan
    if not turned:
        return distance, time
    to_turn, time_to_turn, turn = _descend(depths, speeds, etas, p, depths[-1], timed)
    if turn == np.inf:
        return np.nan, np.nan
    return 2 * to_turn - distance, 2 * time_to_turn - time


@cached(error_model="numpy")
def _descend(
    depths: np.ndarray, speeds: np.ndarray, etas: np.ndarray, p: float, depth: float, timed: np.bool
) -> tuple[float, float, float]:
    """Distance and time down to a depth or to the turning point, and that point's depth if it came first."""
    distance = time = top_cosine = sideways = 0.0
    eta = np.nan
    for layer in range(len(depths) - 1):
        top, base, thickness = speeds[layer], speeds[layer + 1], depths[layer + 1] - depths[layer]
        if etas[layer] != eta:
            eta = etas[layer]
            sideways, top_cosine = p * math.sqrt(1 + 2 * eta), vertical(p * top, eta)
            if sideways * top >= 1:
                return distance, time, depths[layer]
        is_last = depths[layer + 1] >= depth
        if is_last:
            base = top + (base - top) * (depth - depths[layer]) / thickness
            thickness = depth - depths[layer]
        turns = sideways * base >= 1
        if turns:
            thickness *= (1 / sideways - top) / (base - top)
            base = 1 / sideways
        base_cosine = 0.0 if turns else vertical(p * base, eta)
        across = p * thickness * (top + base) / (top_cosine + base_cosine)
        if eta:
            across /= (1 - 2 * eta * (p * top) ** 2) * (1 - 2 * eta * (p * base) ** 2)
        distance += across
        if timed and thickness > 0 and eta:
            time += arc_time(p, top, base, thickness, across, eta)
        elif timed and thickness > 0:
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
    depths: np.ndarray, speeds: np.ndarray, etas: np.ndarray, parameters: np.ndarray, times: np.ndarray
) -> np.ndarray:
    found, is_isotropic = np.full((3, len(times)), np.nan), not etas.any()
    for ray in range(len(times)):
        p, time = parameters[ray], times[ray]
        to_turn, time_to_turn, turn = _descend(depths, speeds, etas, p, depths[-1], np.True_)
        turned = turn < np.inf and time_to_turn < time < 2 * time_to_turn
        if not (turned or 0 <= time <= time_to_turn):
            continue
        time = 2 * time_to_turn - time if turned else time
        if is_isotropic:
            distance, depth, angle = _shoot_down(depths, speeds, p, time)
        else:
            distance, depth, angle = _search_down(depths, speeds, etas, p, time)
        if turned:
            distance, angle = 2 * to_turn - distance, np.pi - angle
        found[0, ray], found[1, ray], found[2, ray] = distance, depth, angle
    return found


@cached(error_model="numpy")
def _search_down(
    depths: np.ndarray, speeds: np.ndarray, etas: np.ndarray, p: float, time: float
) -> tuple[float, float, float]:
    """As `_shoot_down`, with eta. Time has no closed inverse then, so bisection finds the depth."""
    distance = 0.0
    for layer in range(len(etas)):
        ends, pair, own = depths[layer : layer + 2], speeds[layer : layer + 2], etas[layer : layer + 1]
        across, spent, turn = _descend(ends, pair, own, p, ends[1], np.True_)
        if spent < time and turn == np.inf:
            distance, time = distance + across, time - spent
            continue
        low, high = ends[0], min(turn, ends[1])
        for _ in range(36):
            middle = (low + high) / 2
            across, spent, _ = _descend(ends, pair, own, p, middle, np.True_)
            low, high = (middle, high) if spent < time else (low, middle)
        sine = p * (pair[0] + (pair[1] - pair[0]) * (high - ends[0]) / (ends[1] - ends[0]))
        return distance + across, high, math.atan2(sine, vertical(sine, own[0]))
    return np.nan, np.nan, np.nan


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
