"""`dmopipe synth`."""

from typing import Annotated, Any

from typer import Argument


def synth(
    path: Annotated[str, Argument(metavar="FILE", help="The SEG-Y file to write.")], **settings: Any
) -> None:
    """Make a land survey or a line of planes and diffractors, with exact traveltimes."""
    from dmopipe.steps.synth import synth as write
    from dmopipe.storage.urls import display

    print(f"Wrote {write(path, **settings):,} traces to {display(path)}")
