"""`migrate`: phase-shift migration of a stack, out of core."""
