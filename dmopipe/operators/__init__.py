"""Internal. Where DMO sends energy, and with what weight."""

from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

from dmopipe.errors import DmopipeError

if TYPE_CHECKING:
    from dmopipe.operators.base import Operator
    from dmopipe.velocity.function import VelocityFunction


class Entry(NamedTuple):
    kind: str  # its class in operators/NAME.py; named and not imported, so that --help loads no numerics
    help: str
    engines: tuple[str, ...] = ("slice",)  # those that can apply it


OPERATORS = {
    "none": Entry("NoDmo", "NMO stack"),
    "ellipse": Entry("Ellipse", "for constant velocity", ("slice", "pyramid", "spiral", "fk", "dip")),
    "squeezed": Entry("Squeezed", "the ellipse, narrowed for v(z)", ("slice", "pyramid", "fk")),
    "shifted": Entry("Shifted", "after shifted-hyperbola NMO"),
    "exact": Entry("Exact", "ray-traced in v(z)", ("slice", "dip")),
}


def make_operator(
    name: str,
    velocity: "VelocityFunction",
    *,
    max_offset: float,
    duration: float,
    is_line: bool,
    squeeze: float | None = None,
) -> "Operator":
    """The named operator for a survey whose last sample is at `duration` seconds."""
    if name not in OPERATORS:
        raise DmopipeError(f"--operator is {name!r}; choose one of {', '.join(OPERATORS)}")
    if name == "ellipse" and velocity.etas:
        raise DmopipeError(
            "--operator ellipse is isotropic and cannot honour eta; "
            "use --operator exact or squeezed, or ignore eta with --eta 0"
        )
    kind = getattr(import_module(f"{__name__}.{name}"), OPERATORS[name].kind)
    if squeeze is None:
        return kind.fitted(velocity, max_offset=max_offset, duration=duration, is_line=is_line)
    if name != "squeezed":
        raise DmopipeError(
            f"--squeeze {squeeze:g} means nothing to --operator {name}; "
            "leave it out, or use --operator squeezed"
        )
    return kind(velocity, squeeze)
