"""The way from NMO time t0 to recorded time t, at offset x and rms velocity v.

    t = t0 (1 − 1/S) + √((t0/S)² + f x² / (S v²))

This is Castle's (1993) shifted hyperbola, whose heterogeneity S is 1 for the plain one. The factor f is 1 in
isotropic rock. With S = 1 it gives Fomel and Stovas's (2010) moveout for a layer with eta: it falls from 1 to
1 / (1 + 2 eta), so that far offsets travel at the horizontal velocity.

To fourth order in x the curve has an effective eta of (S − 1) / 8 plus the eta in f, which is the `excess`.
"""

import numpy as np
from numpy.typing import ArrayLike

_EXCESS_LIMITS = (-0.3, 1.0)  # f has a pole at −0.5


def excess(effective: np.ndarray, heterogeneity: np.ndarray | float) -> np.ndarray:
    """The part of an effective eta that a shifted hyperbola does not account for."""
    return np.clip(effective - (heterogeneity - 1) / 8, *_EXCESS_LIMITS)


def shortening(times: ArrayLike, direct: ArrayLike, eta: ArrayLike) -> np.ndarray:
    """f, where `direct` is x / v. processing/resampling.py has the same for its kernels."""
    apex, square, eta = np.square(times) + 1e-12, np.square(direct), np.asarray(eta)
    horizontal = square / (1 + 2 * eta)
    bent = horizontal * (1 + 8 * eta * (1 + eta))
    return 1 - 4 * eta * square / (apex + bent + np.sqrt(apex * (apex + 2 * bent) + horizontal**2))


def moveout(
    times: np.ndarray,
    offset: np.ndarray | float,
    rms: np.ndarray | float,
    heterogeneity: np.ndarray | float,
    eta: np.ndarray | float = 0.0,
) -> np.ndarray:
    """Recorded times, for arguments that broadcast together. `eta` is the excess."""
    square = (offset / rms) ** 2
    if np.any(eta):
        square = square * shortening(times, offset / rms, eta)
    return times * (1 - 1 / heterogeneity) + np.sqrt((times / heterogeneity) ** 2 + square / heterogeneity)


def reach(stretch: float, heterogeneity: np.ndarray, eta: np.ndarray | float = 0.0) -> np.ndarray:
    """The x / (v t0) at which t is `stretch` times t0."""
    found = isotropic = np.sqrt((stretch - 1) * (heterogeneity * (stretch - 1) + 2))
    for _ in range(8 if np.any(eta) else 0):
        found = isotropic / np.sqrt(shortening(1.0, found, eta))
    return found
