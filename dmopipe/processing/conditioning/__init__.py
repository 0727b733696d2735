"""Editing, filters and gains for whole traces. Each step is the module named after its keyword."""
