"""`write_survey`: any Dataset of traces and positions into a survey store."""

from typing import TYPE_CHECKING, Unpack

from dmopipe.settings.keywords.reading import WriteSurvey
from dmopipe.settings.public import public
from dmopipe.settings.requests import resources_of
from dmopipe.storage.urls import Location
from dmopipe.store.opening import open_survey
from dmopipe.surveys.datasets import store_dataset

if TYPE_CHECKING:
    import xarray as xr


@public
def write_survey(dataset: "xr.Dataset", store: Location, **settings: Unpack[WriteSurvey]) -> "xr.Dataset":
    """Store a Dataset as a survey, out of core, and return it opened.

    Parameters
    ----------
    dataset : xarray.Dataset
        Lazy or in memory, with `amplitude(trace, time)`, evenly spaced `time` in seconds, and `source_x`,
        `source_y`, `receiver_x` and `receiver_y` on `trace`. Its `header` and its other numbers on `trace`
        are kept. Statics use `source_elevation`, `receiver_elevation`, `source_depth` and `uphole_time` (s).
        The `units` attribute of `source_x` or of the Dataset states the unit.
    store : path or URL
        The survey to write. The same call again resumes.

    Examples
    --------
    >>> few = dmopipe.open_survey("survey.zarr").isel(trace=slice(100))
    >>> dmopipe.write_survey(few, "few.zarr").sizes["trace"]
    100
    """
    units, overwrite = settings["units"], settings["overwrite"]
    return open_survey(
        store_dataset(dataset, store, resources_of(settings), units=units, overwrite=overwrite).url
    )
