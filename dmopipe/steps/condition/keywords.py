"""The public function, which is also the list of steps.

To add a step, write processing/conditioning/NAME.py, and give `condition` the keyword NAME with an entry in
its docstring. Steps run in the order of the keywords. The flag, its help and the job-file key follow.
"""

import inspect
from collections.abc import Callable, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

    from dmopipe.processing.conditioning.function import Batch

Setting = float | Sequence[float] | Sequence[Sequence[float]] | str | bool | None


def condition(
    survey: "str | PathLike[str] | xr.Dataset",
    out: str | PathLike[str],
    *,
    despike: Setting = None,
    hum: Setting = None,
    ground_roll: Setting = None,
    mute: Setting = None,
    kill_noisy: Setting = None,
    tpow: Setting = None,
    spreading: "Setting | PathLike[str] | xr.Dataset" = None,
    decon: Setting = None,
    bandpass: Setting = None,
    resample: Setting = None,
    function: "Callable[[Batch], Any] | None" = None,
    agc: Setting = None,
    balance: Setting = None,
    cut: Setting = None,
    workers: int | None = None,
    memory: int | str | None = None,
    scheduler: str | None = None,
    client: "Client | None" = None,
    overwrite: bool = False,
) -> "xr.Dataset":
    """Edit, filter, gain and deconvolve the traces of a survey, and write them as a new survey.

    With no step named, a sample of the survey is measured and gets the steps that it needs, all of which keep
    relative amplitude. Otherwise exactly the named steps run, in the order below. A step takes its numbers as
    a sequence or as text, such as ``(6, 10, 60, 80)`` or ``"6,10,60,80"``. ``"auto"`` or True has them
    measured, or takes the defaults. ``"off"`` or False keeps a step out of the automatic choice.

    Parameters
    ----------
    survey : path, URL, catalog entry or Dataset
        The traces to condition.
    out : path or URL
        The survey to write. The same call again resumes.
    despike : RATIO
        Replace samples that exceed those around them by this ratio. Default: 6.
    hum : HZ[,HZ...]
        Subtract this frequency and its harmonics from the traces that hum.
    ground_roll : V,HZ[,RATIO]
        Attenuate loud energy that is slower than V and lower than HZ.
    mute : OFFSET:TIME,...
        Zero the first breaks: all before these times, in seconds.
    kill_noisy : LEVEL
        Kill traces whose median absolute amplitude in the later half of the record is above this.
    tpow : P
        Multiply by time to the power P.
    spreading : V
        Undo spherical spreading, for a velocity or a table as for dmo.
    decon : LENGTH[,GAP[,PERCENT]]
        Deconvolve: spiking, or predictive with a gap. Seconds, and prewhitening. Default: 0.12,0,0.1.
    bandpass : F1,F2,F3,F4
        Pass F2 to F3 Hz with zero phase, and nothing below F1 or above F4.
    resample : SECONDS
        Change the sample interval, with an anti-alias filter.
    function : callable
        Your own step. It gets a batch with the arrays ``amplitude`` (trace, sample), ``time``, ``delay``,
        ``source``, ``receiver`` and ``offset``, and returns new amplitudes of the same shape.
    agc : SECONDS
        Automatic gain control in a window of this length. Loses relative amplitude. Default: 0.5.
    balance : RMS
        Scale every trace to this rms. Loses relative amplitude. Default: 1.
    cut : START,END
        Keep only these times, in seconds.
    workers, memory, scheduler, client
        Where it runs, as for `dmo`.
    overwrite : bool
        Replace the output of another job.

    Returns
    -------
    xarray.Dataset
        The new survey, opened lazily. ``attrs["conditioning"]`` holds the settings used, and
        ``attrs["counts"]`` the numbers of traces edited.
    """
    given = {name: value for name, value in locals().items() if name in STEP_NAMES}

    from dmopipe.runtime.cluster import Resources
    from dmopipe.steps.condition.writing import write_conditioned
    from dmopipe.store.opening import open_survey

    resources = Resources(workers, memory, scheduler, client)
    return open_survey(write_conditioned(survey, out, given, resources, overwrite).url)


_PARAMETERS = tuple(inspect.signature(condition).parameters)
STEP_NAMES = _PARAMETERS[_PARAMETERS.index("out") + 1 : _PARAMETERS.index("workers")]
