"""dmopipe's zarr stores, surveys and cubes, and how a job begins, resumes and finishes one.

A chunk is one file of an array, with a checksum. A run is consecutive input traces, written by one task.
A store is whole once its root zarr.json is written; until then a claim names the job that owns it.
"""
