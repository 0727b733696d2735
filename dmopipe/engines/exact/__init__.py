"""The second step of the exact operator in v(z) (Artley, 1992; Blondel, 1993), applied by offset class.

The true operator is a saddle. The slice engine applies a line operator, which acts only along the offset.
What remains is a delay that depends on time and slope, and is removed in the wavenumber domain.
"""
