"""The settings that `statics` has besides those of `dmo`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from dmopipe.errors import DmopipeError

_LARGEST_SHIFT = 0.2  # s; a larger number is surely in milliseconds
_MOST_PASSES = 100


@dataclass(frozen=True)
class SearchSettings:
    max_shift: float = 0.03  # s; about a period of land data, and six deviations of ordinary weathering
    window: tuple[float, float] | None = None
    passes: int = 8  # at most

    @classmethod
    def checked(
        cls, max_shift: float | None, window: Sequence[float] | str | None, passes: int | None
    ) -> Self:
        """None stands for a setting's default."""
        shift = _numbers(cls.max_shift if max_shift is None else max_shift)
        if len(shift) != 1 or not 0 < shift[0] <= _LARGEST_SHIFT:
            raise DmopipeError(
                f"--max-shift is {max_shift!r:.80}; "
                f"give seconds, up to {_LARGEST_SHIFT}, such as {cls.max_shift}"
            )
        count = _numbers(cls.passes if passes is None else passes)
        if len(count) != 1 or count[0] not in range(1, _MOST_PASSES + 1):
            raise DmopipeError(f"--passes is {passes!r:.80}; give a whole number from 1 to {_MOST_PASSES}")
        ends = _numbers(window)
        if window is not None and not (len(ends) == 2 and 0 <= ends[0] < ends[1] < 1e6):
            raise DmopipeError(f"--window is {window!r:.80}; give START,END in seconds, such as 0.5,2")
        return cls(shift[0], (ends[0], ends[1]) if ends else None, int(count[0]))


def _numbers(value: Any) -> list[float]:
    """Empty unless the value is a number, several, or text that lists some."""
    if isinstance(value, str):
        value = re.split(r"[\s,;:]+", value.strip())
    try:
        items = list(value) if hasattr(value, "__iter__") else [value]
        return [] if any(isinstance(item, bool) for item in items) else [float(item) for item in items]
    except (TypeError, ValueError):
        return []
