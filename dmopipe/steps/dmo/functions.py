"""NMO, DMO and stack: the public functions."""

from dataclasses import replace
from typing import TYPE_CHECKING, Unpack

from dmopipe.errors import DmopipeError
from dmopipe.planning.job.prepared import Job
from dmopipe.planning.planner import make_plan
from dmopipe.planning.plans import Plan
from dmopipe.settings.keywords.imaging import Dmo, Planning
from dmopipe.settings.public import public
from dmopipe.settings.requests import resources_of, understand
from dmopipe.steps.dmo.stacking import write_cube
from dmopipe.storage.urls import Location
from dmopipe.store.opening import open_cube
from dmopipe.surveys.datasets import as_stored

if TYPE_CHECKING:
    import xarray as xr

_PLAIN_PLAN = (
    "Least squares: this is the plan without it. Expect twice its time for each iteration, "
    "and scratch of 15 cubes or more"
)


@public
def dmo(
    survey: "Location | xr.Dataset", out: Location | None = None, **settings: Unpack[Dmo]
) -> "xr.Dataset":
    """Apply NMO and DMO to a survey, and stack it into a cube or into gathers.

    In constant velocity, a sample at NMO time tn and half offset h spreads along t0 = tn √(1 − x²/h²), where
    x is the distance from its midpoint (Deregowski and Rocca, 1981). Lengths are in the survey's unit.

    Parameters
    ----------
    survey : path, URL, catalog entry or Dataset
        The traces: a store, or any Dataset that `write_survey` takes.
    out : path or URL, optional
        The cube to write; the same call again resumes. Without it the result is lazy, and a selection
        computes only itself.

    Returns
    -------
    xarray.Dataset
        `amplitude(inline, crossline[, offset[, azimuth]], time)` and `fold`.

    Examples
    --------
    >>> dmopipe.dmo("survey.zarr", velocity=[(0.0, 2500), (1.0, 2600)]).amplitude.dims
    ('inline', 'crossline', 'time')
    """
    resources = resources_of(settings)
    if out is not None:
        return open_cube(write_cube(survey, out, settings, resources, settings["overwrite"]).url)
    if not resources.is_local:
        raise DmopipeError(
            "scheduler= and client= are for writing a cube; give `out` too, "
            "or call .compute(scheduler=client) on the lazy result"
        )
    from dmopipe.steps.dmo.lazy import lazy_cube

    with as_stored(survey, None, resources) as location:
        job = Job.prepare(*understand(location, settings))
        if job.settings.least_squares:
            raise DmopipeError(
                "--least-squares solves for the whole cube, so it cannot be lazy; give `out` too"
            )
        return lazy_cube(job, *resources.capacity())


@public
def plan(survey: "Location | xr.Dataset", **settings: Unpack[Planning]) -> Plan:
    """The blocks that `dmo` would run with the same arguments, and their predicted cost. Runs nothing.

    Parameters
    ----------
    survey : path, URL, catalog entry or Dataset
        The traces: a store, or any Dataset that `write_survey` takes.

    Returns
    -------
    Plan
        Print it for a table, or call its `to_dict()`.

    Examples
    --------
    >>> "blocks" in dmopipe.plan("survey.zarr", velocity=2500, workers=4).to_dict()
    True
    """
    resources = resources_of(settings)
    with as_stored(survey, None, resources) as location:
        job = Job.prepare(*understand(location, settings))
        if job.settings.least_squares:
            job = replace(job, notes=(*job.notes, _PLAIN_PLAN))
        return make_plan(job, *resources.capacity(), machine=resources.machine())
