"""`ingest` and `scan`: SEG-Y and SU files, read in runs of consecutive traces."""
