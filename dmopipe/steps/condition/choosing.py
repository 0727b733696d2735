"""From what a user names, or from measurements of a survey, to conditioning steps."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.processing.conditioning.agc import Agc
from dmopipe.processing.conditioning.chain import Chain, step_class
from dmopipe.processing.conditioning.spectrum import signal_band
from dmopipe.processing.conditioning.step import BadSetting, ReadVelocity, Sample, Step
from dmopipe.processing.conditioning.tpow import background_decay
from dmopipe.settings.declaring import Spell, among, declared, refuse_unknown
from dmopipe.settings.keywords.conditioning import Steps
from dmopipe.store.survey import Survey
from dmopipe.surveys.trace_sample import read_sample
from dmopipe.velocity.function import VelocityFunction
from dmopipe.wording import flag

Wanted = dict[str, Step | None]  # by keyword, in the order of running; None is to be measured

AUTOMATIC = ("despike", "hum", "ground_roll", "mute", "kill_noisy", "tpow", "bandpass")
_ON, _OFF = ("auto", "on", "true", "yes"), ("off", "false", "no", "none")
# Spreading goes as t vrms², which is about t^1.5 where velocity rises fast. A record that is full to its end
# and fades faster has absorption and shot noise too, which vary from trace to trace.
_STEEPEST_SPREADING = 1.5


@dataclass(frozen=True)
class Choices:
    settings: dict[str, Any]  # keywords of `condition`, for the steps that are needed
    lines: list[str]  # one for each choice, those against a step included
    decays: bool  # whether the recorded reflections fade with time
    fmax: float  # top of the signal's band, Hz


def choose_conditioning(survey: Survey, *, for_imaging: bool = False) -> Choices:
    """The conditioning that a sample of the survey needs.

    `for_imaging` leaves spreading to `dmo`, which has the velocities, and allows AGC if that is too little.
    """
    steps, lines, sample = settle(dict.fromkeys(AUTOMATIC), survey)
    assert sample is not None
    settings = {name: step.plain() for name, step in steps.items()}
    decays = "tpow" in settings
    if for_imaging and decays:
        del settings["tpow"]
        found = lines["tpow"].partition(";")[0]
        lines["tpow"] = f"{found}; spreading is undone in imaging, which keeps relative amplitude"
        if (power := background_decay(sample)) > _STEEPEST_SPREADING and (agc := Agc.measure(sample)[0]):
            settings["agc"] = agc.plain()
            found = f"Gain: the record fades as t^-{power:.1f}, faster than spreading"
            lines["tpow"] = f"{found}; AGC with {agc.describe(survey.units)}"
    return Choices(settings, list(lines.values()), decays, round(signal_band(sample).fmax, 1))


def check_conditioning(keywords: Mapping[str, Any], spell: Spell = flag) -> None:
    """Refuse settings that no survey could take. A table of velocities is not read."""
    wanted_steps(keywords, spell, lambda _: VelocityFunction.constant(1.0))


def wanted_steps(keywords: Mapping[str, Any], spell: Spell, read_velocity: ReadVelocity) -> Wanted:
    """The steps that these keywords name. If they name none, the automatic ones that are not turned off."""
    refuse_unknown(keywords, declared(Steps), "condition", spell)
    given = among(keywords, Steps)
    wanted: Wanted = {}
    for name, value in given.items():
        word = str(value).strip().lower() if isinstance(value, str | bool | np.bool_) else ""
        if word in _OFF:
            continue
        kind = step_class(name)
        with _naming(name, value, spell):
            if word not in _ON:
                wanted[name] = kind.parse(value, read_velocity)
            elif any("measure" in vars(base) for base in kind.__mro__ if base is not Step):
                wanted[name] = None
            else:
                wanted[name] = kind.parse(())
    return wanted or {name: None for name in AUTOMATIC if name not in given}


def settle(wanted: Wanted, survey: Survey) -> tuple[dict[str, Step], dict[str, str], Sample | None]:
    """The steps with all their numbers, a line about each, and the cleaned sample if one was needed.

    Each step is measured on traces that the steps before it have cleaned, as it will find them when it runs.
    """
    sample = read_sample(survey) if None in wanted.values() else None
    steps, lines, sampling = {}, {}, survey.sampling
    for name, step in wanted.items():
        kind, found = step_class(name), ""
        if step is None and sample is not None:
            step, found = kind.measure(sample)
        done = step.describe(survey.units) if step else ""
        lines[name] = f"{kind.title}: {'; '.join(filter(None, (found, done)))}"
        if step is None:
            continue
        with _naming(name, step.plain(), flag):
            sampling = step.sampling_after(sampling)
        steps[name] = step
        if sample is not None and step.removes_noise:
            sample = _cleaned(sample, step, name)
    return steps, lines, sample


def _cleaned(sample: Sample, step: Step, name: str) -> Sample:
    traces = replace(sample.traces, amplitude=Chain((step,), sample.sampling)(sample.traces)[0])
    if not (live := np.flatnonzero(traces.amplitude.any(axis=1))).size:
        raise DmopipeError(f"{flag(name)} is {step.plain()}, which leaves no live trace; give a milder value")
    return replace(sample, traces=traces.take(live))


@contextmanager
def _naming(name: str, value: Any, spell: Spell) -> Iterator[None]:
    try:
        yield
    except BadSetting as remedy:
        raise DmopipeError(f"{spell(name)} is {value!r:.80}; {remedy}") from None
