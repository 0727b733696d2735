"""Internal. Job settings, block plans, Dask graphs, clusters and resuming."""
