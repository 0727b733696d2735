"""`dmopipe statics`."""

from typing import Annotated, Any

from typer import Argument, Option

from dmopipe.cli.cluster_options import Dashboard, Memory, Scheduler, Workers
from dmopipe.cli.dmo_options import Store, with_settings
from dmopipe.cli.progress import showing

_AS_IN_DMO = (
    "bin", "origin", "azimuth", "corners", "offset_range", "stretch_mute", "top_mute", "fmax", "statics",
    "nmo_applied", "divergence",
)  # fmt: skip


@with_settings("velocity", "datum", "replacement_velocity", "flip_statics", *_AS_IN_DMO)
def statics(
    store: Store,
    table: Annotated[
        str, Argument(metavar="STATICS.csv", help="The table to write, for dmo --statics-table.")
    ],
    *,
    statics_table: Annotated[
        str | None, Option(metavar="FILE", help="A table to start from. Default: elevation statics.")
    ] = None,
    sps: Annotated[
        list[str] | None,
        Option(metavar="FILE", help="SPS files with elevations. Repeat it for S and R, or use a *."),
    ] = None,
    max_shift: Annotated[
        float | None, Option(metavar="SECONDS", help="The largest residual of a station. Default: 0.03.")
    ] = None,
    window: Annotated[
        str | None, Option(metavar="START,END", help="NMO times to correlate, in seconds. Default: all.")
    ] = None,
    passes: Annotated[
        int | None, Option(metavar="N", help="The most readings of the survey. Default: 8.")
    ] = None,
    picture: Annotated[str | None, Option(metavar="FILE", help="The maps. Default: STATICS.png.")] = None,
    workers: Workers = None,
    memory: Memory = None,
    scheduler: Scheduler = None,
    dashboard: Dashboard = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the table and the maps.")] = False,
    **settings: Any,
) -> None:
    """Find elevation statics and, with --velocity, residual statics, gains and reversed stations."""
    from dmopipe.steps.statics import statics as find

    settings |= {"statics_table": statics_table, "max_shift": max_shift, "window": window, "passes": passes}
    with showing(dashboard):
        find(
            store,
            table,
            sps=sps or None,
            picture=picture,
            workers=workers,
            memory=memory,
            scheduler=scheduler,
            overwrite=overwrite,
            **settings,
        )
