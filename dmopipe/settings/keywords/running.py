"""Where a step runs, and what it may replace."""

from os import PathLike
from typing import TYPE_CHECKING, Annotated, TypedDict

from dmopipe.settings.declaring import Setting

if TYPE_CHECKING:
    from distributed import Client

Path = str | PathLike[str]  # or a URL


class Cluster(TypedDict, total=False):
    workers: Annotated[
        int | None,
        Setting("Local workers; on a cluster, the number to plan for.", "N", otherwise="all cores"),
    ]
    memory: Annotated[
        int | str | None,
        Setting("Memory of each worker, such as 500MB.", "SIZE", otherwise="2GB, if there is that much"),
    ]
    scheduler: Annotated[
        str | None, Setting("Use a running Dask cluster: tcp://HOST:PORT, or a scheduler file.", "ADDRESS")
    ]
    client: Annotated["Client | None", Setting("A Dask client to use.", python_only=True)]


class Replacing(TypedDict, total=False):
    overwrite: Annotated[bool, Setting("Replace an output that another job made.", default=False)]


class Writing(Cluster, Replacing):
    pass
