"""Internal. Analytic surveys with known answers."""
