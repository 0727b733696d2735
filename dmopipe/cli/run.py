"""`dmopipe run`."""

from typing import Annotated

import typer

from dmopipe.cli.cluster_options import Dashboard, Memory, Overwrite, Scheduler, Workers
from dmopipe.cli.progress import showing


def run(
    job: Annotated[str, typer.Argument(metavar="JOB.yaml", help="The job file. Flags replace its settings.")],
    workers: Workers = None,
    memory: Memory = None,
    scheduler: Scheduler = None,
    dashboard: Dashboard = None,
    overwrite: Overwrite = False,
) -> None:
    """Run the steps of a job file, redoing only what has changed."""
    from dmopipe.steps.run import flow

    with showing(dashboard):
        flow.run(job, workers=workers, memory=memory, scheduler=scheduler, overwrite=overwrite)
