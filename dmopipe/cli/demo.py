"""`dmopipe demo`."""

from typing import Annotated

from typer import Argument

from dmopipe.cli.progress import showing


def demo(
    directory: Annotated[
        str, Argument(metavar="[DIR]", help="Where to work. Files that the demo did not make are left alone.")
    ] = "demo",
) -> None:
    """Make a small land survey, stack it with and without DMO, and draw both."""
    from dmopipe.view.demo import demo as run

    with showing("off") as progress:
        progress.note(f"The NMO stack beside the DMO stack: {run(directory)}")
