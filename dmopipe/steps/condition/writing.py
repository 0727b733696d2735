"""The public function, and its work without xarray, as the command runs it."""

from collections.abc import Mapping
from functools import partial, reduce
from typing import TYPE_CHECKING, Any, Unpack

from dmopipe.errors import DmopipeError
from dmopipe.processing.conditioning.chain import Chain
from dmopipe.runtime.cluster import Resources
from dmopipe.runtime.progress import note
from dmopipe.settings.declaring import among
from dmopipe.settings.keywords.conditioning import Condition, Steps
from dmopipe.settings.public import public
from dmopipe.settings.requests import resources_of
from dmopipe.steps.condition.choosing import check_conditioning, settle, wanted_steps
from dmopipe.storage.urls import Location
from dmopipe.store.opening import open_survey
from dmopipe.store.survey import Survey
from dmopipe.surveys.datasets import as_stored
from dmopipe.surveys.rewriting import rewrite_survey
from dmopipe.surveys.trace_sample import read_sample
from dmopipe.velocity.function import VelocityFunction
from dmopipe.wording import flag

if TYPE_CHECKING:
    import xarray as xr

_TRIAL_TRACES, _TRIAL_CHUNKS = 128, 4


@public
def condition(survey: "Location | xr.Dataset", out: Location, **settings: Unpack[Condition]) -> "xr.Dataset":
    """Edit, filter, gain and deconvolve the traces of a survey, and write them as a new survey.

    With no step named, a sample of the survey is measured and gets the steps that it needs, all of which keep
    relative amplitude. Otherwise exactly the named steps run, in the order below. A step takes its numbers as
    a sequence or as text, such as ``"6,10,60,80"``. ``"auto"`` or True has them measured, or takes the
    defaults. ``"off"`` or False keeps a step out of the automatic choice.

    Parameters
    ----------
    survey : path, URL, catalog entry or Dataset
        The traces: a store, or any Dataset that `write_survey` takes.
    out : path or URL
        The survey to write. The same call again resumes.

    Returns
    -------
    xarray.Dataset
        ``attrs["conditioning"]`` holds the settings used, and ``attrs["counts"]`` the traces edited.

    Examples
    --------
    >>> dmopipe.condition("survey.zarr", "filtered.zarr", bandpass=(6, 10, 60, 80)).attrs["conditioning"]
    {'bandpass': '6,10,60,80'}
    """
    steps = among(settings, Steps)
    return open_survey(
        write_conditioned(survey, out, steps, resources_of(settings), settings["overwrite"]).url
    )


def write_conditioned(
    source: "Location | xr.Dataset",
    out: Location,
    keywords: Mapping[str, Any],
    resources: Resources,
    overwrite: bool = False,
) -> Survey:
    check_conditioning(keywords)  # before a Dataset is copied
    with as_stored(source, out, resources) as location:
        survey = Survey.open(location)
        survey.require_positions()
        steps, lines, _ = settle(wanted_steps(keywords, flag, partial(_read_velocity, survey)), survey)
        for line in lines.values():
            note(line)
        # Measured numbers stand in the job as given ones do, so typing them in resumes the automatic run.
        settings = {name: step.plain() for name, step in steps.items()}
        chain = Chain(tuple(steps.values()), survey.sampling)
        _try_out(chain, survey)
        result = rewrite_survey(
            survey,
            out,
            title="condition",
            job={"conditioning": settings},
            change=chain,
            sampling=reduce(
                lambda sampling, step: step.sampling_after(sampling), chain.steps, survey.sampling
            ),
            resources=resources,
            overwrite=overwrite,
            attrs={"conditioning": settings},
        )
    if counts := [f"{count:,} {what}" for what, count in result.attrs["counts"].items()]:
        note(f"Of {survey.live:,} live traces: {', '.join(counts)}")
    return result


def _try_out(chain: Chain, survey: Survey) -> None:
    """A function that fails, or a setting that kills every trace, must not cost an earlier output."""
    if not chain(read_sample(survey, _TRIAL_TRACES, _TRIAL_CHUNKS).traces)[0].any() and (
        not chain(read_sample(survey).traces)[0].any()
    ):
        raise DmopipeError(
            f"these steps leave no live trace in a sample of {survey}; give a milder --kill-noisy or --mute"
        )


def _read_velocity(survey: Survey, value: Any) -> VelocityFunction:
    from dmopipe.formats.tables.velocity_table import read_velocity  # most runs read no table

    try:
        field, _ = read_velocity(
            value, units=survey.units, grid=None, locate_cdps=survey.cdp_midpoints, eta=0
        )
    except DmopipeError as error:
        raise DmopipeError(str(error).replace("--velocity", "--spreading")) from None
    return field.reference
