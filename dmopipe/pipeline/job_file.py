"""Job files: YAML whose steps are the public functions, with those functions' keywords.

A whole file is checked before its first step runs, so a slip in the last step does not cost a night.
"""

import inspect
import re
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

import dmopipe
from dmopipe.errors import DmopipeError
from dmopipe.formats.yaml_settings import Section, shown
from dmopipe.pipeline.cluster import Resources
from dmopipe.pipeline.read_settings import ReadSettings
from dmopipe.pipeline.settings import DmoSettings
from dmopipe.store.catalog import defaults, store_url
from dmopipe.store.files import File
from dmopipe.store.urls import Location, holds

STEPS = ("ingest", "dmo", "migrate", "export", "report")  # in the order in which they run
RESOURCES = ("workers", "memory", "scheduler")
_NOT_IN_FILES = ("client", "overwrite", "settings")


@dataclass(frozen=True)
class Step:
    name: str
    section: Section
    keywords: dict[str, Any]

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


def _parameters(name: str) -> list[str]:
    return list(inspect.signature(getattr(dmopipe, name)).parameters)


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
    own = Section(
        {key: value for key, value in section.values.items() if key not in RESOURCES},
        section.file,
        section.where,
    )
    keywords = _inherited(name, source, earlier) | own.keywords()
    if name == "ingest" and target in keywords and "files" in defaults(keywords[target], name):
        keywords.setdefault(source, [])
    for key in (source, target):
        if key not in keywords or (isinstance(keywords[key], list) and key != "files"):
            raise section.error(
                key, f"is {shown(keywords[key]) if key in keywords else 'missing'}; give one path or URL"
            )
    if name == "ingest":
        reading = {key: value for key, value in keywords.items() if key in ReadSettings.model_fields}
        ReadSettings.checked(reading, section.name(""))
    if name == "report":
        _check_report(keywords, section)
    if name in ("dmo", "migrate"):
        if name == "dmo" and "velocity" not in keywords:
            keywords["velocity"] = defaults(keywords[source], name).get("velocity")
        imaging = {key: value for key, value in keywords.items() if key in DmoSettings.model_fields}
        _check_velocity(DmoSettings.checked(imaging, section.name).velocity, section)
    keywords |= {key: value for key, value in resources.items() if key in parameters}
    return Step(name, section, keywords)


def _inherited(name: str, source: str, earlier: list[Step]) -> dict[str, Any]:
    """A step reads the latest store that suits it, and migration takes the velocity of the stack."""
    suits = {"ingest": (), "dmo": ("ingest",), "migrate": ("dmo",), "export": ("ingest", "dmo", "migrate")}
    for step in reversed(earlier):
        if step.name in suits.get(name, ("ingest", "dmo")):
            return {source: step.target} | (
                {"velocity": step.keywords["velocity"]} if name == "migrate" else {}
            )
    return {}


def _check_velocity(velocity: float | str, section: Section) -> None:
    if isinstance(velocity, str) and not File(velocity).exists():
        raise section.error(
            "velocity", f"is {File(velocity)}, which does not exist; give a number or a table"
        )
    if isinstance(velocity, float) and not velocity > 0:
        raise section.error("velocity", f"is {velocity:g}; give a positive number, such as 2500")


def _check_report(keywords: dict[str, Any], section: Section) -> None:
    if not keywords["page"].lower().endswith((".html", ".htm")):
        raise section.error("page", f"is {File(keywords['page'])}; end the name in .html")
    for key in ("inline", "crossline", "time"):
        if type(keywords.get(key, 0)) not in (int, float):
            raise section.error(key, f"is {shown(keywords[key])}; give a number")
