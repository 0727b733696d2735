"""Alkhalifah and Tsvankin's (1995) eta: horizontal velocity is √(1 + 2 eta) times NMO velocity.

Interval eta belongs to the rock at one time. Effective eta belongs to a reflection's moveout, and takes in
the bending of rays by the layers above (Alkhalifah, 1997):

    1 + 8 effective = mean(v⁴ (1 + 8 interval)) / mean(v²)²
"""

import numpy as np
from numpy.typing import ArrayLike

from dmopipe.velocity import ETA_LIMITS
from dmopipe.velocity.dix import smoothing_width
from dmopipe.velocity.profile import Profile, smooth, smoothing_times


def effective_etas(profile: Profile, times: ArrayLike) -> np.ndarray:
    return (profile.mean(4, times, eta=8) / profile.mean(2, times) ** 2 - 1) / 8


def interval_etas(profile: Profile, times: np.ndarray, effective: np.ndarray) -> np.ndarray:
    """At the profile's own times, from effective etas at `times`. It is smoothed as Dix's velocities are.

    Differences magnify the errors of picks, so the result is held within the limits.
    """
    fine, width = smoothing_times(), smoothing_width(times)
    quartic = 1 + 8 * np.interp(fine, times, effective)
    ratio = profile.mean(2, fine) / profile.velocity(fine) ** 2
    found = (quartic * ratio * (2 - ratio) + fine * np.gradient(quartic, fine) * ratio**2 - 1) / 8
    below = np.searchsorted(fine, times[-1])
    found[max(below - 1, 1) :] = found[max(below - 2, 0)]  # the last layer goes on
    return np.interp(profile.times, fine, smooth(found, width)).clip(*ETA_LIMITS).round(9)
