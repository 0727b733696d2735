"""DMO as a moveout for each slope: the zero-offset time, at the midpoint, of a plane seen at an NMO time."""

import numpy as np

from dmopipe.operators.base import Operator
from dmopipe.operators.exact import Exact
from dmopipe.operators.rays import Layers
from dmopipe.operators.residual import correct_moveout
from dmopipe.operators.squeezed import Squeezed
from dmopipe.operators.trio import trace_trios
from dmopipe.velocity.function import VelocityFunction

_RAY_TIMES = 96
_RAYS = 40


def ellipse_times(times: np.ndarray, slopes: np.ndarray | float, offset: float) -> np.ndarray:
    """t0 = √(tn² + p² h²) (Jakubowicz, 1990)."""
    return np.hypot(times, slopes * offset / 2)


def squeezed_times(operator: Squeezed, times: np.ndarray, slope: float, offset: float) -> np.ndarray:
    """Hale and Artley's (1991) eq. 5. With eta it holds up to the flank of the curve."""
    squeeze, spread = operator.factor(times), operator.gamma(times) * (slope * offset / 2) ** 2
    return times * (1 - squeeze) + np.sqrt((times * squeeze) ** 2 + squeeze * spread)


def traced_times(
    velocity: VelocityFunction,
    times: np.ndarray,
    slopes: np.ndarray,
    offset: float,
    *,
    azimuth: float = 0.0,
    shifted: bool = False,
    stretch_mute: float = np.inf,
) -> np.ndarray:
    """The ray-traced mapping (slope, time). NaN before the first reflection of a slope and after the last."""
    duration = 1.2 * float(np.hypot(times[-1], offset / velocity.v2(times[-1])))
    normal_times = np.linspace(0, duration, _RAY_TIMES)
    offsets = offset * np.arange(1, 4) / 3
    trios = trace_trios(Layers.of(velocity, duration), slopes[:, None], normal_times, azimuth, offsets)
    moved = correct_moveout(velocity, trios, shifted=shifted, stretch_mute=stretch_mute, duration=duration)
    # Artley's projection: along the operator's tangent, back to the midpoint.
    projected = trios.time + trios.slope * trios.updip
    mapping = np.full((len(slopes), len(times)), np.nan)
    for row, before, after in zip(mapping, moved.time[..., -1], projected[..., -1], strict=True):
        rising = before >= np.fmax.accumulate(before)
        if rising.any():
            row[:] = times + np.interp(times, before[rising], (after - before)[rising], np.nan, np.nan)
    return mapping


def slope_mapping(
    operator: Operator, times: np.ndarray, slopes: np.ndarray, offset: float, *, shifted: bool, mute: float
) -> np.ndarray:
    """The mapping (slope, time) of the ellipse or the exact operator, with no gaps. Slopes rise from zero."""
    if not isinstance(operator, Exact) or operator.velocity.is_constant:
        return ellipse_times(times, slopes[:, None], offset)
    rays = np.linspace(0, slopes[-1], _RAYS)
    traced = traced_times(operator.velocity, times, rays, offset, shifted=shifted, stretch_mute=mute)
    # t0² − tn² is p² h² for the ellipse, so it is the quantity to interpolate and to hold.
    excess = traced**2 - times**2
    for ray, row in enumerate(excess):
        known = np.isfinite(row)
        gentler = excess[ray - 1] if ray else 0.0
        row[:] = np.interp(times, times[known], row[known]) if known.any() else gentler
    excess = np.transpose([np.interp(slopes**2, rays**2, column) for column in excess.T])
    return np.maximum.accumulate(np.sqrt(np.maximum(times**2 + excess, 0)), axis=1)


def significance(
    operator: Squeezed, times: np.ndarray, *, slope: float, offset: float, frequency: float
) -> np.ndarray:
    """Half-cycles by which squeezing changes a plane's time. Above one it matters (Hale and Artley)."""
    change = squeezed_times(operator, times, slope, offset) - ellipse_times(times, slope, offset)
    return 2 * frequency * np.abs(change)
