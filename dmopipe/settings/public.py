"""What turns declarations into the keywords of a public function, and flags in its errors into keywords."""

import inspect
import os
import re
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import wraps
from typing import Any, TypeVar, cast, get_args

from dmopipe.errors import DmopipeError
from dmopipe.settings import VERBS
from dmopipe.settings.declaring import Setting, checked, declared, refuse_unknown
from dmopipe.settings.keywords.imaging import in_catalogs

Function = TypeVar("Function", bound=Callable[..., Any])

# Neither part of a word or a path, nor the start of a quoted value. It may be followed by a choice.
_FLAG = r"(?<![^\s(])--(?P<name>[a-z][a-z-]*)(?![\w/\\-]|\.\w)(?P<next> [a-z]+\b)?"


def public(function: Function) -> Function:
    """Spell out a function's `**settings: Unpack[Group]` in its signature and in its docstring.

    The function then gets every setting of the group, checked, or else its default.
    """
    signature = inspect.signature(function)
    *own, rest = signature.parameters.values()
    (group,) = get_args(rest.annotation)
    settings = declared(group)
    defaults = {key: None if in_catalogs(item) else item.default for key, item in settings.items()}
    added = [
        rest.replace(
            name=key,
            kind=rest.KEYWORD_ONLY,
            default=rest.empty if item.required else defaults[key],
            annotation=getattr(item.annotation, "__forward_arg__", item.annotation),
        )
        for key, item in settings.items()
    ]
    signature = signature.replace(parameters=own + added)

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        # Settings shared among several verbs may hold None for what this one does not take.
        keywords = {
            key: value
            for key, value in keywords.items()
            if value is not None or key in signature.parameters or key not in _known()
        }
        refuse_unknown(keywords, signature.parameters, function.__name__)
        signature.bind(*arguments, **keywords)
        return function(*arguments, **keywords | defaults | checked(keywords, group))

    vars(call)["__signature__"] = signature
    call.__annotations__ = {item.name: item.annotation for item in own + added}
    call.__annotations__["return"] = signature.return_annotation
    call.__doc__ = _with_entries(inspect.getdoc(function) or "", settings.values())
    return cast(Function, call)


def _with_entries(docstring: str, settings: Iterable[Setting]) -> str:
    """The settings go at the end of Parameters, which is the first section."""
    entries = "".join(
        f"\n{item.keyword} : {item.type}{'' if item.required else ', optional'}\n"
        + textwrap.fill(item.description, 100, initial_indent="    ", subsequent_indent="    ")
        for item in settings
    )
    return re.sub(r"\n\n(?!Parameters)\w+\n---", lambda found: entries + found[0], docstring, count=1)


def _known() -> dict[str, Setting]:
    return {key: item for group in VERBS.values() for key, item in declared(group).items()}


def respelt(message: str, given: Any, *, only: Iterable[str] | None = None, in_yaml: bool = False) -> str:
    """A message with keywords, or a job file's keys, for its flags. The caller's `given` text is kept."""
    known = _known() | {"dashboard": Setting("")}
    names = known.keys() & (known if only is None else only)

    def spell(found: re.Match[str]) -> str:
        key, after = (found["name"] or "").replace("-", "_"), found["next"] or ""
        if key not in names:
            return found[0]
        if known[key].is_switch and after != " is":
            return key + (": true" if in_yaml else "=True") + after
        if after.strip() in known[key].choices:
            return f"{key}:{after}" if in_yaml else f"{key}={after.strip()!r}"
        return key + after

    # An error may show only a part of a path, or cut a long value short.
    parts = {part[:40] for text in _texts([given, os.getcwd()]) for part in re.split(r"[/\\]", text)}
    kept = sorted((part for part in parts if re.search(r"[\s(]--", part)), key=len, reverse=True)
    return re.sub("|".join([*map(re.escape, kept), _FLAG]), spell, message)


@contextmanager
def naming_keywords(given: Any) -> Iterator[None]:
    """Messages are written with flags. Those that leave this block for Python name keywords."""
    try:
        yield
    except DmopipeError as error:
        error.args = (respelt(str(error), given),)
        raise


def for_python(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function as `dmopipe` offers it. Job files call its `as_command`."""

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        with naming_keywords([arguments, keywords]):
            return function(*arguments, **keywords)

    call.__module__ = "dmopipe"  # where pickle must look for it
    vars(call)["as_command"] = function
    return call


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str | os.PathLike):
        yield str(value)
    elif isinstance(value, list | tuple | dict):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _texts(item)
