"""`dmopipe plot`."""

from typing import Annotated, Any

from typer import Argument


def plot(
    paths: Annotated[
        list[str],
        Argument(
            metavar="STORE... PICTURE",
            help="Cubes or surveys to draw side by side, or a statics table; then the .png, .pdf, .svg or "
            ".jpg to write.",
        ),
    ],
    **settings: Any,
) -> None:
    """Draw a plane of a cube, shot records, spectra, maps, statics, or the DMO operators.

    One value of --inline, --crossline or --time picks that plane; FIRST:LAST limits that axis.
    """
    from dmopipe.steps.plot import plot as draw
    from dmopipe.storage.urls import display

    draw(paths[:-1], paths[-1], **settings)
    print(f"Wrote {display(paths[-1])}")
