"""`dmopipe velan`."""

from typing import Annotated, Any

from typer import Argument, Option

from dmopipe.cli.cluster_options import Dashboard, Memory, Scheduler, Workers
from dmopipe.cli.dmo_options import FLAGS, Store, with_settings
from dmopipe.cli.progress import showing
from dmopipe.errors import DmopipeError

_NOT_FOR_VELAN = ("offset_edges", "offset_classes", "azimuth_sectors", "split", "remove_nmo")


@with_settings(*(name for name in FLAGS if name not in _NOT_FOR_VELAN))
def velan(
    store: Store,
    picks: Annotated[str, Argument(metavar="PICKS.csv", help="The table to write, for dmo --velocity.")],
    *,
    spacing: Annotated[
        float | None,
        Option(metavar="DISTANCE", help="Between places. Default: at least half the longest offset."),
    ] = None,
    picture: Annotated[str | None, Option(metavar="FILE", help="The picture. Default: PICKS.png.")] = None,
    picture_at: Annotated[
        str | None, Option(metavar="IL,XL", help="Draw the place nearest this bin. Default: a central one.")
    ] = None,
    passes: Annotated[int, Option(metavar="N", help="The most passes of DMO and picking.")] = 6,
    workers: Workers = None,
    memory: Memory = None,
    scheduler: Scheduler = None,
    dashboard: Dashboard = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the picks and the picture.")] = False,
    **settings: Any,
) -> None:
    """Pick stacking velocities after DMO. --velocity is a start, and may be left out."""
    from dmopipe.steps.velan import velan as analyse

    with showing(dashboard):
        analyse(
            store,
            picks,
            spacing=spacing,
            picture=picture,
            picture_at=None if picture_at is None else _bin(picture_at),
            passes=passes,
            workers=workers,
            memory=memory,
            scheduler=scheduler,
            overwrite=overwrite,
            **settings,
        )


def _bin(text: str) -> tuple[int, int]:
    try:
        inline, crossline = map(int, text.split(","))
    except ValueError:
        raise DmopipeError(f"--picture-at is {text!r}; give INLINE,CROSSLINE, such as 1,250") from None
    return inline, crossline
