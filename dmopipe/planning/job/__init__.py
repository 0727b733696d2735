"""A job: a survey and the settings of `dmo`, resolved into a grid, velocities, statics and an engine."""
