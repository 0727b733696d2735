"""`dmopipe export`."""

from typing import Annotated

import typer

from dmopipe.cli.progress import showing


def export(
    store: Annotated[str, typer.Argument(metavar="STORE", help="A cube, gathers or a survey store.")],
    path: Annotated[
        str,
        typer.Argument(
            metavar="FILE", help="The SEG-Y file to write. For a survey, FOLDER/ gets each input file again."
        ),
    ],
    memory: Annotated[
        str | None, typer.Option(metavar="SIZE", help="Memory to use, such as 500MB. Default: 1GB.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace a file that exists.")] = False,
) -> None:
    """Write a cube, gathers or a survey as SEG-Y."""
    from dmopipe.steps.export import writing as exporting

    with showing("off"):
        exporting.export(store, path, memory=memory, overwrite=overwrite)
