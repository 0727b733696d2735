"""Automatic velocity analysis: semblance spectra, the events in them, and smooth functions through those.

A place is where a spectrum is made, and a class is a range of offsets. The thresholds are from no paper:
they were set by trial on synthetics, and workflows/benchmarks/picks.py measures the picks that they give.
"""
