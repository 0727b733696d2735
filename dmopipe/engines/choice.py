"""Which engine applies which operator."""

from importlib import import_module

from dmopipe.engines.base import Engine
from dmopipe.errors import DmopipeError
from dmopipe.operators.squeezed import Squeezed
from dmopipe.processing.imaging import Imaging

_LINE_OPERATORS = ("ellipse", "squeezed", "shifted")

# Classes are named rather than imported, so that a job loads only the kernels it runs.
_PAIRS: dict[str, dict[str, str]] = {
    "slice": {
        "none": "stack.StackEngine",
        **dict.fromkeys(_LINE_OPERATORS, "slices.engine.SliceEngine"),
        "exact": "exact.saddle.SaddleEngine",
    },
    "pyramid": dict.fromkeys(("ellipse", "squeezed"), "reference.blondel.pyramid.PyramidEngine"),
    "spiral": dict.fromkeys(("ellipse",), "reference.blondel.spiral.SpiralEngine"),
    "fk": dict.fromkeys(("ellipse", "squeezed"), "reference.fk.FourierEngine"),
    "dip": dict.fromkeys(("ellipse", "exact"), "reference.dip.DipEngine"),
}
ENGINES = tuple(_PAIRS)


def make_engine(name: str, imaging: Imaging) -> Engine:
    """The named engine, if it can apply this operator."""
    operator = imaging.operator.name
    if imaging.operator == Squeezed(imaging.operator.velocity) and imaging.operator.velocity.is_constant:
        operator = "ellipse"  # the default, which every engine can then apply
    if operator not in _PAIRS[name]:
        able = " or ".join(engine for engine, operators in _PAIRS.items() if operator in operators)
        raise DmopipeError(
            f"--engine {name} cannot apply --operator {operator}; "
            f"use --engine {able}, or --operator {' or '.join(_PAIRS[name])}"
        )
    module, _, kind = _PAIRS[name][operator].rpartition(".")
    return getattr(import_module(f"dmopipe.engines.{module}"), kind)(imaging)
