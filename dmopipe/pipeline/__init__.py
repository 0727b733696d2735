"""Internal. The work behind the public functions.

A DMO job goes from `settings` to a `job`, through the `planner` to `blocks`, which `stacking` writes.
"""
