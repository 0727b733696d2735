"""What a declaration holds. A group of settings is a TypedDict of `Annotated[type, Setting(...)]` fields."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from difflib import get_close_matches
from functools import cache
from typing import Any, get_args

from dmopipe.errors import DmopipeError
from dmopipe.settings.checks import Check, one_of, switch
from dmopipe.wording import flag

Spell = Callable[[str], str]  # how an error names a keyword


@dataclass(frozen=True)
class Setting:
    help: str
    metavar: str = ""  # stands for the value in --help
    _: KW_ONLY
    unit: str = ""
    default: Any = None
    otherwise: str = ""  # what is done without it, where no one value is the default
    choices: Collection[str] = ()
    check: Check | None = None
    remedy: str = ""  # follows "give" in an error; by default the check's own words
    repeats: bool = False  # its flag may be given many times
    python_only: bool = False

    # `declared` fills these in from the field.
    keyword: str = ""
    annotation: Any = None
    required: bool = False

    @property
    def flag(self) -> str:
        return "" if self.python_only else flag(self.keyword)

    @property
    def type(self) -> str:
        text = getattr(self.annotation, "__forward_arg__", None) or str(self.annotation)
        return re.sub(r"collections\.abc\.|\bos\.|<class '|'>| \| None$", "", text)

    @property
    def is_switch(self) -> bool:
        return self.type == "bool"

    @property
    def default_text(self) -> str:
        if self.default is None or self.default == () or self.is_switch:
            return self.otherwise
        return f"{self.default:g}" if isinstance(self.default, float) else str(self.default)

    @property
    def description(self) -> str:
        choices = ", ".join(self.choices) if any(each not in self.help for each in self.choices) else ""
        facts = {"One of": choices, "Unit": self.unit, "Default": self.default_text}
        return " ".join([self.help, *(f"{name}: {text}." for name, text in facts.items() if text)])

    def cleaned(self, value: Any, spell: Spell) -> Any:
        check = switch if self.is_switch else one_of(self.choices) if self.choices else self.check
        try:
            return check(value) if check else value
        except ValueError as wanted:
            raise DmopipeError(
                f"{spell(self.keyword)} is {value!r:.80}; give {self.remedy or wanted}"
            ) from None


@cache
def declared(group: Any) -> dict[str, Setting]:
    found = {}
    for keyword, field in group.__annotations__.items():
        annotation, setting = get_args(field)
        required = keyword in group.__required_keys__
        found[keyword] = replace(setting, keyword=keyword, annotation=annotation, required=required)
    return found


def among(given: Mapping[str, Any], group: Any) -> dict[str, Any]:
    """Those of the given values that belong to a group. None means not given."""
    return {key: given[key] for key in declared(group) if given.get(key) is not None}


def checked(given: Mapping[str, Any], group: Any, spell: Spell = flag) -> dict[str, Any]:
    """The group's given values in their standard form, or an error that names the first bad one."""
    return {key: declared(group)[key].cleaned(value, spell) for key, value in among(given, group).items()}


def refuse_unknown(given: Collection[str], known: Collection[str], verb: str, spell: Spell = repr) -> None:
    for key in given:
        if key not in known:
            near = get_close_matches(key, known, 1)
            advice = f"did you mean {near[0]}?" if near else f"the settings are {', '.join(known)}"
            raise DmopipeError(f"{spell(key[:60])} is not a setting of {verb}; {advice}")
