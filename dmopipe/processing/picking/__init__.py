"""Velocity spectra, the events in them, and smooth velocity functions through those."""
