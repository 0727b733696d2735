"""Integral DMO on time slices, after Blondel (1993). Start at `engine` or docs/methods/dmo.md.

α       Distance from the midpoint toward the source or receiver, over the half offset.
u       Stretched time, ln t in constant velocity. The operator moves energy up by s(α) in u at any time.
band    A range of NMO time with its own sampling of u. A subband is one task's part of it.
chord   A straight piece of the operator. A step is the chords that go to one bin.
layer   The sums of one class of offset and azimuth.
"""
