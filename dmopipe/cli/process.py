"""`dmopipe process`."""

from typing import Annotated, Any

from typer import Argument

from dmopipe.cli.flags import Dashboard
from dmopipe.cli.progress import showing
from dmopipe.errors import DmopipeError


def process(
    paths: Annotated[
        list[str],
        Argument(metavar="FILE... FOLDER", help="SEG-Y or SU files, then a folder for the results."),
    ],
    *,
    dashboard: Dashboard = None,
    **settings: Any,
) -> None:
    """Take raw field records to a stack and a report.

    --velocity is only a start, and is not needed.
    """
    from dmopipe.steps.process.flow import process_files

    if len(paths) < 2:
        raise DmopipeError(f"only {paths[0]} was named; give the files, and then a folder for the results")
    with showing(dashboard):
        process_files(paths[:-1], paths[-1], settings)
