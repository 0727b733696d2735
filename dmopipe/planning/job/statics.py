"""From a job's settings to its statics: which table, which datum, and whether they fit the survey."""

from dataclasses import replace

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.formats.tables.statics import read_statics
from dmopipe.processing.statics.datum import Statics
from dmopipe.processing.statics.stations import StaticsTable, position_keys
from dmopipe.runtime.cluster import Resources
from dmopipe.settings.dmo import DmoSettings
from dmopipe.store.survey import Survey
from dmopipe.surveys.elevations import check_datum, elevation_statics


def table_of(
    survey: Survey, settings: DmoSettings, resources: Resources | None = None
) -> StaticsTable | None:
    """The table that the settings name, or elevation statics if they give only a datum or a velocity."""
    datum, velocity = settings.datum, settings.replacement_velocity
    if settings.statics_table is not None:
        table = read_statics(settings.statics_table, units=survey.units, flip=settings.flip_statics)
        return at_datum(table, datum, velocity, survey.units)
    if datum is None and velocity is None:
        return None
    return elevation_statics(survey, resources, datum=datum, replacement_velocity=velocity)


def at_datum(table: StaticsTable, datum: float | None, velocity: float | None, units: str) -> StaticsTable:
    """The table moved to another datum. Values that it does not state are taken to describe it."""
    if velocity is None:
        velocity = table.replacement_velocity
    elif abs(velocity - (table.replacement_velocity or velocity)) > 0.5:
        raise DmopipeError(
            f"--replacement-velocity is {velocity:g}, and the statics table was made with "
            f"{table.replacement_velocity:g} {units}/s; leave the flag out, or run `statics` again with it"
        )
    datum = table.datum if datum is None else datum
    check_datum(datum, velocity, units)
    notes = table.notes
    if table.datum is None and datum is not None:
        notes += (
            f"Statics: the table states no datum, so its statics are taken to lead to {datum:g} {units}",
        )
    elif table.datum is not None and datum is not None and datum != table.datum:
        if velocity is None:
            raise DmopipeError(
                f"--datum is {datum:g}, and the statics table leads to {table.datum:g} {units}; "
                "give --replacement-velocity too, to move it"
            )
        more = (datum - table.datum) / velocity
        table = table.with_statics(table.sources.static + more, table.receivers.static + more)
        notes += (f"Statics: the table is moved from its datum of {table.datum:g} to {datum:g} {units}",)
    return replace(table, datum=datum, replacement_velocity=velocity, notes=notes)


def note_missing(table: StaticsTable, source: np.ndarray, receiver: np.ndarray, whole: bool) -> list[str]:
    """Count the stations, of all or of a sample, that the table lacks. Most of either kind is an error."""
    notes = []
    for kind, stations, xy in (("shots", table.sources, source), ("receivers", table.receivers, receiver)):
        xy = xy[np.unique(position_keys(xy), return_index=True)[1]]
        missing = xy[stations.find(xy) < 0]
        if not len(missing):
            continue
        found = (
            f"has no row for {len(missing):,} of {len(xy):,} {kind}{'' if whole else ' in a sample'}, "
            "such as the one at ({:.10g}, {:.10g})".format(*missing[0])
        )
        if 2 * len(missing) > len(xy):
            raise DmopipeError(
                f"the statics table {found}; "
                "add them, or check that it is this survey's, and its x, y and unit"
            )
        notes.append(f"Statics: the table {found}; they are taken to stand on the floating datum")
    return notes


def describe_statics(statics: Statics, survey: Survey, settings: DmoSettings, floating: bool) -> list[str]:
    """Notes on what the statics do. A shift that empties the cube is an error."""
    table, units = statics.table, survey.units
    least, most = statics.floating.shift_range()
    shifts = f"{1e3 * least:+.0f} to {1e3 * most:+.0f} ms"
    if not floating and max(least, -most) >= survey.sampling.end - survey.sampling.start:
        raise DmopipeError(
            f"the way to the flat datum is {shifts}, which is longer than the record; "
            "give a --datum nearer the ground, or check the unit of the statics"
        )
    gains = np.r_[table.sources.gain, table.receivers.gain]
    if not table.sources.gain.any() or not table.receivers.gain.any():
        raise DmopipeError(
            "the statics table gives every shot or every receiver a gain of 0; 1 changes nothing"
        )
    text = f"Statics: {len(table.sources):,} shots and {len(table.receivers):,} receivers"
    for word, count in (("reversed", (gains < 0).sum()), ("killed", (gains == 0).sum())):
        text += f", {count:,} {word}" if count else ""
    text += "; NMO and DMO work from a floating datum"
    if settings.remove_nmo:
        text += ", where the gathers stay, since only from there are their reflections hyperbolas"
    elif not floating:
        level = "" if table.datum is None else f" at {table.datum:g} {units}"
        text += f", and the cube is then moved by {shifts} to the flat one{level}"
    notes = [*table.notes, text]
    if settings.statics and survey.max_delay(True) > survey.max_delay(False):
        notes.append(
            "Statics: --statics adds those of the trace headers as well; leave it out if they too lead to "
            "a datum, or the way there is counted twice"
        )
    return notes
