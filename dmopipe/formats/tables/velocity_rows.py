"""The rows of a velocity table, in seconds and in the survey's unit of length."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.formats.tables.cells import Table, shown
from dmopipe.formats.tables.velocity_columns import (
    ETAS,
    LENGTHS,
    LEVELS,
    SPEEDS,
    TIMES,
    VELOCITIES,
    VOCABULARY,
    Column,
    column_guessed,
    unit_named,
)
from dmopipe.formats.tables.velocity_eta import Etas, read_etas
from dmopipe.formats.tables.velocity_merging import refuse_merging
from dmopipe.formats.tables.velocity_units import Doubt, depth_unit, speed_unit, time_unit

# In order of preference, for tables that have more than they need.
_FORMS = (
    ("time", "vrms", "rms"),
    ("time", "vint", "interval"),
    ("depth", "vint", "interval"),
    ("time", "velocity", "rms"),
    ("depth", "velocity", "interval"),
)
_PLACES = (("x", "y"), ("inline", "crossline"), ("cdp",), ("crossline",), ("x",), ("y",), ("inline",))

Judge = Callable[[np.ndarray], str]  # the unit of these numbers; raises Doubt


@dataclass(frozen=True)
class Rows:
    name: str
    lines: np.ndarray
    axis: str  # "time" or "depth"
    kind: str  # "rms" or "interval"
    levels: np.ndarray  # times or depths
    velocities: np.ndarray
    etas: Etas
    keys: tuple[str, ...]  # the roles of the columns that say where each row is
    places: np.ndarray  # (rows, keys)
    note: str  # the units that were understood


def read_rows(table: Table, units: str, *, with_eta: bool = True) -> Rows:
    """Choose the columns, read their numbers, and settle their units. `units` is the survey's: m or ft."""
    columns = _columns(table)
    roles = [column.role if column else None for column in columns]
    form = next((form for form in _FORMS if {*form[:2]} <= {*roles}), None)
    if form is None:
        found = (
            "rms velocity against depth" if {"depth", "vrms"} <= {*roles} else shown(",".join(table.header))
        )
        raise DmopipeError(f"{table.name} has {found}; give {VOCABULARY.example}")
    axis, speed, kind = form
    filled = {role for index, role in enumerate(roles) if any(table.cells(index))}
    keys = next((keys for keys in _PLACES if {*keys} <= filled), ())
    used = {role: _only_column(table, columns, role) for role in (axis, speed, *keys)}
    table = _filled_down(table, [used[key][0] for key in keys])
    readings = dict(zip(used, table.readings([index for index, _ in used.values()]), strict=True))

    def settle(role: str, judge: Judge) -> tuple[np.ndarray, str]:
        return _settled(table, used[role][0], readings[role], judge)

    listed = _listed_length(table)
    level_stated = used[axis][1] or (listed if axis == "depth" else None)
    speed_stated = used[speed][1] or (listed and f"{listed}/s")
    # One stated unit of length tells whether the whole table is metric.
    stated = speed_stated or (level_stated if axis == "depth" else None) or units
    length = "ft" if "ft" in stated else "m"
    judge_speed = partial(speed_unit, stated=speed_stated, length=length, rms=kind == "rms")
    velocities, speed_in = settle(speed, judge_speed)
    _refuse_contrary_titles(table, used[speed][0], None if speed_stated else speed_in, form)
    if axis == "time":
        levels, level_in = settle(axis, partial(time_unit, stated=level_stated))
    else:
        levels, level_in = settle(axis, partial(depth_unit, stated=level_stated, length=length))

    places = np.empty((len(levels), len(keys)))
    for position, key in enumerate(keys):
        if key in ("x", "y"):
            unit = used[key][1] or listed or units
            places[:, position] = settle(key, lambda _: "")[0] * (LENGTHS[unit] / LENGTHS[units])
        else:
            places[:, position] = settle(key, _whole_numbers)[0]
    unused = [index for index, role in enumerate(roles) if role not in {*keys, *ETAS} | LEVELS | VELOCITIES]
    refuse_merging(table, places, levels, velocities, unused)

    note = (
        f"{kind} velocity {_span(velocities, speed_in, speed_stated)} "
        f"at {axis} {_span(levels, level_in, level_stated)}"
    )
    for role, (index, _) in used.items():
        if (column := columns[index]) and column.guessed:
            note += f", {shown(table.header[index])} taken as {role}"
    levels = levels * (TIMES[level_in] if axis == "time" else LENGTHS[level_in] / LENGTHS[units])
    velocities = velocities * (SPEEDS[speed_in] / LENGTHS[units])
    # Rounded, so that one table in two units is one job.
    levels, velocities = levels.round(7), velocities.round(5)
    etas = read_etas(table, columns, kind, wanted=with_eta)
    return Rows(table.name, np.array(table.lines), axis, kind, levels, velocities, etas, keys, places, note)


def _columns(table: Table) -> list[Column | None]:
    """What each column holds. A title that only contains a name counts where no plain name serves."""
    columns = [column_guessed(title) for title in table.header]
    plain = {column.role for column in columns if column and not column.guessed}
    served = set(plain)
    if any({*form[:2]} <= plain for form in _FORMS):
        served |= LEVELS | VELOCITIES
    if plain & {*ETAS}:
        served |= {*ETAS}
    if any({*keys} <= plain for keys in _PLACES[:3]):
        served |= {key for keys in _PLACES for key in keys}
    return [None if column and column.guessed and column.role in served else column for column in columns]


def _only_column(table: Table, columns: list[Column | None], role: str) -> tuple[int, str | None]:
    """The index and stated unit of the one column with this role."""
    (index, column), *others = [(index, one) for index, one in enumerate(columns) if one and one.role == role]
    title = shown(table.header[index])
    if others:
        raise DmopipeError(
            f"{table.name}: both {title} and {shown(table.header[others[0][0]])} are {role}; "
            "rename one, in the file or with --velocity-columns"
        )
    if not column.understood:
        known = TIMES if role == "time" else LENGTHS if role in ("depth", "x", "y") else SPEEDS
        raise DmopipeError(f"{table.name}: the unit of column {title} is not known; use {', '.join(known)}")
    return index, column.unit


def _listed_length(table: Table) -> str | None:
    """The unit of length in a column called units. It serves the columns whose titles state none."""
    titles = [title.strip().casefold() for title in table.header]
    if "units" not in titles:
        return None
    column = titles.index("units")
    named = {cell: unit_named(cell, LENGTHS) for cell in dict.fromkeys(table.cells(column)) if cell}
    first = next(filter(None, named.values()), None)
    for cell, unit in named.items():
        if first and unit != first:
            raise table.fault(table.cells(column).index(cell), column, f"give {first}, as other rows do")
    return first


def _filled_down(table: Table, columns: list[int]) -> Table:
    """Where a table names each place only on its first row, repeat it on the rest."""
    places = [tuple(row[column] for column in columns) for row in table.rows]
    named = [place for place in places if any(place)]
    if len(named) in (0, len(places)) or len(set(named)) < len(named) or not any(places[0]):
        return table
    rows = [list(row) for row in table.rows]
    for above, row, place in zip(rows, rows[1:], places[1:], strict=False):
        if not any(place):
            for column in columns:
                row[column] = above[column]
    return replace(table, rows=rows)


def _settled(table: Table, column: int, readings: list[np.ndarray], judge: Judge) -> tuple[np.ndarray, str]:
    """The reading of a column that makes sense, and its unit.

    Where "1,500" makes sense both ways, the reading nearer in size to the other cells is taken. If all the
    cells are like it, the two readings differ only in their unit.
    """
    sensible, doubts = [], []
    for values in readings:
        try:
            sensible.append((values, judge(values)))
        except Doubt as doubt:
            doubts.append(doubt)
    if not sensible:
        raise table.fault(doubts[0].row, column, str(doubts[0]))
    if len(sensible) == 1:
        return sensible[0]
    return min(sensible, key=lambda found: np.ptp(np.log(np.abs(found[0][found[0] != 0]))).round(6))


def _whole_numbers(values: np.ndarray) -> str:
    if (broken := values != np.rint(values)).any():
        raise Doubt(broken.argmax(), "give a whole number")
    return ""


def _refuse_contrary_titles(table: Table, column: int, assumed: str | None, form: tuple[str, ...]) -> None:
    """Refuse an assumed unit or kind of velocity that the text above the table contradicts."""
    name, text = shown(table.header[column]), " ".join(title for _, title in table.titles)
    mentioned = re.findall(r"\b[a-z]{1,10} ?(?:/|per) ?[a-z]{1,8}", text, re.IGNORECASE)
    units = [unit for words in mentioned if (unit := unit_named(words, SPEEDS))]
    if assumed and units and assumed not in units:
        raise DmopipeError(
            f"{table.name} speaks of {units[0]} above its rows, but column {name} has no unit and would be "
            f'read as {assumed}; state it, as in "{form[1]} ({units[0]})", '
            "in the file or with --velocity-columns"
        )
    if (
        form[:2] == ("time", "velocity")
        and re.search(r"\b(interval|average) vel", text, re.IGNORECASE)
        and not re.search("rms|stack|nmo", text, re.IGNORECASE)
    ):
        raise DmopipeError(
            f"{table.name} speaks of another kind of velocity above its rows, but column {name} would be "
            "read as rms; call it vrms, or vint for interval velocity, "
            "in the file or with --velocity-columns"
        )


def _span(values: np.ndarray, unit: str, stated: str | None) -> str:
    ends = " to ".join(f"{end:.6g}" for end in dict.fromkeys((values.min(), values.max())))
    return f"{ends} {unit}" if stated else f"{ends} {unit} (unit assumed)"
