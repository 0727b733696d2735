"""`dmopipe export`."""

from typing import Annotated, Any

from typer import Argument

from dmopipe.cli.progress import showing


def export(
    store: Annotated[str, Argument(metavar="STORE", help="A cube, gathers or a survey store.")],
    path: Annotated[
        str,
        Argument(
            metavar="FILE", help="The SEG-Y file to write. For a survey, FOLDER/ gets each input file again."
        ),
    ],
    **settings: Any,
) -> None:
    """Write a cube, gathers or a survey as SEG-Y."""
    from dmopipe.steps.export import writing as exporting

    with showing("off"):
        exporting.export(store, path, **settings)
