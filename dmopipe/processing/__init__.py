"""Numerics on traces: conditioning, statics, NMO, velocity picking and migration.

A sample is live if it was recorded and is not muted. `Imaging` holds all that decides a job's image.
"""
