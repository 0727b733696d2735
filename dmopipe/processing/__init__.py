"""Internal. Numerics on traces: editing, filters, gain, statics and picking. No files and no Dask."""
