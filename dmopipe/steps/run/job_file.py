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
from dmopipe.formats.tables.velocity_table import is_number
from dmopipe.formats.yaml_settings import VELOCITIES, Section, shown
from dmopipe.runtime.cluster import Resources
from dmopipe.settings import VERBS, settings_of
from dmopipe.settings.declaring import among, checked
from dmopipe.settings.dmo import DmoSettings
from dmopipe.settings.keywords.conditioning import Steps
from dmopipe.settings.reading import ReadSettings
from dmopipe.storage.files import File
from dmopipe.storage.urls import Location, holds
from dmopipe.store.catalog import defaults, store_url

# The steps in the order in which they run, each with the steps whose output it reads by default.
_SURVEYS = ("ingest", "condition")
_READS = {
    "ingest": (),
    "condition": _SURVEYS,
    "velan": _SURVEYS,
    "statics": _SURVEYS,
    "dmo": _SURVEYS,
    "migrate": ("dmo",),
    "export": (*_SURVEYS, "dmo", "migrate"),
    "report": (*_SURVEYS, "dmo"),
}
STEPS = tuple(_READS)
_VELOCITY = ("velocity", "velocity_columns")
TABLES = {"velan": "velocity", "statics": "statics_table"}  # steps that make one, and the key that takes it
RESOURCES = ("workers", "memory", "scheduler")
_IMAGING = ("velan", "statics", "dmo")  # the steps that take dmo's settings from the top of the file
_FILES_READ = ("files", "sps", "statics_table", *VELOCITIES)


@dataclass(frozen=True)
class Step:
    name: str
    section: Section
    keywords: dict[str, Any]
    replaces: bool = False  # the job file lets it replace an output that other settings made

    def run(self, **keywords: Any) -> Any:
        return _function(self.name)(**keywords)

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
        return self.name in (*TABLES, "export", "report")

    @property
    def files_read(self) -> list[str]:
        listed = defaults(self.target, "ingest") if self.name == "ingest" else {}
        found = [given.get(key) for given in (self.keywords, listed) for key in _FILES_READ]
        paths = [path for value in found for path in (value if isinstance(value, list) else [value])]
        return [path for path in paths if isinstance(path, str) and not is_number(path)]


def read_job(location: Location, overruled: set[str]) -> list[Step]:
    """The steps of a job file. Resources that the caller has `overruled` are not read."""
    top = Section.read(File(location))
    if "sources" in top.values:
        raise DmopipeError(f"{top.file} is a catalog; give a job file, with steps such as ingest and dmo")
    top.refuse_unknown((*STEPS, *RESOURCES, *DmoSettings.model_fields, "description", "overwrite"))
    replaces = top.values.get("overwrite", False)
    if not isinstance(replaces, bool):
        raise top.error("overwrite", f"is {shown(replaces)}; give true or false")
    resources, steps = _resources(top, overruled), list[Step]()
    for name, section in _in_order(top):
        step = _step(name, section, top, steps, resources | _resources(section, overruled))
        steps.append(replace(step, replaces=replaces))
    if not steps:
        raise DmopipeError(f"{top.file} has no steps; give one or more of {', '.join(STEPS)}")
    _refuse_clashes(steps, top.file)
    return steps


def _in_order(top: Section) -> list[tuple[str, Section]]:
    """The lists of velan and statics take turns, beginning with the one that the file has first."""
    found = []
    for name in (name for name in top.values if name in STEPS):
        listed = top.values[name]
        if isinstance(listed, list):
            sections = [Section.of(item, top.file, f"{name}[{at}]") for at, item in enumerate(listed, 1)]
        else:
            sections = [top.section(name)]
        rank = STEPS.index("velan" if name in TABLES else name)
        found += [(rank, turn, name, section) for turn, section in enumerate(sections)]
    return [(name, section) for *_, name, section in sorted(found, key=lambda each: each[:2])]


def _function(name: str) -> Callable[..., Any]:
    """Taken from the public API, which loads only the steps that a file has, but with flags in its errors."""
    return getattr(dmopipe, name).as_command


def _parameters(name: str) -> list[str]:
    return list(inspect.signature(_function(name)).parameters)


def _refuse_clashes(steps: list[Step], job: File) -> None:
    """With --overwrite, a step could otherwise replace what another step reads or has made."""
    made = [step.target if step.writes_file else store_url(step.target) for step in steps]
    for place, (step, url) in enumerate(zip(steps, made, strict=True)):
        # A table that a step makes may be read by those that follow it.
        readers = steps[: place + 1] if step.name in TABLES else steps
        read = [job.url, *(path for reader in readers for path in reader.files_read)]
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


def _step(name: str, section: Section, top: Section, earlier: list[Step], resources: dict[str, Any]) -> Step:
    parameters = _parameters(name)
    source, target = parameters[:2]
    keys = [source, target, *(item.keyword for item in settings_of(name) if item.flag)]
    keys = [key for key in keys if key != "overwrite"]
    section.refuse_unknown(keys)
    own = replace(section, values={key: item for key, item in section.values.items() if key not in RESOURCES})
    common = [key for key in top.values if key in DmoSettings.model_fields and key not in STEPS]
    common = [key for key in common if name in _IMAGING and key in keys and key not in own.values]
    shared = replace(top, values=_among(top.values, common))
    inherited = _among(_inherited(name, source, earlier), keys)
    # A key that is left empty takes nothing from an earlier step.
    inherited = {key: value for key, value in inherited.items() if key == source or key not in own.values}
    keywords: dict[str, Any] = {}
    for layer in (shared.keywords(), inherited, own.keywords()):
        if "velocity" in layer and ("velocity" in keywords or layer is inherited):
            keywords.pop("velocity_columns", None)  # which describe the table that is replaced
        keywords |= layer
    if name == "ingest" and "store" in keywords and "files" in defaults(keywords["store"], name):
        keywords.setdefault("files", [])
    for key in (source, target):
        if key not in keywords or (isinstance(keywords[key], list) and key != "files"):
            found = shown(keywords[key]) if key in keywords else "missing"
            raise section.error(key, f"is {found}; give one path or URL")
    if name == "dmo" and "velocity" not in keywords:
        keywords = {"velocity": None} | _among(defaults(keywords[source], name), _VELOCITY) | keywords

    if name == "ingest":
        ReadSettings.checked(_among(keywords, ReadSettings.model_fields), section.name)
    elif name == "condition":
        from dmopipe.steps.condition.choosing import check_conditioning

        check_conditioning(among(keywords, Steps), section.name)
    elif name in (*_IMAGING, "migrate"):
        made = [step.target for step in earlier]
        _check_imaging(name, keywords, made, lambda key: top if key in common else section)
    elif name == "report":
        _check_report(keywords, section)
    checked(keywords, VERBS[name], section.name)
    return Step(name, section, keywords | _among(resources, parameters))


def _among(keywords: dict[str, Any], names: Container[str]) -> dict[str, Any]:
    return {key: value for key, value in keywords.items() if key in names}


def _inherited(name: str, source: str, earlier: list[Step]) -> dict[str, Any]:
    """A step reads the latest store and tables that suit it. Migration takes the stack's velocity."""
    found: dict[str, Any] = {}
    for step in earlier:
        if step.name in _READS[name]:
            found |= {source: step.target} | _among(step.keywords, _VELOCITY if name == "migrate" else [])
        elif step.name in TABLES:
            found[TABLES[step.name]] = step.target
            if step.name == "velan":
                found.pop("velocity_columns", None)
    return found


def _check_imaging(
    name: str, keywords: dict[str, Any], made: list[str], home: Callable[[str], Section]
) -> None:
    """`made` lists what earlier steps will have written, and `home` gives the section that holds a key."""
    optional = {"velocity": 1.0} if name in TABLES else {}
    given = optional | _among(keywords, DmoSettings.model_fields)
    settings = DmoSettings.checked(given, lambda key: home(key).name(key))
    for key, remedy in (("velocity", "a number or a table"), ("statics_table", "a table")):
        value = getattr(settings, key)
        if isinstance(value, str) and not is_number(value) and value not in made and not File(value).exists():
            raise home(key).error(key, f"is {File(value)}, which does not exist; give {remedy}")
    if isinstance(settings.velocity, float) and not settings.velocity > 0:
        raise home("velocity").error(
            "velocity", f"is {settings.velocity:g}; give a positive number, such as 2500"
        )


def _check_report(keywords: dict[str, Any], section: Section) -> None:
    if not keywords["page"].lower().endswith((".html", ".htm")):
        raise section.error("page", f"is {File(keywords['page'])}; end the name in .html")
    for key in ("inline", "crossline", "time"):
        if type(keywords.get(key, 0)) not in (int, float):
            raise section.error(key, f"is {shown(keywords[key])}; give a number")
