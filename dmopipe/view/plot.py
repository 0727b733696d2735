"""`dmopipe.plot`: one picture of cubes, of a survey, or of the DMO operators."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

from matplotlib.figure import Figure

from dmopipe.errors import DmopipeError
from dmopipe.store.status import store_kind
from dmopipe.store.survey import Survey
from dmopipe.store.urls import Location
from dmopipe.view import style
from dmopipe.view.cuts import Choice, Cut, draw_cuts, read_cut
from dmopipe.view.maps import map_size
from dmopipe.view.volume import Place, Volume, listed

_MOST_PANELS = 6


def plot(
    stores: Any = (),
    picture: Location | None = None,
    *,
    inline: Place = None,
    crossline: Place = None,
    time: Place = None,
    offset: float | None = None,
    azimuth: float | None = None,
    fold: bool = False,
    clip: float | None = None,
    velocity: float | Location | None = None,
) -> Figure:
    """Draw a plane of a cube, the stations and fold of a survey, or the DMO operators for a velocity.

    One value of `inline`, `crossline` or `time` picks that plane, and a pair limits that axis. With none,
    the middle inline is drawn. An inline and a crossline together pick the gather of that bin.

    Args:
        stores: A path, URL or Dataset. A list of cubes is drawn side by side on one scale.
        picture: A .png, .pdf, .svg or .jpg file to write.
        inline: An inline's number, or (first, last).
        crossline: A crossline's number, or (first, last).
        time: A time in seconds, or (first, last).
        offset: Of gathers, draw only the class nearest this offset; by default sections show their mean.
        azimuth: Likewise, only the sector nearest this azimuth.
        fold: Draw the fold map.
        clip: The amplitude at which the colours saturate; by default the 99.5th percentile.
        velocity: A number or a table. Draws the operators for one `time` and `offset` instead; a store
            is then needed only for its units and its grid.

    Returns:
        A matplotlib Figure, which shows itself in a notebook.
    """
    if picture is not None:
        style.picture_format(picture)
    sources = listed(stores)
    choice = Choice(inline, crossline, time, offset, azimuth, fold)
    for name, value in (("offset", offset), ("azimuth", azimuth), ("clip", clip)):
        if value is not None and not (isinstance(value, Real) and abs(value) < 1e30):
            raise DmopipeError(f"--{name} is {value!r:.60}; give a finite number")
    if clip is not None and clip <= 0:
        raise DmopipeError(f"--clip is {clip:g}; give an amplitude above zero")

    if velocity is not None:
        _refuse_others(choice, "--velocity draws the operators", "time", "offset")
        figure = _operators(velocity, time, offset, sources)
    elif not 1 <= len(sources) <= _MOST_PANELS:
        raise DmopipeError(f"{len(sources)} stores are given; name one survey, or 1 to {_MOST_PANELS} cubes")
    elif len(sources) == 1 and (survey := as_survey(sources[0])):
        _refuse_others(
            choice, f"{survey} is a survey, which has no planes until `dmopipe dmo` has run", "fold"
        )
        figure = _survey(survey, fold)
    else:
        if fold:
            _refuse_others(choice, "--fold draws a map", "fold", "inline", "crossline", "offset", "azimuth")
        figure = draw_cuts(_read_alike([Volume.of(source) for source in sources], choice), clip)
    if picture is not None:
        style.save(figure, picture)
    return figure


def as_survey(source: Any) -> Survey | None:
    """The survey that a path or an opened Dataset stands for; None for anything else."""
    if not hasattr(source, "coords"):
        return Survey.open(source) if store_kind(source) == "survey" else None
    if "trace" not in source.dims or "source" not in source.encoding:
        return None
    survey = Survey.open(source.encoding["source"])
    if source.sizes["trace"] != survey.traces:
        raise DmopipeError(f"the Dataset holds only some of the traces of {survey}; give the whole survey")
    return survey


def _read_alike(volumes: list[Volume], choice: Choice) -> list[Cut]:
    """The same plane of each cube: the first cube's middle inline, if none is chosen."""
    cuts = [read_cut(volumes[0], choice)]
    if cuts[0].kind == "inline":
        given, choice = choice.inline, replace(choice, inline=volumes[0].inlines[cuts[0].window.rows[0]])
        for volume in volumes[1:]:
            if given is None and choice.inline not in volume.inlines:
                raise DmopipeError(
                    f"{volume.name or 'a cube'} has no inline {choice.inline}, the middle one of the first "
                    "cube; give an --inline that all have, or draw each by itself"
                )
    cuts += [read_cut(volume, choice) for volume in volumes[1:]]
    if len({(cut.kind, cut.volume.is_line and cut.kind == "fold") for cut in cuts}) > 1:
        raise DmopipeError("a 2-D line and a 3-D cube cannot share this picture; draw each by itself")
    return cuts


def _survey(survey: Survey, fold_only: bool) -> Figure:
    from dmopipe.pipeline.gridding import survey_grid
    from dmopipe.view.coverage import Coverage, draw_survey

    survey.require_positions()
    try:
        grid = survey_grid(survey)
    except DmopipeError as error:
        if fold_only:
            raise
        # The map of stations is the best way to see a stray coordinate.
        figure = draw_survey(survey, None)
        figure.supxlabel(f"No fold map: {error}", fontsize=9, wrap=True, parse_math=False)
        return figure
    coverage = Coverage.of(survey, grid)
    if not fold_only:
        return draw_survey(survey, grid, coverage)
    figure, ax = style.new_figure(size=map_size(1, grid.shape, grid.bin))
    coverage.draw_fold(ax)
    return figure


def _operators(
    velocity: float | Location, time: Place, offset: float | None, sources: Sequence[Any]
) -> Figure:
    from dmopipe.formats.velocity_table import read_velocity
    from dmopipe.pipeline.gridding import survey_grid
    from dmopipe.view.operators import draw_operators

    if not isinstance(time, Real) or offset is None:
        raise DmopipeError("--velocity draws the operators; give one --time (after NMO) and one --offset too")
    if not sources:
        field, _ = read_velocity(velocity, units="m", grid=None)
        return draw_operators(field.reference, time=float(time), offset=offset)
    survey = as_survey(sources[0])
    if survey is None or len(sources) > 1:
        raise DmopipeError("--velocity draws the operators; name one survey for its units, or no store")
    survey.require_positions()
    field, _ = read_velocity(
        velocity, units=survey.units, grid=survey_grid(survey), locate_cdps=survey.cdp_midpoints
    )
    return draw_operators(
        field.reference, time=float(time), offset=offset, duration=survey.sampling.end, units=survey.units
    )


def _refuse_others(choice: Choice, reason: str, *allowed: str) -> None:
    for name, value in vars(choice).items():
        if name not in allowed and value is not None and value is not False:
            raise DmopipeError(f"{reason}; leave out --{name}")
