"""Shot records and amplitude spectra of surveys side by side, such as before and after conditioning."""

import numpy as np
from matplotlib.figure import Figure

from dmopipe.store.survey import Survey
from dmopipe.surveys.shot_record import find_record, find_shot, same_traces
from dmopipe.surveys.trace_sample import read_sample
from dmopipe.view.plots import style
from dmopipe.view.plots.gain import DisplayGain
from dmopipe.view.plots.volume import short_name

_MOST_TRACES = 240  # two pixels each; of a 3-D shot, that is the few receiver lines nearest to it
_SPECTRUM_TRACES = 500
_CLIP_PERCENTILE = 97  # first breaks and ground roll saturate, so that reflections show beside them
_LOWEST_DECIBELS = -70


def draw_shots(*surveys: Survey, shot: int | None = None) -> Figure:
    """The same traces of one field record from each survey. Dead or missing ones are grey.

    Each panel has its own display gain and scale, since conditioning may change amplitudes by any factor.
    """
    found = find_shot(surveys[0], shot)
    receivers = find_record(surveys[0], found).receiver
    nearest = int(np.nanargmin(np.hypot(*(receivers - found.source).T)))
    first = max(min(nearest - _MOST_TRACES // 2, len(receivers) - _MOST_TRACES), 0)
    shown = np.arange(first, min(first + _MOST_TRACES, len(receivers)))
    size = (style.panel_width(len(surveys)) * len(surveys), 6)
    figure, axes = style.new_figure(1, len(surveys), size=size, squeeze=False, sharey=True)
    for ax, survey in zip(axes[0], surveys, strict=True):
        record, times = find_record(survey, found), survey.sampling.times()
        values = record.read(survey, same_traces(record, receivers[shown]))
        gain = DisplayGain.of("auto", [(values, times)])
        values = gain.apply(values, times)
        clip = max(style.shared_clip(values, percentile=_CLIP_PERCENTILE), style.shared_clip(values) / 10)
        name = short_name(survey.url)
        xlabel = f"Trace of the record ({gain.text})" if gain.text else "Trace of the record"
        style.draw_section(ax, values, shown + 1, times, clip=clip, xlabel=xlabel, title=name, smooth=False)
    samplings = [survey.sampling for survey in surveys]
    axes[0, 0].set_ylim(max(each.end for each in samplings), min(each.start for each in samplings))
    name = f"Field record {found.number}" if found.number else "Shot"
    figure.suptitle("{} at ({:.0f}, {:.0f})".format(name, *found.source), fontsize=11, color=style.INK)
    return figure


def draw_spectra(*surveys: Survey) -> Figure:
    """Each survey's rms amplitude spectrum, against its own peak. The traces are balanced first, so that a
    few loud ones do not stand for the survey."""
    figure, ax = style.new_figure(size=(8, 4))
    ax.set_prop_cycle(color=[style.RED, style.BLUE, style.INK, "#e08214", "#1b7837"][len(surveys) == 1 :])
    lines = [ax.plot(*_spectrum(survey), linewidth=1.2)[0] for survey in surveys]
    names = [short_name(survey.url) for survey in surveys]
    for text in ax.legend(lines, names, frameon=False, fontsize=9).get_texts():
        text.set_parse_math(False)
    ax.set(xlim=(0, max(survey.sampling.nyquist for survey in surveys)), ylim=(_LOWEST_DECIBELS, 3))
    ax.grid(color=style.GREY, linewidth=0.5)
    style.label(ax, "Amplitude spectrum", "Frequency (Hz)", "Amplitude (dB from the peak)")
    return figure


def _spectrum(survey: Survey) -> tuple[np.ndarray, np.ndarray]:
    sampling, traces = survey.sampling, read_sample(survey, _SPECTRUM_TRACES).traces.amplitude.astype(float)
    from_end = np.minimum(np.arange(sampling.count), np.arange(sampling.count)[::-1]) + 1
    taper = np.sin(np.pi / 2 * np.minimum(from_end / (0.03 * sampling.count), 1)) ** 2
    power = np.abs(np.fft.rfft(traces * taper)) ** 2
    mean = (power / power.sum(axis=1, keepdims=True)).mean(axis=0)
    return np.fft.rfftfreq(sampling.count, sampling.interval), 10 * np.log10(mean / mean.max() + 1e-20)
