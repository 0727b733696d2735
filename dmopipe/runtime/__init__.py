"""Runs tasks on Dask, from the threads of this process to a cluster, and tells watchers how they fare.

A task is a function and a name. It may run twice. A stage is a graph of tasks, run to its end.
"""
