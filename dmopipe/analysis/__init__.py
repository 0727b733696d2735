"""Internal. Numerics on stacks and gathers: semblance, migration, slope-sensitive sections."""
