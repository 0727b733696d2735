"""Plans in which each block owns a group of traces, and the overlapping partial images are added."""
