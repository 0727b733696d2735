"""`dmopipe migrate`."""

from typing import Annotated, Any

from typer import Argument

from dmopipe.cli.flags import Dashboard
from dmopipe.cli.progress import showing


def migrate(
    cube: Annotated[str, Argument(metavar="CUBE", help="A stack made by dmo.")],
    out: Annotated[str, Argument(metavar="OUT", help="The migrated cube to write.")],
    *,
    dashboard: Dashboard = None,
    **settings: Any,
) -> None:
    """Migrate a stack in time, in 2-D or 3-D, for a velocity that varies with depth."""
    from dmopipe.settings.requests import resources_of
    from dmopipe.steps.migrate.migration import write_migration
    from dmopipe.storage.urls import display

    with showing(dashboard) as progress:
        url = write_migration(
            cube,
            out,
            settings["velocity"],
            resources_of(settings),
            bool(settings["overwrite"]),
            settings["velocity_columns"],
            settings["eta"],
        )
        progress.note(f"The migrated cube is in {display(url)}")
