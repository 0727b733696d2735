"""P waves in transversely isotropic rock with a vertical axis, as time processing sees them.

With NMO velocity v, let s = v p be the horizontal slowness and Q the vertical one, both in units of 1 / v. In
Alkhalifah's (1998) acoustic approximation Q² = 1 − s² / N, where N = 1 − 2 eta s². Depth is that of a medium
whose vertical velocity is v too: no time depends on the difference.
"""

import math

import numpy as np

from dmopipe.kernels.jit import inlined


@inlined
def vertical(sine: float, eta: float) -> float:
    """Q for this s: the cosine, if eta is 0."""
    return math.sqrt(max(1 - (sine**2 / (1 - 2 * eta * sine**2) if eta else sine**2), 0.0))


@inlined
def arc_time(p: float, top: float, base: float, thickness: float, across: float, eta: float) -> float:
    """The time of a ray that goes `across` a layer with constant eta and gradient: p x + ∫ Q dz / v."""
    upper, lower = vertical(p * top, eta), vertical(p * base, eta)
    # Every term is in proportion to the rise of velocity, so a tiny one stands in for none.
    rise = base - top if abs(base - top) > 1e-9 * top else 1e-9 * top
    fall, bend = across / thickness * p * rise, 2 * eta / (1 + 2 * eta)
    turn = fall / (1 - bend * upper * lower)
    root = max(math.sqrt(abs(bend)), 1e-9)
    integral = math.log1p(rise / top) + math.log1p(fall / (1 + lower))
    integral += math.log1p(2 * eta * p * p * (top + base) * rise / (1 - 2 * eta * (p * base) ** 2)) / 2
    integral -= (math.atanh(root * turn) if bend > 0 else math.atan(root * turn)) / root
    return p * across + integral * thickness / rise


@inlined
def along_normal(tangent: complex, sine: float, cosine: float, eta: float, largest: float) -> float:
    """Snell's law: the slowness along a reflector's normal, of the wave with this one along dip and strike.

    Newton's method comes in from the sphere of the `largest` slowness. NaN if there is no such wave.
    """
    normal = math.sqrt(largest**2 - tangent.real**2 - tangent.imag**2)
    for _ in range(24):
        x, z = normal * sine + tangent.real * cosine, normal * cosine - tangent.real * sine
        flat = x * x + tangent.imag**2
        rate = 2 * z * cosine * (1 - 2 * eta * flat) + 2 * x * sine * (1 + 2 * eta * (1 - z * z))
        if not rate > 0:
            break
        step = (z * z * (1 - 2 * eta * flat) + (1 + 2 * eta) * flat - 1) / rate
        normal -= step
        if abs(step) < 1e-7:  # which leaves its square
            return normal
    return np.nan
