"""Internal. Where DMO sends energy, and with what weight."""

from dmopipe.errors import DmopipeError
from dmopipe.operators.base import Operator
from dmopipe.operators.ellipse import Ellipse
from dmopipe.operators.exact import Exact
from dmopipe.operators.none import NoDmo
from dmopipe.operators.shifted import Shifted
from dmopipe.operators.squeezed import Squeezed
from dmopipe.velocity.function import VelocityFunction

OPERATORS: dict[str, type[Operator]] = {
    kind.name: kind for kind in (NoDmo, Ellipse, Squeezed, Shifted, Exact)
}


def make_operator(
    name: str,
    velocity: VelocityFunction,
    *,
    max_offset: float,
    duration: float,
    is_line: bool,
    squeeze: float | None = None,
) -> Operator:
    """The named operator for a survey whose last sample is at `duration` seconds."""
    if name not in OPERATORS:
        raise DmopipeError(f"--operator is {name!r}; choose one of {', '.join(OPERATORS)}")
    if squeeze is None:
        return OPERATORS[name].fitted(velocity, max_offset=max_offset, duration=duration, is_line=is_line)
    if name != Squeezed.name:
        raise DmopipeError(
            f"--squeeze {squeeze:g} means nothing to --operator {name}; "
            "leave it out, or use --operator squeezed"
        )
    return Squeezed(velocity, squeeze)
