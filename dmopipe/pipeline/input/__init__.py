"""From SEG-Y and SU files: `scan` and `ingest`."""
