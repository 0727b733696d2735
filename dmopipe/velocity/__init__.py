"""Velocity functions of two-way vertical time, and fields that interpolate them over the map.

Rms velocity is for NMO. Interval velocity, given or found by Dix's formula, shapes the DMO operator.
"""
