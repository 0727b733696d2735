"""The public function, and all that is settled before a trace is made."""

import pickle
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.formats.tables.velocity_table import read_velocity
from dmopipe.geometry.records import Status, offsets
from dmopipe.operators import make_operator
from dmopipe.planning.job.prepared import farthest_heard, velocity_identity
from dmopipe.processing.imaging import Imaging
from dmopipe.runtime.progress import note
from dmopipe.settings.declaring import checked
from dmopipe.settings.keywords.imaging import Model
from dmopipe.settings.public import public
from dmopipe.settings.requests import resources_of
from dmopipe.steps.model.predicting import Predicting, on_cube
from dmopipe.storage.urls import Location, display
from dmopipe.store.cube import Cube, refuse_dataset
from dmopipe.store.index import meets_grid
from dmopipe.store.opening import open_survey
from dmopipe.store.survey import Survey
from dmopipe.surveys.datasets import as_stored
from dmopipe.surveys.rewriting import survey_like
from dmopipe.velocity.field import VelocityField

if TYPE_CHECKING:
    import xarray as xr

_SAMPLED_CHUNKS = 200  # whose dead traces are looked at too; the index knows only the live ones


@public
def model(
    cube: Location, like: "Location | xr.Dataset", out: Location, **settings: Unpack[Model]
) -> "xr.Dataset":
    """Predict the traces of a survey from a cube, by inverse DMO and NMO, and return the new survey opened.

    A trace of half offset h gathers the cube along t0 = tn √(1 − x²/h²), which is the adjoint of DMO
    (Ronen, 1987). From gathers it takes its own sector, and the nearest class of offset. The mutes and the
    sampling are the cube's. A trace for which the cube holds nothing is dead.

    Parameters
    ----------
    cube : path or URL
        A stack or gathers that `dmo` wrote, best with `least_squares=True`.
    like : path, URL, catalog entry or Dataset
        The survey whose positions and headers are wanted. Its samples are not used.
    out : path or URL
        The survey to write. The same call again resumes.

    Examples
    --------
    >>> dmopipe.model("cube.zarr", "survey.zarr", "modelled.zarr").amplitude.dims
    ('trace', 'time')
    """
    refuse_dataset(cube)
    return open_survey(write_model(cube, like, out, settings).url)


def write_model(
    cube: Location, like: "Location | xr.Dataset", out: Location, given: Mapping[str, Any]
) -> Survey:
    """`model` without xarray."""
    settings, resources, image = checked(given, Model), resources_of(given), Cube.open(cube)
    image.require_zero_offset()
    with as_stored(like, out, resources) as location:
        survey = Survey.open(location)
        if survey.units != image.units:
            raise DmopipeError(
                f"{survey} is in {survey.units} and {image.amplitude.folder} in {image.units}; "
                "ingest the survey in the cube's unit"
            )
        velocity, identity, understood = _velocity(image, settings)
        imaging, notes = _imaging(image, velocity, _longest_offset(image, survey))
        predicting = Predicting(pickle.dumps(imaging), image, survey, resources.capacity().memory)
        predicting.refuse_short_memory()
        for text in (understood, *notes):
            note(text)
        made = survey_like(
            survey,
            out,
            title="model",
            job={"cube": image.fingerprint(), **identity},
            make=predicting.run,
            sampling=imaging.sampling,
            resources=resources,
            overwrite=bool(given.get("overwrite")),
            attrs={"parent": None, "cube": display(image.url), "notes": [understood, *notes]},
            inputs=[image.url],
        )
    if made.left_out.get(Status.DEAD.reason):
        note("A dead trace is wholly muted, or its bin or class is off the cube or empty")
    return made


def _velocity(cube: Cube, settings: Mapping[str, Any]) -> tuple[VelocityField, dict[str, Any], str]:
    """The velocities, what the job records of them, and a note. By default they are the cube's own."""
    attrs, is_own = cube.attrs, "velocity" not in settings
    value = attrs.get("velocity") if is_own else settings["velocity"]
    if value is None:
        raise DmopipeError(f"{cube.amplitude.folder} does not say its velocity; give --velocity")
    columns = settings.get("velocity_columns", attrs.get("velocity_columns") if is_own else None)
    eta = settings.get("eta", attrs.get("eta"))
    field, understood = read_velocity(
        value,
        units=cube.units,
        grid=cube.grid,
        locate_cdps=lambda cdps: Survey.open(attrs["survey"]).cdp_midpoints(cdps),
        columns=tuple(columns) if columns else None,
        eta=eta,
    )
    identity = velocity_identity(field, eta)
    if is_own and "eta" not in settings and identity["velocity"] != attrs["job"].get("velocity"):
        raise DmopipeError(
            f"{value} has changed since {cube.amplitude.folder} was made with it; give --velocity"
        )
    return field, identity, understood


def _longest_offset(cube: Cube, survey: Survey) -> float:
    """Of the traces on the cube. That there are none is an error."""
    index = survey.read_index()
    some = np.unique(np.linspace(0, len(index) - 1, _SAMPLED_CHUNKS).astype(int)).tolist()
    sample = np.concatenate(list(survey.geometry.folder.map(survey.read_geometry, some)))
    found = offsets(sample[on_cube(cube, sample)])
    if len(some) < len(index):
        meets = meets_grid(cube.grid, index.box[index.live > 0])
        found = np.r_[found, index.offsets[index.live > 0][meets, 1]]
    if not len(found):
        east, north = cube.grid.outline.mean(axis=0)
        raise DmopipeError(
            f"no midpoint of {survey} lies on {cube.amplitude.folder}, whose centre is at x {east:.0f}, "
            f"y {north:.0f}; check the survey's coordinates, or give synth that --centre"
        )
    return float(np.floor(found.max()) + 1)


def _imaging(cube: Cube, velocity: VelocityField, longest: float) -> tuple[Imaging, list[str]]:
    """The cube's own job as far as it can be inverted, and notes of where it cannot."""
    made, sampling, classes, notes = cube.attrs.get("job", {}), cube.sampling, cube.classes, []
    if flat := cube.time_zero:
        shift = round(flat.floating_datum_time / sampling.interval) * sampling.interval
        sampling = replace(sampling, start=round(sampling.start - shift, 9))
        notes.append(
            f"Datum: the stations are taken to lie level, at the mean of the floating datum. Time zero of "
            f"the traces is {shift:.3f} s in the cube, and they need no statics"
        )
    if made.get("divergence"):
        notes.append("Gain: the traces stay corrected for spreading, as the cube is")
    if made.get("nmo_applied"):
        notes.append("NMO: the traces have moveout, although those of the cube had none")
    name = made.get("operator", "squeezed")
    if name in ("none", "exact"):
        notes.append(f"Operator: squeezed, since {name} has no inverse here")
        name = "squeezed"
    longest = min(longest, farthest_heard(velocity, max(sampling.end, 0), False))
    # The operator is fitted to the cube's own offsets, so that a trace does not depend on the others in LIKE.
    fitted = cube.attrs.get("max_offset", longest)
    operator = make_operator(
        name,
        velocity.reference,
        max_offset=fitted,
        duration=sampling.end,
        is_line=cube.grid.is_line,
        squeeze=made.get("squeeze"),
    )
    if edges := classes.offset_edges:
        if longest > edges[-1] + 1:
            notes.append(f"Offsets: those from {edges[-1]:g} to {longest:g} {cube.units} take the last class")
        classes = replace(classes, offset_edges=(0.0, *edges[1:-1], max(edges[-1], longest)))
    imaging = Imaging(
        sampling=sampling,
        grid=cube.grid,
        velocity=velocity,
        operator=operator,
        max_offset=max(longest, fitted),
        classes=classes,
        stretch_mute=made.get("stretch_mute", Imaging.stretch_mute),
        top_mute=tuple(map(tuple, made.get("top_mute") or ())),
        fmax=made.get("fmax"),
    )
    return imaging, notes
