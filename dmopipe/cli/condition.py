"""`dmopipe condition`."""

from typing import Annotated, Any

from typer import Argument

from dmopipe.cli.flags import Dashboard
from dmopipe.cli.progress import showing


def condition(
    survey: Annotated[
        str, Argument(metavar="SURVEY", help="A survey made by ingest, or CATALOG.yaml::NAME.")
    ],
    out: Annotated[str, Argument(metavar="OUT", help="The survey to write.")],
    *,
    dashboard: Dashboard = None,
    **settings: Any,
) -> None:
    """Edit, filter, gain and deconvolve traces, into a new survey.

    With no step named, it measures the survey and chooses steps that keep relative amplitude. Otherwise
    exactly the named steps run, in the order below. The value auto measures a step's numbers or takes its
    defaults, and off keeps a step out of the automatic choice.
    """
    from dmopipe.settings.declaring import among
    from dmopipe.settings.keywords.conditioning import Steps
    from dmopipe.settings.requests import resources_of
    from dmopipe.steps.condition.writing import write_conditioned

    with showing(dashboard) as progress:
        result = write_conditioned(
            survey, out, among(settings, Steps), resources_of(settings), bool(settings["overwrite"])
        )
        progress.note(f"The conditioned survey is in {result}")
