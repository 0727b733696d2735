"""An engine applies a DMO operator to traces, and gives the image of one window of the cube.

`slices` is for production, `exact` is its second step in v(z), and `reference` has the papers' algorithms.
A tile is a rectangle of bins, a window is a tile over a range of samples, and a halo is its extra border.
To spread a trace is to add it along its operator. Costs are in the seconds of planning/costs.py.
"""
