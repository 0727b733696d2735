"""`condition`: a survey in, and an edited, filtered and gained survey out.

Importing this loads no numerics, since the command's flags are made from the function's keywords.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dmopipe.steps.condition.keywords import STEP_NAMES, condition

if TYPE_CHECKING:
    from dmopipe.steps.condition.choosing import Choices, check_conditioning, choose_conditioning

__all__ = ["STEP_NAMES", "Choices", "check_conditioning", "choose_conditioning", "condition"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.choosing"), name)
