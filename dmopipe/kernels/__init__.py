"""What the inner loops are built from: compiling, SIMD vectors, sinc interpolation and trace mixing.

A kernel is a loop compiled by numba. A vector is 16 float32 lanes, and a pitch is the length of a padded row.
"""

from collections.abc import Callable
from contextvars import ContextVar

# Told True as this thread starts to compile a kernel, and False as it ends. One may start within another.
on_compiling: ContextVar[Callable[[bool], None]] = ContextVar("on_compiling", default=lambda starts: None)
