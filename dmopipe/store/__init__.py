"""dmopipe's own zarr layouts, for surveys and cubes, and the life of an output from claim to finish.

A chunk is one file of an array, with a checksum. A store is whole once its root is written. Until then a
claim names the job that owns it.
"""
