"""`dmopipe velan`."""

from typing import Annotated, Any

from typer import Argument

from dmopipe.cli.flags import Dashboard, Store
from dmopipe.cli.progress import showing


def velan(
    store: Store,
    picks: Annotated[str, Argument(metavar="PICKS.csv", help="The table to write, for dmo --velocity.")],
    *,
    dashboard: Dashboard = None,
    **settings: Any,
) -> None:
    """Pick stacking velocities after DMO. --velocity is a start, and may be left out."""
    from dmopipe.steps.velan import velan as analyse

    with showing(dashboard):
        analyse(store, picks, **settings)
