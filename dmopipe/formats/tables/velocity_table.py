"""What `--velocity` accepts: a number, or a table of velocities that may vary over the map."""

import os
import re
from numbers import Real

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.formats.tables.cells import read_numbers, shown
from dmopipe.formats.tables.velocity_columns import LENGTHS, SPEEDS, unit_named
from dmopipe.formats.tables.velocity_forms import velocity_table
from dmopipe.formats.tables.velocity_picks import Picks, as_velocity, picks_text
from dmopipe.formats.tables.velocity_places import LocateCdps, locate
from dmopipe.formats.tables.velocity_rows import Rows, read_rows
from dmopipe.formats.tables.velocity_units import Doubt, speed_unit
from dmopipe.formats.text import decode
from dmopipe.geometry.grid import Grid
from dmopipe.storage.files import File, MissingFile
from dmopipe.velocity import ETA_LIMITS
from dmopipe.velocity.field import VelocityField
from dmopipe.velocity.function import VelocityFunction

MAX_BYTES = 64 << 20
MAX_PLACES = 20_000

Velocity = float | str | os.PathLike[str] | Picks

_NUMBER = re.compile(r"\s*([-+]?(?:[\d.,]*\d\.?(?:e[-+]?\d+)?|nan|inf))\s*(.*?)\s*", re.IGNORECASE)


def is_number(value: Velocity) -> bool:
    """Whether a velocity is a number, perhaps with a unit, rather than the name of a table."""
    return isinstance(value, Real) or _number_and_unit(value) is not None


def read_velocity(
    value: Velocity,
    *,
    units: str,
    grid: Grid | None,
    locate_cdps: LocateCdps | None = None,
    columns: tuple[str, ...] | None = None,
    eta: float | None = None,
) -> tuple[VelocityField, str]:
    """The velocities in the survey's `units` ("m" or "ft") a second, and a note of what was understood.

    `columns` name those of a file, in order. `eta` replaces the table's own.
    """
    given = value if value is None else as_velocity(value)
    if number := _number_and_unit(given):
        return _with_eta(*_constant(*number, units), eta)
    if not given:
        raise DmopipeError(f"--velocity is {shown(str(value))}; give a number or the name of a table")
    if isinstance(given, tuple):
        name, text = "the picks given", picks_text(given)
        columns = None
    else:
        file = File(given)
        name, text = str(file), decode(_contents(file), str(file))
    rows = read_rows(velocity_table(text, name, columns or ()), units, with_eta=eta is None)
    field, where = _field(rows, grid, locate_cdps)
    return _with_eta(field, f"Velocity from {name}: {rows.note}{where}{rows.etas.note}", eta)


def _with_eta(field: VelocityField, note: str, eta: float | None) -> tuple[VelocityField, str]:
    """With any eta that was given as a number, and a note of what effective etas say of the rock."""
    if eta:
        field = field.with_eta(eta)
        note += f"; {field.functions[0].eta_form} eta {eta:g}"
    if field.has_eta and field.functions[0].eta_form == "effective":
        rock = field.reference.profile.etas
        if np.ptp(np.r_[rock, field.reference.etas]) > 0.005:
            held = ", held at its limit" if np.isin(rock, ETA_LIMITS).any() else ""
            note += f", which makes interval eta {rock.min():.2f} to {rock.max():.2f}{held}"
    return field, note


def _number_and_unit(value: object) -> tuple[str, str | None] | None:
    if isinstance(value, Real):
        return f"{float(value):.12g}", None
    if not isinstance(value, str) or len(value) > 100 or not (match := _NUMBER.fullmatch(value)):
        return None
    unit = unit_named(match[2], SPEEDS)
    return (match[1], unit) if unit or not match[2] else None


def _constant(text: str, stated: str | None, units: str) -> tuple[VelocityField, str]:
    remedy = "give a finite number, such as 2500 or 2.5km/s"
    for number in read_numbers([text]):
        if np.isnan(number[0]):
            continue
        try:
            unit = speed_unit(number, stated, units, rms=True)
        except Doubt as doubt:
            remedy = str(doubt)
            continue
        velocity = round(number[0] * (SPEEDS[unit] / LENGTHS[units]), 5)
        read_as = f"{number[0]:.6g} {unit}" + ("" if stated else " (unit assumed)")
        converted = "" if unit == f"{units}/s" else f", which is {velocity:.6g} {units}/s"
        return VelocityField.uniform(VelocityFunction.constant(velocity)), f"Velocity: {read_as}{converted}"
    raise DmopipeError(f"--velocity is {text}{stated or ''}; {remedy}")


def _contents(file: File) -> bytes:
    try:
        size = file.size()
    except MissingFile:
        raise MissingFile(
            f"--velocity: {file} does not exist; give a number or the name of a table"
        ) from None
    if size > MAX_BYTES:
        raise DmopipeError(
            f"{file} is over the limit of {MAX_BYTES >> 20} MB for a velocity table; thin it out"
        )
    return file.read(0, MAX_BYTES) if file.is_local else file.read()  # a device or pipe has no size


def _field(rows: Rows, grid: Grid | None, locate_cdps: LocateCdps | None) -> tuple[VelocityField, str]:
    places, group = np.unique(rows.places, axis=0, return_inverse=True)
    if len(places) > MAX_PLACES:
        raise DmopipeError(
            f"{rows.name} has picks at {len(places):,} places, over the limit of {MAX_PLACES:,}; thin it out"
        )
    order = np.lexsort((rows.levels, group.ravel()))
    members = np.split(order, np.flatnonzero(np.diff(group.ravel()[order])) + 1)
    functions = [_function(rows, chosen) for chosen in members]
    if len(places) == 1:
        return VelocityField.uniform(functions[0]), ""
    if grid is None:
        raise DmopipeError(f"{rows.name} has picks at {len(places):,} places; name their survey too")

    positions, how = locate(rows.name, rows.keys, places, grid, locate_cdps)
    found = np.flatnonzero(np.isfinite(positions[:, 0]))
    taken: dict[tuple[float, ...], int] = {}
    for index in found.tolist():
        first = taken.setdefault(tuple(positions[index].round(1)), index)
        if functions[first] != functions[index]:
            raise DmopipeError(
                f"{rows.name}: the picks of lines {rows.lines[members[first][0]]} and "
                f"{rows.lines[members[index][0]]} fall on one point of the survey; keep one of the two places"
            )
    kept = list(taken.values())
    field = VelocityField.at(positions[kept], [functions[index] for index in kept])
    count = len(kept) if len(kept) == len(places) else f"{len(kept)} of {len(places)}"
    return field, f"; {count} places by {how}"


def _function(rows: Rows, chosen: np.ndarray) -> VelocityFunction:
    """The function through rows that are sorted by time or depth."""
    etas = rows.etas.values
    columns = (rows.levels, rows.velocities, *([] if etas is None else [etas]))
    chosen = chosen[np.r_[True, np.diff([column[chosen] for column in columns]).any(axis=0)]]
    levels, velocities = rows.levels[chosen], rows.velocities[chosen]
    # Two interval velocities at one level are a step, if the order of the rows says which is on top.
    steps = rows.kind == "interval" and (np.diff(chosen) > 0).all() and (levels[2:] > levels[:-2]).all()
    if not steps and (clash := np.flatnonzero(np.diff(levels) == 0)).size:
        first, second = rows.lines[chosen[clash[0] : clash[0] + 2]]
        what = "etas" if velocities[clash[0]] == velocities[clash[0] + 1] else "velocities"
        raise DmopipeError(
            f"{rows.name}: lines {first} and {second} give two {what} for one {rows.axis} at one place; "
            "keep one, or tell the places apart by cdp, inline,crossline or x,y columns"
        )
    build = VelocityFunction.from_interval if rows.axis == "time" else VelocityFunction.from_depth
    try:
        function = (VelocityFunction.from_rms if rows.kind == "rms" else build)(levels, velocities)
        return function if etas is None else function.with_eta(etas[chosen], rows.etas.form)
    except DmopipeError as error:
        numbers = zip(rows.keys, rows.places[chosen[0]], strict=True)
        place = ", ".join(f"{key} {value:.10g}" for key, value in numbers)
        raise DmopipeError(f"{rows.name}{place and ', '}{place}: {error}") from None
