"""NMO, DMO and stack: the public functions."""

from typing import TYPE_CHECKING, Any

from dmopipe.errors import DmopipeError
from dmopipe.planning.job.prepared import Job
from dmopipe.planning.planner import make_plan
from dmopipe.planning.plans import Plan
from dmopipe.runtime.cluster import Resources
from dmopipe.settings.requests import understand
from dmopipe.steps.dmo.stacking import write_cube
from dmopipe.storage.urls import Location
from dmopipe.store.opening import open_cube
from dmopipe.surveys.datasets import as_stored

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client


def dmo(
    survey: "Location | xr.Dataset",
    out: Location | None = None,
    *,
    workers: int | None = None,
    memory: int | str | None = None,
    scheduler: str | None = None,
    client: "Client | None" = None,
    overwrite: bool = False,
    **settings: Any,
) -> "xr.Dataset":
    """Apply NMO and DMO to a survey, and stack it into a cube or into gathers.

    `survey` is a store (a path, a URL or a catalog entry), or any Dataset that `write_survey` takes.
    The result has `amplitude(inline, crossline[, offset[, azimuth]], time)` and `fold`.

    Without `out` it is lazy: nothing is computed until asked for, and a selection computes only itself.
    With `out` the cube is written there, on `workers` with `memory` each or on a `scheduler` or `client`.
    The same call again resumes; `overwrite` replaces the output of another job.

    The settings are the flags of `dmopipe dmo`. Distances are in the survey's unit and times in seconds.

    velocity         a number, the path of a table, pairs of (time, vrms), or what `velan` returns
    bin              size, or (along the inline, across it); by default that of the midpoints' clusters
    origin, azimuth  (x, y) of the first bin's centre; direction of the inlines, clockwise from north
    corners          [(inline, crossline, x, y), ...], in place of origin and azimuth
    operator         "none", "ellipse", "squeezed" (default), "shifted" or "exact"
    squeeze          the factor S of "squeezed"; fitted by default
    engine           "slice" (default), "pyramid", "spiral", "fk" or "dip"
    weight           "black" (default), "gardner" or "beasley"
    offset_edges     edges of offset classes, for gathers
    offset_classes   a number of classes, uniform in offset squared
    azimuth_sectors  a number of sectors
    offset_range     (least, greatest) offset used
    stretch_mute     largest recorded time over NMO time; 1.5 by default
    top_mute         [(offset, recorded time), ...]
    fmax             highest frequency that must pass; 80 % of Nyquist by default
    statics          apply the statics in the trace headers
    statics_table    a table of the stations' statics and gains; a static is added to a trace's times
    flip_statics     subtract the statics instead, as Seismic Unix's sustatic does
    datum, replacement_velocity
                     the cube's time zero; without a table they ask for elevation statics
    remove_nmo       put the moveout back into gathers
    nmo_applied      the input is already NMO-corrected
    divergence       the input is not yet corrected for spherical spreading
    split            "time", "space" or "both", in place of the planner's choice
    """
    resources = Resources(workers, memory, scheduler, client)
    if out is not None:
        return open_cube(write_cube(survey, out, settings, resources, overwrite).url)
    if not resources.is_local:
        raise DmopipeError(
            "scheduler= and client= are for writing a cube; give `out` too, "
            "or call .compute(scheduler=client) on the lazy result"
        )
    from dmopipe.steps.dmo.lazy import lazy_cube

    with as_stored(survey, None, resources) as location:
        return lazy_cube(Job.prepare(*understand(location, settings)), *resources.capacity())


def plan(
    survey: "Location | xr.Dataset",
    *,
    workers: int | None = None,
    memory: int | str | None = None,
    scheduler: str | None = None,
    client: "Client | None" = None,
    **settings: Any,
) -> Plan:
    """The blocks that `dmo` would run with the same arguments, and their predicted cost. Runs nothing.

    Print the result for a table, or call its `to_dict()`.
    """
    resources = Resources(workers, memory, scheduler, client)
    with as_stored(survey, None, resources) as location:
        job = Job.prepare(*understand(location, settings))
        return make_plan(job, *resources.capacity(), machine=resources.machine())
