"""Velocity functions of two-way vertical time, and fields that interpolate them over the map.

Rms velocity is for NMO. Interval velocity, given or found by Dix's formula, shapes the DMO operator.
A function may also carry eta, for rock that is faster sideways than down.
"""

# Here, where --help finds them without loading numpy.
ETA_LIMITS = (-0.2, 0.5)
ETA_REMEDY = "a fraction from -0.2 to 0.5, not per cent (0.15 for 15 %)"
