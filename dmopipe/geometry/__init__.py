"""Where and when: the time axis, the bin grid and how it is found, and offset and azimuth classes.

A row is an inline and a column a crossline. A tile is a rectangle of bins; a window adds a range of samples.
"""
