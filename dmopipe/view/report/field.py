"""The chapters of a report on field processing: shot records, conditioning, elevations and statics.

A picture whose source has been moved, or that the data cannot give, is left out.
"""

import json
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from markupsafe import Markup

from dmopipe.errors import DmopipeError
from dmopipe.processing.statics.stations import StaticsTable
from dmopipe.store.survey import Survey
from dmopipe.surveys.elevations import elevation_statics
from dmopipe.view import html
from dmopipe.view.plots.shots import draw_shots, draw_spectra
from dmopipe.view.plots.statics import draw_elevations, draw_statics
from dmopipe.view.report.origins import parent_of
from dmopipe.view.report.survey import figure

_SCANNED_TRACES = 5_000_000  # whose headers are read for elevations: about ten seconds


def record_chapter(survey: Survey) -> Iterator[Markup]:
    """A shot and the spectrum; of a conditioned survey, beside those of the survey it was made from."""
    parent, settings = parent_of(survey), survey.attrs.get("conditioning")
    surveys, words = ((parent, survey), ", before and after conditioning") if parent else ((survey,), "")
    parts = []
    for draw, name in ((draw_shots, "Shot record"), (draw_spectra, "Amplitude spectrum")):
        with suppress(DmopipeError):
            parts.append(figure(draw(*surveys), name + words))
    if settings:
        counts = [(what, f"{count:,}") for what, count in survey.attrs.get("counts", {}).items()]
        edits = html.table(("Edit", "Traces"), counts) if counts else ""
        parts.append(html.beside(html.facts(settings_text(settings)), edits))
    if parts:
        yield html.tag("h2", "Conditioning" if settings else "Shot record")
        yield from parts


def elevation_chapter(survey: Survey) -> Iterator[Markup]:
    if survey.live <= _SCANNED_TRACES:
        with suppress(DmopipeError):
            picture = draw_elevations(elevation_statics(survey, None), survey.units)
            yield html.tag("h2", "Elevations")
            yield figure(picture, "Elevations")


def statics_chapter(table: StaticsTable, units: str) -> Iterator[Markup]:
    statics = 1000 * np.r_[table.sources.static, table.receivers.static]
    gains = np.r_[table.sources.gain, table.receivers.gain]
    figures = {
        "Shots": f"{len(table.sources):,}",
        "Receivers": f"{len(table.receivers):,}",
        "Statics": f"{statics.min():+.0f} to {statics.max():+.0f} ms",
        "Reversed": f"{(gains < 0).sum():,}",
        "Killed": f"{(gains == 0).sum():,}",
    }
    if table.datum is not None:
        figures["Datum"] = f"{table.datum:g} {units}"
    if table.replacement_velocity is not None:
        figures["Replacement velocity"] = f"{table.replacement_velocity:g} {units}/s"
    yield html.tag("h2", "Statics")
    yield html.tiles(figures)
    yield figure(draw_statics(table, units), "Statics")


def settings_text(settings: dict[str, Any]) -> dict[str, str]:
    """Those that are set, as a job file spells them."""
    return {
        key: value if isinstance(value, str) else json.dumps(value)
        for key, value in settings.items()
        if value not in (None, "", [], {})
    }
