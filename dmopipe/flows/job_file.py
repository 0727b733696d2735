"""Job files: YAML whose steps are the public functions, with those functions' keywords.

A whole file is checked before its first step runs, so a slip in the last step does not cost a night.
"""

import inspect
import re
from collections.abc import Callable, Container
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import Any

import dmopipe
from dmopipe.errors import DmopipeError
from dmopipe.formats.velocity_table import is_number
from dmopipe.formats.yaml_settings import Section, shown
from dmopipe.pipeline.input.read_settings import ReadSettings
from dmopipe.pipeline.running.cluster import Resources
from dmopipe.pipeline.settings import DmoSettings
from dmopipe.store.catalog import defaults, store_url
from dmopipe.store.files import File
from dmopipe.store.urls import Location, holds

# The steps in the order in which they run, each with the steps whose output it reads by default.
_READS = {
    "ingest": (),
    "dmo": ("ingest",),
    "migrate": ("dmo",),
    "export": ("ingest", "dmo", "migrate"),
    "report": ("ingest", "dmo"),
}
STEPS = tuple(_READS)
RESOURCES = ("workers", "memory", "scheduler")
_NOT_IN_FILES = ("client", "overwrite", "settings")


@dataclass(frozen=True)
class Step:
    name: str
    section: Section
    keywords: dict[str, Any]

    def run(self, **keywords: Any) -> None:
        _function(self.name)(**keywords)

    @property
    def parameters(self) -> list[str]:
        """The function's parameters. The first is what it reads, and the second what it writes."""
        return _parameters(self.name)

    @property
    def source(self) -> Any:
        return self.keywords[self.parameters[0]]

    @property
    def target(self) -> str:
        return self.keywords[self.parameters[1]]

    @property
    def writes_file(self) -> bool:
        return self.name in ("export", "report")

    @property
    def files_read(self) -> list[str]:
        listed = defaults(self.target, "ingest") if self.name == "ingest" else {}
        found = [given.get(key) for given in (self.keywords, listed) for key in ("files", "sps", "velocity")]
        paths = [path for value in found for path in (value if isinstance(value, list) else [value])]
        return [path for path in paths if isinstance(path, str)]


def read_job(location: Location, overruled: set[str]) -> list[Step]:
    """The steps of a job file. Resources that the caller has `overruled` are not read."""
    top = Section.read(File(location))
    if "sources" in top.values:
        raise DmopipeError(f"{top.file} is a catalog; give a job file, with steps such as ingest and dmo")
    top.refuse_unknown((*STEPS, *RESOURCES, "description"))
    shared = _resources(top, overruled)
    steps: list[Step] = []
    for name in STEPS:
        listed = top.values.get(name)
        if isinstance(listed, list):
            sections = [
                Section.of(item, top.file, f"{name}[{place}]") for place, item in enumerate(listed, 1)
            ]
        else:
            sections = [top.section(name)] if name in top.values else []
        for section in sections:
            steps.append(_step(name, section, steps, shared | _resources(section, overruled)))
    if not steps:
        raise DmopipeError(f"{top.file} has no steps; give one or more of {', '.join(STEPS)}")
    _refuse_clashes(steps, top.file)
    return steps


def _function(name: str) -> Callable[..., Any]:
    """Taken from the public API, which loads only the steps that a file has."""
    return getattr(dmopipe, name)


def _parameters(name: str) -> list[str]:
    return list(inspect.signature(_function(name)).parameters)


def _refuse_clashes(steps: list[Step], job: File) -> None:
    """With --overwrite, a step could otherwise replace what another step reads or has made."""
    made = [step.target if step.writes_file else store_url(step.target) for step in steps]
    read = [job.url, *(path for step in steps for path in step.files_read)]
    for place, (step, url) in enumerate(zip(steps, made, strict=True)):
        if any(holds(other, url) or holds(url, other) for other in made[:place]):
            raise step.section.error(
                step.parameters[1], "is also the output of an earlier step; name another"
            )
        if any(holds(url, path) or fnmatchcase(url, path) for path in read):
            raise step.section.error(step.parameters[1], "would replace the job's own input; name another")


def _resources(section: Section, overruled: set[str]) -> dict[str, Any]:
    found = {}
    for key in RESOURCES:
        if key not in overruled and (value := section.get(key)) is not None:
            found[key] = value
            if key == "workers" and re.fullmatch("[0-9]{1,9}", str(value)):  # a placeholder gives text
                found[key] = int(value)
            if key == "scheduler" and str(value).endswith(".json"):
                found[key] = section.path(key)
            try:
                Resources(**{key: found[key]})
            except DmopipeError as error:
                raise DmopipeError(str(error).replace(f"--{key}", section.name(key), 1)) from None
    return found


def _step(name: str, section: Section, earlier: list[Step], resources: dict[str, Any]) -> Step:
    parameters = _parameters(name)
    source, target = parameters[:2]
    settings = list(DmoSettings.model_fields) if name == "dmo" else []
    section.refuse_unknown(key for key in (*parameters, *settings) if key not in _NOT_IN_FILES)
    own = replace(section, values={key: item for key, item in section.values.items() if key not in RESOURCES})
    keywords = _inherited(name, source, earlier) | own.keywords()
    if name == "ingest" and "store" in keywords and "files" in defaults(keywords["store"], name):
        keywords.setdefault("files", [])
    for key in (source, target):
        if key not in keywords or (isinstance(keywords[key], list) and key != "files"):
            found = shown(keywords[key]) if key in keywords else "missing"
            raise section.error(key, f"is {found}; give one path or URL")
    if name == "dmo" and "velocity" not in keywords:
        keywords["velocity"] = defaults(keywords[source], name).get("velocity")

    if name == "ingest":
        ReadSettings.checked(_among(keywords, ReadSettings.model_fields), section.name(""))
    elif name in ("dmo", "migrate"):
        _check_imaging(keywords, section)
    elif name == "report":
        _check_report(keywords, section)
    return Step(name, section, keywords | _among(resources, parameters))


def _among(keywords: dict[str, Any], names: Container[str]) -> dict[str, Any]:
    return {key: value for key, value in keywords.items() if key in names}


def _inherited(name: str, source: str, earlier: list[Step]) -> dict[str, Any]:
    """A step reads the latest store that suits it, and migration takes the velocity of the stack."""
    for step in reversed(earlier):
        if step.name in _READS[name]:
            carried = ["velocity"] if name == "migrate" else []
            return {source: step.target} | _among(step.keywords, carried)
    return {}


def _check_imaging(keywords: dict[str, Any], section: Section) -> None:
    velocity = DmoSettings.checked(_among(keywords, DmoSettings.model_fields), section.name).velocity
    if not is_number(velocity) and not (table := File(str(velocity))).exists():
        raise section.error("velocity", f"is {table}, which does not exist; give a number or a table")
    if isinstance(velocity, float) and not velocity > 0:
        raise section.error("velocity", f"is {velocity:g}; give a positive number, such as 2500")


def _check_report(keywords: dict[str, Any], section: Section) -> None:
    if not keywords["page"].lower().endswith((".html", ".htm")):
        raise section.error("page", f"is {File(keywords['page'])}; end the name in .html")
    for key in ("inline", "crossline", "time"):
        if type(keywords.get(key, 0)) not in (int, float):
            raise section.error(key, f"is {shown(keywords[key])}; give a number")
