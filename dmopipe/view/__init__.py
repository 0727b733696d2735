"""Pictures and pages. Nothing here computes a result or writes a table.

`plots` makes matplotlib figures, `report` one HTML page of them, and `live` what a notebook and Dask's
dashboard show while a job runs.
"""
