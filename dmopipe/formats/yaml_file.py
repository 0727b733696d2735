"""Hand-written YAML, read within limits.

Values are built here from the parser's events. PyYAML's own loader has no limits, lets a repeated key
replace the first in silence, and follows YAML 1.1, where 010 is eight and the mute pair 1:30 is ninety.
"""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import yaml

from dmopipe.errors import DmopipeError
from dmopipe.formats.text import decode
from dmopipe.storage.files import File

MAX_BYTES = 1_000_000
MAX_DEPTH = 20
MAX_VALUES = 100_000  # counting an alias as all that it stands for
MAX_CHARACTERS = 10 * MAX_BYTES  # likewise

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
# Text copied from a web page or a mail has no-break spaces in its indents and round its colons.
_PASTED_SPACE = re.compile(r"^[- \xa0]*(\w[-\w]*\xa0?:[ \xa0]*)?", re.MULTILINE)
_WHOLE = re.compile(r"[-+]?[0-9]{1,18}")
_REAL = re.compile(r"[-+]?([0-9]{1,30}(\.[0-9]{0,30})?|\.[0-9]{1,30})([eE][-+]?[0-9]{1,2})?")


def read_yaml(file: File) -> dict[str, Any]:
    """The keys and values of a file, as dicts, lists, text, numbers, booleans and None."""
    data = file.read(0, MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise DmopipeError(f"{file} is over {MAX_BYTES:,} bytes, the limit for YAML; check the path")
    text = _PASTED_SPACE.sub(lambda found: found[0].replace("\xa0", " "), decode(data, str(file)))
    events = yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    try:
        content = _Builder(events, str(file)).document()
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        problem = getattr(error, "problem", "a forbidden character")
        raise DmopipeError(
            f"{file}{f', line {mark.line + 1}' if mark else ''} is not valid YAML: {problem}; "
            "indent with spaces, and quote text that holds ': ' or starts with a sign"
        ) from None
    if not isinstance(content, dict):
        raise DmopipeError(f"{file} holds no `key: value` lines; check that it is the right file")
    return content


class _Anchored(NamedTuple):
    value: Any
    values: int
    characters: int
    height: int


class _Builder:
    def __init__(self, events: Iterator[Any], name: str) -> None:
        self.events, self.name = events, name
        self.anchors: dict[str, _Anchored] = {}
        self.values = self.characters = self.deepest = 0

    def document(self) -> Any:
        found = []
        for event in self.events:
            if isinstance(event, yaml.NodeEvent) and (value := self._node(event, 0)) is not None:
                found.append(value)
            if len(found) > 1:
                raise self._error(event, "a second document starts; remove the --- line before it")
        return found[0] if found else None

    def _node(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if (anchored := self.anchors.get(event.anchor or "")) is None:
                raise self._error(
                    event, f"*{event.anchor:.60} names no earlier anchor; quote it if it is text"
                )
            self._count(event, anchored.values, anchored.characters, depth + anchored.height)
            return anchored.value
        if event.tag:
            raise self._error(event, f"the tag {event.tag:.60} is not allowed; give a plain value")
        values, characters, deepest, self.deepest = self.values, self.characters, self.deepest, 0
        self._count(event, 1, len(getattr(event, "value", "")), depth)
        if isinstance(event, yaml.ScalarEvent):
            value = event.value if event.style else _plain(event.value)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._node(item, depth + 1) for item in self._until_end()]
        else:
            value = self._mapping(depth + 1)
        if event.anchor:
            sizes = self.values - values, self.characters - characters, self.deepest - depth
            self.anchors[event.anchor] = _Anchored(value, *sizes)
        self.deepest = max(self.deepest, deepest)
        return value

    def _mapping(self, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        for event in self._until_end():
            if not isinstance(event, yaml.ScalarEvent):
                raise self._error(event, "a key must be a plain name; put quotes round a value with {{ }}")
            if event.value in own:
                raise self._error(event, f"{event.value!r:.60} is given twice; keep one")
            own[event.value] = self._node(next(self.events), depth)
            if event.value == "<<":
                merge = event
        inherited = own.pop("<<", [])
        for source in inherited if isinstance(inherited, list) else [inherited]:
            if not isinstance(source, dict):
                raise self._error(merge, "<< must be followed by keys and values, or an alias of them")
            own.update({key: value for key, value in source.items() if key not in own})
        return own

    def _until_end(self) -> Iterator[Any]:
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            yield event

    def _count(self, event: Any, values: int, characters: int, depth: int) -> None:
        self.values += values
        self.characters += characters
        self.deepest = max(self.deepest, depth)
        if depth > MAX_DEPTH:
            raise self._error(
                event, f"values nest more than {MAX_DEPTH} deep, which is the limit; flatten them"
            )
        if self.values > MAX_VALUES or self.characters > MAX_CHARACTERS:
            limit = f"{MAX_VALUES:,} values and {MAX_CHARACTERS:,} characters"
            raise self._error(
                event, f"with aliases written out it passes the limit of {limit}; split the file"
            )

    def _error(self, event: Any, text: str) -> DmopipeError:
        return DmopipeError(f"{self.name}, line {event.start_mark.line + 1}: {text}")


def _plain(text: str) -> Any:
    """An unquoted value, by YAML 1.2's rules."""
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    return int(text) if _WHOLE.fullmatch(text) else float(text) if _REAL.fullmatch(text) else text
