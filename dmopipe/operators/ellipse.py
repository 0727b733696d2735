"""Constant-velocity DMO (Deregowski and Rocca, 1981): t0 = tn √(1 − x²/h²)."""

from dmopipe.operators.base import Operator


class Ellipse(Operator):
    name = "ellipse"
