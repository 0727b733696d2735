"""`dmopipe demo`."""

from typing import Annotated

from typer import Argument

from dmopipe.cli.progress import showing


def demo(
    directory: Annotated[
        str, Argument(metavar="[DIR]", help="Where to work. Files that the demo did not make are left alone.")
    ] = "demo",
) -> None:
    """Make raw shots of a small land survey, process them, and draw the stack."""
    from dmopipe.steps.demo import demo as run

    with showing("off") as progress:
        progress.note(f"The picture is in {run(directory)}")
