"""Velocity analysis after DMO."""

from dmopipe.steps.velan.analysis import VelocityAnalysis, velan

__all__ = ["VelocityAnalysis", "velan"]
