"""`dmopipe report`."""

from typing import Annotated

from typer import Argument, Option


def report(
    store: Annotated[str, Argument(metavar="STORE", help="A survey, or the cube of a finished job.")],
    page: Annotated[str, Argument(metavar="PAGE", help="The .html file to write.")],
    inline: Annotated[int | None, Option(metavar="N", help="Default: the middle one.")] = None,
    crossline: Annotated[int | None, Option(metavar="N", help="Default: the middle one.")] = None,
    time: Annotated[
        float | None,
        Option(metavar="T", help="Of the time slice and the footprint. Default: the strongest flat event."),
    ] = None,
) -> None:
    """Write one self-contained HTML page about a survey or a finished job."""
    from dmopipe.storage.urls import display
    from dmopipe.view.report.page import report as write

    write(store, page, inline=inline, crossline=crossline, time=time)
    print(f"Wrote {display(page)}")
