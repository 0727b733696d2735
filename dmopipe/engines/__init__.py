"""An engine applies a DMO operator to traces, and gives the image of one window of the cube.

`slices` is the one for production, `exact` its second step in v(z), and `reference` has the papers' own
algorithms. Engines know nothing of files or Dask.
"""
