"""`dmopipe statics`."""

from typing import Annotated, Any

from typer import Argument

from dmopipe.cli.flags import Dashboard, Store
from dmopipe.cli.progress import showing


def statics(
    store: Store,
    table: Annotated[
        str, Argument(metavar="STATICS.csv", help="The table to write, for dmo --statics-table.")
    ],
    *,
    dashboard: Dashboard = None,
    **settings: Any,
) -> None:
    """Find elevation statics and, with --velocity, residual statics, gains and reversed stations.

    The start is elevation statics, or --statics-table.
    """
    from dmopipe.steps.statics import statics as find

    with showing(dashboard):
        find(store, table, **settings)
