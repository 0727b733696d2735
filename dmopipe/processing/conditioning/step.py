"""The interface of a conditioning step.

A step is a frozen dataclass whose fields are its settings. Its *plain form* is their values in order, such
as 6,10,60,80: what a processor types as a flag or in a job file. A step treats each trace by itself, so the
result does not depend on the order of the traces or on how they are batched.
"""

import math
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import MISSING, astuple, dataclass, field, fields
from typing import Any, ClassVar, Self

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.geometry.sampling import Sampling
from dmopipe.geometry.traces import Traces
from dmopipe.velocity.function import VelocityFunction

ReadVelocity = Callable[[Any], VelocityFunction]


class BadSetting(DmopipeError):
    """Its message is only the remedy: the caller knows how the setting was spelt."""


def require(condition: object, remedy: str) -> None:
    if not condition:
        raise BadSetting(remedy)


def setting(unit: str, help: str, default: Any = MISSING) -> Any:
    return field(default=default, metadata={"unit": unit, "help": help})


@dataclass(frozen=True)
class Sample:
    """Whole traces from all over a survey, on which steps measure what they need."""

    traces: Traces
    sampling: Sampling
    units: str  # of length: "m" or "ft"

    def share(self, count: int) -> str:
        return f"{100 * count / len(self.traces):.2g} %" if count < len(self.traces) * 0.99 else "all"


@dataclass(frozen=True)
class Step:
    title: ClassVar[str]  # begins the step's line in a log
    removes_noise: ClassVar[bool] = False  # if so, later steps measure the sample after this one has run

    def apply(self, traces: Traces, sampling: Sampling, counts: Counter[str]) -> np.ndarray:
        """The new float32 amplitudes. It may work in place, and adds to `counts` the traces that it edits."""
        raise NotImplementedError

    def describe(self, units: str) -> str:
        """What the step does with these settings, in a few words."""
        raise NotImplementedError

    def sampling_after(self, sampling: Sampling) -> Sampling:
        """The time axis of the result. Raises BadSetting if the step cannot work on this one."""
        return sampling

    @classmethod
    def measure(cls, sample: Sample) -> "tuple[Self | None, str]":
        """The step that the sample needs, if any, and what was found. Most steps have only defaults."""
        return cls.parse(()), ""

    @classmethod
    def parse(cls, value: Any, read_velocity: ReadVelocity | None = None) -> Self:
        """The step for a plain form. Settings left off its end take their defaults."""
        given = numbers_in(value)
        needed = sum(item.default is MISSING for item in fields(cls))
        if given is None or not needed <= len(given) <= len(fields(cls)):
            raise BadSetting(f"give {cls.form()}")
        return cls(*given)

    @classmethod
    def form(cls) -> str:
        """The settings in order, with their units and defaults."""
        parts = []
        for item in fields(cls):
            notes = [item.metadata["unit"], "" if item.default is MISSING else f"default {item.default:g}"]
            remark = ", ".join(filter(None, notes))
            parts.append(item.metadata["help"] + (f" ({remark})" if remark else ""))
        return ", then ".join(parts)

    def plain(self) -> Any:
        """The plain form, which `parse` turns into an equal step. It also identifies the job."""
        numbers = [float(number) for value in astuple(self) for number in np.ravel(value)]
        if len(numbers) == 1:
            return numbers[0]
        return ",".join(repr(number).removesuffix(".0") for number in numbers)


def numbers_in(value: Any) -> tuple[float, ...] | None:
    """The finite numbers in a number, nested lists, or text with any usual separator; else None."""

    def items(value: Any) -> list[Any]:
        if isinstance(value, str):
            return re.split(r"[\s,;:/]+", value.strip(" ,;[]()"))
        if isinstance(value, np.ndarray):
            return value.ravel().tolist()
        if isinstance(value, list | tuple):
            return [item for part in value for item in items(part)]
        return [value]

    try:
        numbers = tuple(math.nan if isinstance(item, bool) else float(item) + 0.0 for item in items(value))
    except (TypeError, ValueError, OverflowError):
        return None
    return numbers if all(map(math.isfinite, numbers)) else None


def rounded(value: float, figures: int = 2) -> float:
    """A measured value, short enough to read and to type."""
    return float(f"{value:.{figures}g}")


def median_slope(x: np.ndarray, y: np.ndarray) -> float:
    """Theil and Sen's slope, which wild points do not move. scipy.stats has it, but takes 0.5 s to load."""
    run, rise = x[:, None] - x, y[:, None] - y
    return float(np.median(rise[run > 0] / run[run > 0]))


def recorded_times(traces: Traces, sampling: Sampling) -> np.ndarray:
    """Time since the shot of every sample: (n, samples), or (1, samples) if all traces start together."""
    delay = traces.delay if traces.delay.any() else np.zeros(1)
    return (sampling.times() + delay[:, None]).astype(np.float32)


def require_within_record(seconds: float, sampling: Sampling, what: str) -> None:
    length = sampling.interval * sampling.count
    require(
        2 * sampling.interval <= seconds <= length,
        f"give {what} in seconds, from two samples ({2 * sampling.interval:g}) to the record's {length:g}",
    )
