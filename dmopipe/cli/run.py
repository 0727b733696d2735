"""`dmopipe run`."""

from typing import Annotated, Any

from typer import Argument

from dmopipe.cli.flags import Dashboard
from dmopipe.cli.progress import showing


def run(
    job: Annotated[str, Argument(metavar="JOB.yaml", help="The job file. Flags replace its settings.")],
    *,
    dashboard: Dashboard = None,
    **settings: Any,
) -> None:
    """Run the steps of a job file, redoing only what has changed."""
    from dmopipe.steps.run import flow

    with showing(dashboard):
        flow.run(job, **settings)
