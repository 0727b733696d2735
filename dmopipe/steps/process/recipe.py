"""The job file that `process` writes, for a processor to read and edit."""

from dataclasses import dataclass, field
from typing import Any

import yaml

ROUNDS = "rounds"  # the folder of the picks and statics that later ones replaced

_PREAMBLE = """\
# Written by `dmopipe process`. Edit it, or picks.csv or statics.csv, and give it to `dmopipe run`:
# only what the edit touches is done again. Paths start from this folder.
"""


@dataclass
class Recipe:
    """The choices so far, each as the keywords of its step."""

    ingest: dict[str, Any]
    imaging: dict[str, Any]  # settings that velan, statics and dmo share
    conditioning: dict[str, Any] = field(default_factory=dict)
    reasons: list[str] = field(default_factory=list)  # what was measured, in words
    elevations: dict[str, Any] | None = None  # None if the survey has none
    rounds: list[tuple[dict[str, Any], dict[str, Any]]] = field(default_factory=list)  # velan, then statics
    dmo: dict[str, Any] = field(default_factory=dict)

    def text(self) -> str:
        last = len(self.rounds)
        velan = [
            {"picks": table_name("picks", at, last), **own} for at, (own, _) in enumerate(self.rounds, 1)
        ]
        statics = [
            {"table": table_name("statics", at, last), **own} for at, (_, own) in enumerate(self.rounds, 1)
        ]
        turns: dict[str, Any] = {"velan": velan, "statics": statics}
        if self.elevations is not None:
            first = {"table": f"{ROUNDS}/elevation-statics.csv", **self.elevations}
            turns = {"statics": [first, *statics], "velan": velan}
        condition = {"condition": {"out": "conditioned.zarr", **self.conditioning}}
        sections = [
            (
                "A run may replace this job's outputs, but not a table that you have edited.",
                {"overwrite": True},
            ),
            ("For velan, statics and dmo alike.", self.imaging),
            ("", {"ingest": {**self.ingest, "store": "raw.zarr"}}),
            ("\n".join(self.reasons), condition if self.conditioning else {}),
            (
                "These two take turns. Each step starts from the latest picks and statics, and so does dmo.",
                turns,
            ),
            ("", {"dmo": {"out": "stack.zarr", **self.dmo}, "report": {"page": "report.html"}}),
        ]
        return "\n".join([_PREAMBLE, *(_section(*section) for section in sections if section[1])])


def table_name(kind: str, number: int, last: int) -> str:
    return f"{kind}.csv" if number == last else f"{ROUNDS}/{kind}-{number}.csv"


def _section(comment: str, values: dict[str, Any]) -> str:
    lines = "".join(f"# {line}\n" for line in comment.splitlines())
    return lines + yaml.dump(values, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=10_000)


class _Dumper(yaml.SafeDumper):
    """A key to a line, with short lists of numbers on that line."""

    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_list(self, data: Any) -> yaml.SequenceNode:
        is_numbers = not any(isinstance(item, dict | str) for item in data)
        return self.represent_sequence("tag:yaml.org,2002:seq", data, flow_style=is_numbers)


_Dumper.add_representer(list, _Dumper.represent_list)
_Dumper.add_representer(tuple, _Dumper.represent_list)
