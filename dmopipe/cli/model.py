"""`dmopipe model`."""

from typing import Annotated, Any

from typer import Argument

from dmopipe.cli.flags import Dashboard
from dmopipe.cli.progress import showing


def model(
    cube: Annotated[str, Argument(metavar="CUBE", help="A stack or gathers made by dmo.")],
    like: Annotated[str, Argument(metavar="LIKE", help="The survey whose positions are wanted.")],
    out: Annotated[str, Argument(metavar="OUT", help="The survey to write.")],
    *,
    dashboard: Dashboard = None,
    **settings: Any,
) -> None:
    """Predict the traces of a survey from a cube, by inverse DMO and NMO."""
    from dmopipe.steps.model.writing import write_model

    with showing(dashboard) as progress:
        survey = write_model(cube, like, out, settings)
        progress.note(f"{survey.live:,} modelled traces are in {survey}")
