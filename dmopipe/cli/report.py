"""`dmopipe report`."""

from typing import Annotated, Any

from typer import Argument


def report(
    store: Annotated[str, Argument(metavar="STORE", help="A survey, or the cube of a finished job.")],
    page: Annotated[str, Argument(metavar="PAGE", help="The .html file to write.")],
    **settings: Any,
) -> None:
    """Write one self-contained HTML page about a survey or a finished job."""
    from dmopipe.storage.urls import display
    from dmopipe.view.report.page import report as write

    write(store, page, **settings)
    print(f"Wrote {display(page)}")
