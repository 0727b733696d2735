"""`write_survey`: any Dataset of traces and positions into a survey store."""

from typing import TYPE_CHECKING

from dmopipe.runtime.cluster import Resources
from dmopipe.storage.urls import Location
from dmopipe.store.opening import open_survey
from dmopipe.surveys.datasets import store_dataset

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client


def write_survey(
    dataset: "xr.Dataset",
    store: Location,
    *,
    units: str | None = None,
    workers: int | None = None,
    memory: int | str | None = None,
    scheduler: str | None = None,
    client: "Client | None" = None,
    overwrite: bool = False,
) -> "xr.Dataset":
    """Store a Dataset as a survey, out of core, and return it opened. The same call again resumes.

    Parameters
    ----------
    dataset
        Lazy or in memory, with `amplitude(trace, time)`, evenly spaced `time` in seconds, and `source_x`,
        `source_y`, `receiver_x` and `receiver_y` on `trace`. Its `header` and its other numbers on `trace`
        are kept. Statics use `source_elevation`, `receiver_elevation`, `source_depth` and `uphole_time` (s).
    store
        The zarr store to write: a path or a URL.
    units
        "m" or "ft". By default the `units` attribute of `source_x` or of the Dataset, or else metres.
    workers, memory, scheduler, client
        Where to run, as for `dmo`.
    overwrite
        Replace another job's store.
    """
    resources = Resources(workers, memory, scheduler, client)
    return open_survey(store_dataset(dataset, store, resources, units=units, overwrite=overwrite).url)
