"""Internal. Immutable values that say where and when: sampling, grid, window, classes."""
