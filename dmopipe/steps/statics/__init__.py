"""Elevation statics, and surface-consistent residual statics, gains and polarities."""

from dmopipe.steps.statics.analysis import StaticsAnalysis, statics

__all__ = ["StaticsAnalysis", "statics"]
