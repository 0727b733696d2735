"""Running tasks: where, how many at a time, and who is told."""
