"""Which engine applies which operator."""

from importlib import import_module
from typing import TYPE_CHECKING

from dmopipe.errors import DmopipeError
from dmopipe.operators import OPERATORS

if TYPE_CHECKING:
    from dmopipe.engines.base import Engine
    from dmopipe.processing.imaging import Imaging

# Classes are named rather than imported, so that a job loads only the kernels it runs.
ENGINES = {
    "slice": "slices.engine.SliceEngine",
    "pyramid": "reference.blondel.pyramid.PyramidEngine",
    "spiral": "reference.blondel.spiral.SpiralEngine",
    "fk": "reference.fk.FourierEngine",
    "dip": "reference.dip.DipEngine",
}
_NOT_CURVES = {("slice", "none"): "stack.StackEngine", ("slice", "exact"): "exact.saddle.SaddleEngine"}


def make_engine(name: str, imaging: "Imaging") -> "Engine":
    """The named engine, if it can apply this operator."""
    from dmopipe.operators.squeezed import Squeezed

    operator = imaging.operator.name
    if imaging.operator == Squeezed(imaging.operator.velocity) and imaging.operator.velocity.is_constant:
        operator = "ellipse"  # the default, which every engine can then apply
    if name not in (able := OPERATORS[operator].engines):
        others = " or ".join(other for other, entry in OPERATORS.items() if name in entry.engines)
        if imaging.velocity.has_eta:
            operator, others = f"{operator} with eta", others.replace("ellipse", "ellipse with --eta 0")
        raise DmopipeError(
            f"--engine {name} cannot apply --operator {operator}; "
            f"use --engine {' or '.join(able)}, or --operator {others}"
        )
    module, _, kind = _NOT_CURVES.get((name, operator), ENGINES[name]).rpartition(".")
    return getattr(import_module(f"dmopipe.engines.{module}"), kind)(imaging)
