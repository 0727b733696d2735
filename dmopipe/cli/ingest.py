"""`dmopipe ingest`."""

from typing import Annotated, Any

from typer import Argument

from dmopipe.cli.flags import Dashboard
from dmopipe.cli.progress import showing


def ingest(
    paths: Annotated[
        list[str], Argument(metavar="FILE... STORE", help="SEG-Y or SU files, then the store to write.")
    ],
    *,
    dashboard: Dashboard = None,
    **settings: Any,
) -> None:
    """Read SEG-Y or SU files into one survey store."""
    from dmopipe.settings.reading import ReadSettings
    from dmopipe.settings.requests import resources_of
    from dmopipe.steps.ingest.writing import write_survey

    reading, resources = ReadSettings.among(settings), resources_of(settings)
    with showing(dashboard):
        write_survey(paths[:-1], paths[-1], reading, resources, overwrite=bool(settings["overwrite"]))
