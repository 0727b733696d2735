"""Inverse DMO, and the least-squares image that it allows. See docs/methods/least-squares.md.

L       Modelling: from a zero-offset image m to traces d. Its adjoint is the slice engine without a divisor.
N       The normal operator LᵀL. It needs the traces' positions, and not their samples.
"""
