"""Internal. Where DMO sends energy, and with what weight."""

from dmopipe.operators.base import Operator
from dmopipe.operators.ellipse import Ellipse
from dmopipe.operators.none import NoDmo
from dmopipe.velocity.function import VelocityFunction

OPERATORS: dict[str, type[Operator]] = {kind.name: kind for kind in (NoDmo, Ellipse)}


def make_operator(
    name: str,
    velocity: VelocityFunction,
    *,
    max_offset: float,
    duration: float,
    is_line: bool,
    squeeze: float | None = None,
) -> Operator:
    """The named operator for a survey."""
    kind = OPERATORS.get(name, Ellipse)
    return kind.fitted(velocity, max_offset=max_offset, duration=duration, is_line=is_line)
