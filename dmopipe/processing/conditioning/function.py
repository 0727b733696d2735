"""A user's own function of a batch of traces, as a step."""

import hashlib
import pickle
import sys
import sysconfig
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, Self

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.geometry.sampling import Sampling
from dmopipe.geometry.traces import Traces
from dmopipe.processing.conditioning.step import ReadVelocity, Step, require, setting

_INSTALLED = tuple(sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib"))


@dataclass(frozen=True)
class Batch:
    """What the function is given: some whole live traces, in no set order."""

    amplitude: np.ndarray  # (traces, samples) float32; the function may change it
    time: np.ndarray  # (samples,) seconds
    delay: np.ndarray  # (traces,) seconds to add to `time`, where traces start at different times
    source: np.ndarray  # (traces, 2) map x, y
    receiver: np.ndarray  # (traces, 2)
    offset: np.ndarray  # (traces,)


@dataclass(frozen=True)
class Function(Step):
    title = "Function"

    function: Callable[[Batch], Any] = setting("", "a Python function of a batch of traces")  # noqa: RUF009

    @classmethod
    def parse(cls, value: Any, read_velocity: ReadVelocity | None = None) -> Self:
        require(callable(value), f"give {cls.form()}, which only Python can")
        return cls(value)

    def describe(self, units: str) -> str:
        return getattr(self.function, "__name__", type(self.function).__name__)

    def plain(self) -> str:
        return hashlib.sha256(repr(_essence(self.function, [])).encode()).hexdigest()[:16]

    def apply(self, traces: Traces, sampling: Sampling, counts: Counter[str]) -> np.ndarray:
        places = traces.delay.copy(), traces.source.copy(), traces.receiver.copy(), traces.offset
        name, shape = f"the function {self.describe('')}", traces.amplitude.shape
        try:
            result = self.function(Batch(traces.amplitude, sampling.times(), *places))
        except Exception as error:
            raise DmopipeError(f"{name} raised {type(error).__name__}: {error}") from error
        values = np.asarray(result)
        if values.shape != shape or values.dtype.kind not in "fiu":
            found = "None" if result is None else f"{values.dtype} of shape {values.shape}"
            raise DmopipeError(
                f"{name} returned {found}; return real amplitudes of the batch's shape, {shape}"
            )
        if not np.isfinite(values).all():
            raise DmopipeError(f"{name} returned NaN or infinity; return zeros for a trace to be killed")
        return values.astype(np.float32)


def _essence(value: Any, seen: list[Any]) -> Any:
    """All that decides what a callable does: its code, and the values and other functions that it uses.

    Pickle would give only the name of an importable function, and so miss an edit. Line numbers and comments
    are left out. Installed packages count by name.
    """
    if isinstance(value, str | bytes | int | float | complex | None):
        return value
    if isinstance(value, np.ndarray) and value.dtype != object:
        return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, ModuleType):
        return value.__name__
    if any(value is other for other in seen):
        return "itself"
    of = partial(_essence, seen=[*seen, value])
    if isinstance(value, list | tuple):
        return [of(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(repr(of(item)) for item in value)
    if isinstance(value, dict):
        return of(list(value.items()))
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, of(value.co_consts)
    if isinstance(value, partial):
        return of((value.func, value.args, value.keywords))
    if isinstance(value, MethodType):
        return of((value.__func__, value.__self__))
    if isinstance(value, property):
        return of(value.fget)
    if isinstance(value, FunctionType):
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        if _is_installed(value.__globals__.get("__name__")):
            return value.__module__, value.__qualname__, of(cells)
        return of(
            (value.__code__, value.__defaults__, value.__kwdefaults__, cells, _globals_used(value, cells))
        )
    if isinstance(value, type):
        if _is_installed(value.__module__):
            return value.__module__, value.__qualname__
        own = {name: item for name, item in vars(value).items() if callable(item) or not name.startswith("_")}
        return of((value.__bases__, own))
    if hasattr(value, "__wrapped__"):  # compiled by numba, cached, or a static method
        return of(value.__wrapped__)
    if not _is_installed(type(value).__module__) and hasattr(value, "__dict__"):
        return of((type(value), vars(value)))
    try:
        return hashlib.sha256(pickle.dumps(value)).hexdigest()
    except (pickle.PicklingError, TypeError, AttributeError):  # a lock or an open file holds no setting
        return type(value).__qualname__


def _globals_used(function: FunctionType, cells: list[Any]) -> list[Any]:
    """The globals that a function names, and what it takes from modules of the user's own."""
    names = list(dict.fromkeys(_names(function.__code__)))
    used = [function.__globals__[name] for name in names if name in function.__globals__]
    modules = [
        item for item in used + cells if isinstance(item, ModuleType) and not _is_installed(item.__name__)
    ]
    return used + [vars(module)[name] for module in modules for name in names if name in vars(module)]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _is_installed(module: str | None) -> bool:
    path = getattr(sys.modules.get(module or ""), "__file__", None) or ""
    return module in sys.builtin_module_names or (module != "__main__" and path.startswith(_INSTALLED))
