"""`dmopipe migrate`."""

from typing import Annotated

from typer import Argument, Option

from dmopipe.cli.cluster_options import Dashboard, Memory, Overwrite, Scheduler, Workers
from dmopipe.cli.progress import showing


def migrate(
    cube: Annotated[str, Argument(metavar="CUBE", help="A stack made by dmo.")],
    out: Annotated[str, Argument(metavar="OUT", help="The migrated cube to write.")],
    velocity: Annotated[str, Option(metavar="V", help="A number, or a table of velocities as for dmo.")],
    workers: Workers = None,
    memory: Memory = None,
    scheduler: Scheduler = None,
    dashboard: Dashboard = None,
    overwrite: Overwrite = False,
) -> None:
    """Migrate a stack in time, in 2-D or 3-D, for a velocity that varies with depth."""
    from dmopipe.runtime.cluster import Resources
    from dmopipe.steps.migrate.migration import write_migration
    from dmopipe.storage.urls import display

    with showing(dashboard) as progress:
        url = write_migration(cube, out, velocity, Resources(workers, memory, scheduler), overwrite)
        progress.note(f"The migrated cube is in {display(url)}")
