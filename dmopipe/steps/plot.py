"""`dmopipe.plot`: one picture of cubes, of surveys, of a statics table, or of the DMO operators."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, Unpack

import numpy as np
from matplotlib.figure import Figure

from dmopipe.errors import DmopipeError
from dmopipe.settings.keywords.outputs import Plot
from dmopipe.settings.public import public
from dmopipe.storage.files import File
from dmopipe.storage.urls import Location
from dmopipe.store.status import store_kind
from dmopipe.store.survey import Survey
from dmopipe.view.plots import style
from dmopipe.view.plots.cuts import Choice, Cut, draw_cuts, read_cut, shared_gain
from dmopipe.view.plots.gain import parse_gain
from dmopipe.view.plots.maps import map_size
from dmopipe.view.plots.volume import Place, Volume, listed

_MOST_PANELS = 6
_TABLES = (".csv", ".tsv", ".txt")
_COPIED_BYTES = 10**9  # of a changed survey Dataset, which is stored for a while in order to be drawn


@public
def plot(stores: Any = (), picture: Location | None = None, **settings: Unpack[Plot]) -> Figure:
    """Draw a plane of a cube, a survey's stations, shots or spectrum, a statics table, or DMO operators.

    One value of `inline`, `crossline` or `time` picks that plane, and a pair limits that axis.

    Parameters
    ----------
    stores : path, URL or Dataset, or a list of them
        Cubes are drawn side by side on one scale, and surveys as the same shot of each. A path that ends in
        .csv, .tsv or .txt is a statics table.
    picture : path or URL, optional
        A .png, .pdf, .svg or .jpg file to write.

    Returns
    -------
    matplotlib.figure.Figure
        It shows itself in a notebook.

    Examples
    --------
    >>> figure = dmopipe.plot("cube.zarr", "section.png", time=(0.2, 0.8))
    """
    if picture is not None:
        style.picture_format(picture)
    sources = listed(stores)
    flags: dict[str, Any] = dict(settings)
    clip, velocity, shot, chosen_gain = (
        flags.pop("clip"),
        flags.pop("velocity"),
        flags["shot"],
        parse_gain(flags["gain"]),
    )
    choice = Choice(*(flags[name] for name in ("inline", "crossline", "time", "offset", "azimuth", "fold")))
    if chosen_gain == "auto":
        flags["gain"] = None
    if clip is not None and chosen_gain == "agc":
        raise DmopipeError("--clip is an amplitude, and --gain agc leaves none; give only one of them")
    if clip is not None and chosen_gain == "auto":
        chosen_gain = "none"
    if shot is not None and not isinstance(shot, Integral):
        raise DmopipeError(f"--shot is {shot!r:.60}; give the whole number of a field record")

    if velocity is not None:
        _refuse_others(flags, "--velocity draws the operators", "time", "offset", "eta")
        figure = _operators(velocity, flags["eta"], choice.time, choice.offset, sources)
    elif flags["eta"] is not None:
        raise DmopipeError("--eta is for the picture of the operators; add --velocity, or leave it out")
    elif not 1 <= len(sources) <= _MOST_PANELS:
        raise DmopipeError(f"{len(sources)} stores are given; name 1 to {_MOST_PANELS} cubes or surveys")
    elif len(sources) == 1 and _is_table(sources[0]):
        _refuse_others(flags | {"clip": clip}, f"{File(sources[0])} is drawn as a statics table")
        figure = _statics(sources[0])
    elif any(map(_is_survey, sources)):
        figure = _surveys(sources, flags | {"clip": clip})
    else:
        _refuse_others(flags, "a cube has no shots or stations", *vars(choice), "gain")
        if choice.fold:
            _refuse_others(flags, "--fold draws a map", "fold", "inline", "crossline", "offset", "azimuth")
        cuts = _read_alike([Volume.of(source) for source in sources], choice)
        figure = draw_cuts(cuts, clip, gain=shared_gain(cuts, chosen_gain))
    if picture is not None:
        style.save(figure, picture)
    return figure


def _is_table(source: Any) -> bool:
    return not hasattr(source, "coords") and str(File(source)).lower().endswith(_TABLES)


def _is_survey(source: Any) -> bool:
    return "trace" in source.dims if hasattr(source, "coords") else store_kind(source) == "survey"


def _open_survey(source: Any) -> Survey:
    """A Dataset is drawn as the user has selected or changed it."""
    from dmopipe.runtime.cluster import Resources
    from dmopipe.surveys.dataset_checks import is_unchanged
    from dmopipe.surveys.datasets import as_stored

    if getattr(source, "nbytes", 0) > _COPIED_BYTES and not is_unchanged(source):
        raise DmopipeError(
            f"the Dataset has been changed, and is over {_COPIED_BYTES / 1e9:g} GB; select fewer traces, or "
            "store it with write_survey"
        )
    with as_stored(source, None, Resources()) as location:
        return Survey.open(location)


def _surveys(sources: list[Any], flags: dict[str, Any]) -> Figure:
    if others := [source for source in sources if not _is_survey(source)]:
        Volume.of(others[0])  # says what is wrong with it, unless it is a cube
        raise DmopipeError("a survey and a cube cannot share a picture; draw each by itself")
    kinds = "shot", "spectrum", "elevation", "fold"
    given = [name for name in kinds if flags[name] is not None and flags[name] is not False]
    _refuse_others(flags, "this is a survey, which has no planes until `dmopipe dmo` has run", *kinds)
    if len(given) > 1:
        raise DmopipeError(f"--{given[0]} and --{given[1]} are two pictures; give one at a time")
    if len(sources) > 1 and (flags["elevation"] or flags["fold"]):
        raise DmopipeError(f"--{given[0]} draws the map of one survey; draw each by itself")
    surveys = [_open_survey(source) for source in sources]
    if flags["elevation"]:
        return _elevations(surveys[0])
    if len(surveys) == 1 and given in ([], ["fold"]):
        return _stations(surveys[0], flags["fold"])
    from dmopipe.view.plots.shots import draw_shots, draw_spectra

    return draw_spectra(*surveys) if flags["spectrum"] else draw_shots(*surveys, shot=flags["shot"])


def _elevations(survey: Survey) -> Figure:
    from dmopipe.surveys.elevations import elevation_statics
    from dmopipe.view.plots.statics import draw_elevations

    table = elevation_statics(survey, None, required=False)
    if table.datum is None:
        raise DmopipeError(f"{survey} has no elevations in its trace headers; ingest it with --sps")
    return draw_elevations(table, survey.units)


def _statics(location: Location) -> Figure:
    from dmopipe.formats.tables.statics import read_statics
    from dmopipe.view.plots.statics import draw_statics

    table, in_metres = read_statics(location), read_statics(location, units="m")
    return draw_statics(table, "m" if np.array_equal(table.receivers.xy, in_metres.receivers.xy) else "ft")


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


def _stations(survey: Survey, fold_only: bool) -> Figure:
    from dmopipe.surveys.gridding import survey_grid
    from dmopipe.view.plots.coverage import Coverage, draw_survey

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
    velocity: float | Location, eta: float | None, time: Place, offset: float | None, sources: Sequence[Any]
) -> Figure:
    from dmopipe.formats.tables.velocity_table import read_velocity
    from dmopipe.surveys.gridding import survey_grid
    from dmopipe.view.plots.operators import draw_operators

    if not isinstance(time, Real) or offset is None:
        raise DmopipeError("--velocity draws the operators; give one --time (after NMO) and one --offset too")
    if not sources:
        field, _ = read_velocity(velocity, units="m", grid=None, eta=eta)
        return draw_operators(field.reference, time=float(time), offset=offset)
    if len(sources) > 1 or not _is_survey(sources[0]):
        raise DmopipeError("--velocity draws the operators; name one survey for its units, or no store")
    survey = _open_survey(sources[0])
    survey.require_positions()
    field, _ = read_velocity(
        velocity, units=survey.units, grid=survey_grid(survey), locate_cdps=survey.cdp_midpoints, eta=eta
    )
    return draw_operators(
        field.reference, time=float(time), offset=offset, duration=survey.sampling.end, units=survey.units
    )


def _refuse_others(flags: dict[str, Any], reason: str, *allowed: str) -> None:
    for name, value in flags.items():
        if name not in allowed and value is not None and value is not False:
            raise DmopipeError(f"{reason}; leave out --{name}")
