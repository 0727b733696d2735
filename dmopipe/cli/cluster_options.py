"""The flags that every command which runs tasks shares."""

from typing import Annotated

import typer

Workers = Annotated[
    int | None,
    typer.Option(
        metavar="N", help="Local workers; with --scheduler, the number to plan for. Default: all cores."
    ),
]
Memory = Annotated[
    str | None,
    typer.Option(
        metavar="SIZE", help="Memory of each worker, such as 500MB. Default: 2GB, if there is that much."
    ),
]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Use a running Dask cluster: tcp://HOST:PORT, or a scheduler file."),
]
Dashboard = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS",
        help="Dashboard's PORT (on loopback) or HOST:PORT, or off. Default: 8787 on a terminal.",
    ),
]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace another job's output. The same job again resumes.")
]
