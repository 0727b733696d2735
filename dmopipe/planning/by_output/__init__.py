"""Plans in which each block owns a window of the cube, and reads every trace that reaches it."""
