"""Internal. Tables of numbers that people type or that other packages write."""
