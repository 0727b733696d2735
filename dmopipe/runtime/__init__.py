"""Runs tasks on Dask, on this machine or a cluster, and reports their progress.

A task is a named function that is safe to run twice. A stage is a graph of tasks, run to its end.
"""
