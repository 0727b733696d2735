"""Internal. Immutable velocity functions and fields."""
