"""No DMO: every sample stays at its midpoint."""

from dmopipe.operators.base import Operator


class NoDmo(Operator):
    name = "none"
