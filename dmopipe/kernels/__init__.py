"""What the inner loops are built from: compiling, SIMD vectors, sinc interpolation and trace mixing.

A kernel is a loop compiled by numba. A vector is 16 float32 lanes, and a pitch is the length of a padded row.
"""
