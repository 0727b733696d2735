"""Traveltimes in uniform rock with eta, whose NMO and vertical velocities are both 1.

They come from the phase velocity and Fermat's principle, and share nothing with the operators' rays.
Points are (..., 3): two coordinates on the map, and depth.
"""

from functools import lru_cache

import numpy as np

_STEPS = 30  # time is stationary at the reflection point, so its error falls as the square of the miss


def phase_velocity(angle: np.ndarray | float, eta: float) -> np.ndarray:
    """Of a P wave whose normal is at this angle from the vertical, in the acoustic approximation."""
    mean = 1 + 2 * eta * np.sin(angle) ** 2
    return np.sqrt((mean + np.sqrt(mean**2 - 2 * eta * np.sin(2 * angle) ** 2)) / 2)


def slowness(rays: np.ndarray, eta: float) -> np.ndarray:
    """The slowness vector of each straight ray. Its product with the ray is the traveltime."""
    across = np.hypot(rays[..., 0], rays[..., 1])
    angle = np.interp(np.arctan2(across, rays[..., 2]), *_phase_angles(eta))
    sideways = rays[..., :2] * (np.sin(angle) / np.maximum(across, 1e-12))[..., None]
    return np.concatenate([sideways, np.cos(angle)[..., None]], -1) / phase_velocity(angle, eta)[..., None]


def traveltime(rays: np.ndarray, eta: float) -> np.ndarray:
    return np.sum(rays * slowness(rays, eta), axis=-1)


def reflection(ends: np.ndarray, dip: float, time: float, eta: float) -> np.ndarray:
    """Times between `ends` (2, n, 3) by way of a plane that dips toward +x, `time` away from the origin."""
    normal = np.array([-np.sin(dip), 0, np.cos(dip)])
    along = np.array([[np.cos(dip), 0, np.sin(dip)], [0, 1, 0]])
    clearance = phase_velocity(dip, eta) * time - ends @ normal
    found, clearance = (clearance > 0).all(axis=0), np.maximum(clearance, 1e-9)[..., None]
    # From the isotropic reflection point, by damped Newton steps with the isotropic curvature.
    point = np.sum((ends + clearance * normal) * clearance[::-1], axis=0) / clearance.sum(axis=0)
    for _ in range(_STEPS):
        rays = point - ends
        length = np.linalg.norm(rays, axis=-1)[..., None, None] + 1e-12
        lean = (rays @ along.T)[..., None] / length
        curvature = np.sum((1.001 * np.eye(2) - lean * lean.swapaxes(-1, -2)) / length, axis=0)
        pull = slowness(rays, eta).sum(axis=0) @ along.T
        point = point - 0.5 * np.linalg.solve(curvature, pull[..., None])[..., 0] @ along
    return np.where(found, traveltime(point - ends, eta).sum(axis=0), np.nan)


@lru_cache(maxsize=4)
def _phase_angles(eta: float) -> tuple[np.ndarray, np.ndarray]:
    """Rising angles of rays, and those of their wavefronts' normals."""
    angles = np.linspace(0, np.pi, 2049)
    growth = np.log(phase_velocity(angles + 1e-6, eta) / phase_velocity(angles - 1e-6, eta)) / 2e-6
    return angles + np.arctan(growth), angles
