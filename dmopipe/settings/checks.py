"""A check takes a value as Python, a flag or a job file gives it, and returns it in one standard form.

It refuses a value with a ValueError that says what to give.
"""

import math
import os
import re
from collections.abc import Callable, Collection
from itertools import pairwise
from typing import Any

Check = Callable[[Any], Any]
LARGEST = 1e9  # of any coordinate, distance or bin number

_SWITCHES = {"true yes on y t 1 1.0": True, "false no off n f 0 0.0": False}


def number(least: float = -LARGEST, most: float = LARGEST, *, whole: bool = False) -> Check:
    def check(value: Any) -> float:
        value = _plain(value)
        try:
            found = math.nan if isinstance(value, bool) else float(value)
        except (TypeError, ValueError, OverflowError):
            found = math.nan
        if not least <= found <= most or (whole and not found.is_integer()):
            raise ValueError(f"a {'whole ' * whole}number from {least:.10g} to {most:.10g}")
        return int(found) if whole else found

    return check


def above(least: float, most: float = LARGEST) -> Check:
    return such_that(number(least, most), lambda value: value > least)


def numbers(each: Check, fewest: int, most: int) -> Check:
    """A tuple, from a number, nested lists, or text with any usual separator."""
    return such_that(lambda value: tuple(map(each, _flat(value))), lambda all: fewest <= len(all) <= most)


def rows(*columns: Check) -> Check:
    def check(value: Any) -> tuple[tuple[Any, ...], ...]:
        items, width = _flat(value), len(columns)
        return tuple(
            tuple(column(item) for column, item in zip(columns, items[start : start + width], strict=True))
            for start in range(0, len(items), width)
        )

    return check


def such_that(first: Check, holds: Callable[[Any], object]) -> Check:
    """Its setting needs a `remedy`."""

    def check(value: Any) -> Any:
        if not holds(found := first(value)):
            raise ValueError
        return found

    return check


def rises(values: Any) -> bool:
    return all(low < high for low, high in pairwise(values))


def one_of(names: Collection[str]) -> Check:
    def check(value: Any) -> str:
        if (name := str(value).strip().lower()) not in names:
            raise ValueError(" or ".join(names))
        return name

    return check


def switch(value: Any) -> bool:
    for words, state in _SWITCHES.items():
        if str(value).lower() in words.split():
            return state
    raise ValueError("true or false")


def path(value: Any) -> str:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise ValueError("a path or a URL")
    return os.fspath(value)


def _plain(value: Any) -> Any:
    """numpy's arrays and numbers as Python's."""
    return value.tolist() if hasattr(value, "tolist") else value


def _flat(value: Any) -> list[Any]:
    if isinstance(value := _plain(value), str):
        return re.split(r"[\s,;:]+", value.strip(" ,;"))
    if isinstance(value, list | tuple | range):
        return [item for part in value for item in _flat(part)]
    return [value]
