"""`dmopipe condition`. Its steps' flags are made from the keywords and the docstring of the function."""

import inspect
import re
from typing import Annotated, Any

from typer import Argument, Option

from dmopipe.cli.cluster_options import Dashboard, Memory, Overwrite, Scheduler, Workers
from dmopipe.cli.progress import showing
from dmopipe.steps.condition import keywords


def condition(
    survey: Annotated[
        str, Argument(metavar="SURVEY", help="A survey made by ingest, or CATALOG.yaml::NAME.")
    ],
    out: Annotated[str, Argument(metavar="OUT", help="The survey to write.")],
    *,
    workers: Workers = None,
    memory: Memory = None,
    scheduler: Scheduler = None,
    dashboard: Dashboard = None,
    overwrite: Overwrite = False,
    **steps: Any,
) -> None:
    """Edit, filter, gain and deconvolve traces, into a new survey.

    With no step named, it measures the survey and chooses steps that keep relative amplitude. Otherwise
    exactly the named steps run, in the order below. The value auto measures a step's numbers or takes its
    defaults, and off keeps a step out of the automatic choice.
    """
    from dmopipe.runtime.cluster import Resources
    from dmopipe.steps.condition.writing import write_conditioned

    with showing(dashboard) as progress:
        result = write_conditioned(survey, out, steps, Resources(workers, memory, scheduler), overwrite)
        progress.note(f"The conditioned survey is in {result}")


def _step_flags() -> list[inspect.Parameter]:
    entries = re.findall(
        r"^(\w+) : (.+)\n((?: +.+\n)+)", inspect.getdoc(keywords.condition) or "", re.MULTILINE
    )
    options = {name: Option(metavar=form, help=" ".join(text.split())) for name, form, text in entries}
    return [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[str | None, options.get(name, Option())],  # python -OO has no docstrings
        )
        for name in keywords.STEP_NAMES
        if name != "function"
    ]


_survey, _out, *_shared, _ = inspect.signature(condition).parameters.values()
_parameters = [_survey, _out, *_step_flags(), *_shared]
vars(condition)["__signature__"] = inspect.Signature(_parameters)
condition.__annotations__ = {item.name: item.annotation for item in _parameters}
