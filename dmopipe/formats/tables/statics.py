"""The statics table: a CSV file with a row for each shot and each receiver."""

import re

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.formats.sps.points import is_sps, read_points
from dmopipe.formats.tables.cells import Table, Vocabulary, read_numbers, read_table, shown
from dmopipe.formats.tables.velocity_columns import LENGTHS, SPEEDS, TIMES, VOCABULARY, folded, unit_named
from dmopipe.formats.text import decode
from dmopipe.processing.statics.stations import DECIMALS, StaticsTable, Stations, position_keys
from dmopipe.storage.files import File
from dmopipe.storage.urls import Location

MAX_BYTES = 64 << 20
MAX_STATIC = 2.0  # seconds: 4 km at 2,000 m/s

_ROLES = {
    "kind": (r"(station|point|record)?(kind|type)|sr|s/r|role", {}),
    "x": (r"(station|utm)?x(coord|coordinate)?|east|easting", LENGTHS),
    "y": (r"(station|utm)?y(coord|coordinate)?|north|northing", LENGTHS),
    "elevation": (r"(surface|ground)?(elevation|elev)|z|height", LENGTHS),
    "static": (r"(total|station|field)?(statics?|stat|(time)?shift)(corr|correction)?|correction", TIMES),
    "gain": (r"gain|scale|scalar", {}),
    "polarity": (r"polarity", {}),
    "datum": (r"(flat|final)?datum(elevation)?", LENGTHS),
    "replacement_velocity": (r"(replacement|repl)(velocity|vel)|vrepl?", SPEEDS),
    "units": (r"(length)?units?", {}),
    "sign": (r"sign", {}),
}
_KINDS = {
    "source": r"s|src|sou|sp|vp|(source|shot)s?( ?point)?",
    "receiver": r"[rg]|rec|rcv|rcvr|rp|receivers?|geophone|group",
}
_SIGNS = {"added": r"add.*", "subtracted": r"subtract.*"}
_STATED = r"\b{}\s*[:=]\s*([-+]?\d+(?:[.,]\d+)?)(?![-/.]?\d)"  # a number, and not the start of a date


def statics_text(table: StaticsTable, units: str) -> str:
    """The table as CSV. Every row repeats the datum and the sign, so that an edit loses neither."""
    stated = ",".join(_cell(value, 6) for value in (table.datum, table.replacement_velocity))
    lines = ["kind,x,y,elevation,static_ms,gain,datum,replacement_velocity,units,sign"]
    for kind, stations in zip(_KINDS, (table.sources, table.receivers), strict=True):
        columns = np.c_[stations.xy, stations.elevation, 1e3 * stations.static, stations.gain]
        for row in columns.tolist():
            cells = ",".join(map(_cell, row, (DECIMALS, DECIMALS, 2, 3, 6)))
            lines.append(f"{kind},{cells},{stated},{units},added to times")
    return "\n".join(lines) + "\n"


def read_statics(location: Location, *, units: str | None = None, flip: bool = False) -> StaticsTable:
    """A table, or SPS S and R records, with lengths in the survey's `units`. `flip` negates the statics."""
    file = File(location)
    if file.size() > MAX_BYTES:
        raise DmopipeError(f"{file} is over the limit of {MAX_BYTES >> 20} MB for a statics table")
    text = decode(file.read(0, MAX_BYTES) if file.is_local else file.read(), str(file))
    table = _from_sps(file, units) if is_sps(text) else parse_statics(text, str(file), units)
    return table.with_statics(-table.sources.static, -table.receivers.static) if flip else table


def parse_statics(text: str, name: str, units: str | None = None) -> StaticsTable:
    """The table in a text. `name` is for messages."""
    columns = _Columns(read_table(text, name, _VOCABULARY), units)
    table, notes = columns.table, []
    static, unit = columns.numbers("static"), columns.unit("static")
    if not unit:
        unit = "s" if 0 < np.abs(static).max() < 1 else "ms"
        notes.append(f"Statics: {name} gives no unit for them, so they are taken to be in {unit}")
    static = static * TIMES[unit] * np.where(columns.words("sign", _SIGNS, "added") == "added", 1, -1)
    for row in np.flatnonzero(np.abs(static) > MAX_STATIC)[:1]:
        remedy = f"a static is at most {MAX_STATIC:g} s, so correct it or the unit in the header"
        raise table.fault(row, columns.found["static"], remedy)
    polarity = columns.numbers("polarity", 1)
    for row in np.flatnonzero(np.abs(polarity) != 1)[:1]:
        raise table.fault(row, columns.found["polarity"], "give 1, or -1 for a reversed station")
    places = columns.lengths("x"), columns.lengths("y"), columns.lengths("elevation", np.nan)
    values = np.column_stack([*places, static, columns.numbers("gain", 1) * polarity])
    if "kind" in columns.found:
        kinds = columns.words("kind", _KINDS)
        chosen = [np.flatnonzero(kinds == kind) for kind in _KINDS]
    else:
        chosen = [np.arange(len(values))] * 2
        notes.append(f"Statics: {name} has no column `kind`, so each row serves a shot and a receiver alike")
    sources, receivers = (_stations(values[rows], np.array(table.lines)[rows], name) for rows in chosen)
    datum, velocity = columns.constant("datum"), columns.constant("replacement_velocity")
    if velocity is not None and velocity <= 0:
        raise DmopipeError(f"{name}: the replacement velocity is {velocity:g}; give a positive one")
    return StaticsTable(sources, receivers, datum, velocity, tuple(notes))


class _Columns:
    """A table's columns by what they mean."""

    def __init__(self, table: Table, units: str | None) -> None:
        self.table, self.units = table, units
        self.found: dict[str, int] = {}
        for column, title in enumerate(table.header):
            role, _ = _meaning(title)
            if role and self.found.setdefault(role, column) != column:
                first = shown(table.header[self.found[role]])
                raise DmopipeError(f"{table.name}: {first} and {shown(title)} both give the {role}; keep one")
        self._read = {
            role: read_numbers(table.cells(column))
            for role, column in self.found.items()
            if role not in ("kind", "units", "sign")
        }
        # "1,500" is read as the table's other numbers are, or else so that no static is in the thousands.
        failures = sum(np.isnan(both).sum(axis=1) for both in self._read.values())
        sizes = sum(
            np.nansum(np.abs(self._read[role]), axis=1) for role in {"static", "gain"} & set(self._read)
        )
        self._notation = int(np.lexsort((sizes, failures))[0])

    def unit(self, role: str) -> str | None:
        title = self.table.header[self.found[role]] if role in self.found else ""
        stated = _meaning(title)[1]
        if stated and not unit_named(stated, _ROLES[role][1]):
            known = " or ".join(_ROLES[role][1]) or "none"
            raise DmopipeError(
                f"{self.table.name}: the unit of {shown(title)} is not known; it may be {known}"
            )
        return unit_named(stated, _ROLES[role][1])

    def numbers(self, role: str, blank: float | None = None) -> np.ndarray:
        """A column's numbers. It may be absent, or have empty cells, only if `blank` says what that means."""
        if role not in self.found:
            return np.full(len(self.table.rows), blank, float)
        self.unit(role)
        values = self._read[role][self._notation]
        empty = np.array([cell.lower() in ("", "nan") for cell in self.table.cells(self.found[role])])
        for row in np.flatnonzero(np.isnan(values) & ~(empty & (blank is not None)))[:1]:
            raise self.table.fault(row, self.found[role], "give a number, with the table's decimal mark")
        return values if blank is None else np.where(empty, blank, values)

    def lengths(self, role: str, blank: float | None = None) -> np.ndarray:
        """Lengths or speeds in the survey's unit."""
        values = self.numbers(role, blank)
        if not self.units:
            return values
        if unit := self.unit(role):
            return values * (_ROLES[role][1][unit] / LENGTHS[self.units])
        stated = self.words("units", {"m": r"m|met(er|re)s?", "ft": r"ft|feet|foot"}, self.units)
        return values * (np.where(stated == "m", 1, LENGTHS["ft"]) / LENGTHS[self.units])

    def words(self, role: str, spellings: dict[str, str], blank: str | None = None) -> np.ndarray:
        """Each cell as the key of `spellings` that it matches."""
        cells = self.table.cells(self.found[role]) if role in self.found else [""] * len(self.table.rows)
        meant = {}
        for cell in dict.fromkeys(cells):
            matches = (word for word, pattern in spellings.items() if re.fullmatch(pattern, folded(cell)))
            meant[cell] = next(matches, None if cell else blank)
            if meant[cell] is None:
                raise self.table.fault(cells.index(cell), self.found[role], f"give {' or '.join(spellings)}")
        return np.array([meant[cell] for cell in cells])

    def constant(self, role: str) -> float | None:
        """A value that all rows share, or that a line above them states, as in "# datum = 400"."""
        values = self.lengths(role, np.nan)
        given = np.flatnonzero(np.isfinite(values))
        for row in given[values[given] != values[given[:1]]][:1]:
            remedy = f"line {self.table.lines[given[0]]} has another, and all rows must have the same"
            raise self.table.fault(row, self.found[role], remedy)
        if len(given):
            return round(float(values[given[0]]), 6)
        for _, line in self.table.titles:
            if stated := re.search(_STATED.format(role.replace("_", "[ _-]")), folded(line)):
                value = read_numbers([stated[1]])[self._notation, 0]
                return float(value) if np.isfinite(value) else None
        return None


def _stations(values: np.ndarray, lines: np.ndarray, name: str) -> Stations:
    """Stations from rows of x, y, elevation, static and gain. One may be listed twice, if the rows agree."""
    _, first, which = np.unique(position_keys(values), return_index=True, return_inverse=True)
    for row in np.flatnonzero((values[:, 3:] != values[first[which], 3:]).any(axis=1))[:1]:
        raise DmopipeError(
            f"{name}: lines {lines[first[which[row]]]} and {lines[row]} give different values for the "
            f"station at ({values[row, 0]:.10g}, {values[row, 1]:.10g}); keep one"
        )
    values = values[np.sort(first)]
    return Stations(values[:, :2].copy(), *values[:, 2:].T.copy())


def _from_sps(file: File, units: str | None) -> StaticsTable:
    points = read_points([file.url], units)
    if not any(np.nan_to_num(each["static"]).any() for each in points):
        raise DmopipeError(f"the SPS records of {file} hold no statics; for elevation statics give --datum")
    if not all(len(each["xy"]) for each in points):
        raise DmopipeError(f"{file} lacks either S or R records; join the two SPS files into one")
    sources, receivers = (
        _stations(
            np.c_[each["xy"], each["elevation"], np.nan_to_num(each["static"]), np.ones(len(each["xy"]))],
            each["line"],
            str(file),
        )
        for each in points
    )
    datums = np.unique(np.concatenate([each["datum"] for each in points]))
    return StaticsTable(sources, receivers, float(datums[0]) if len(datums) == 1 and datums[0] > 0 else None)


def _cell(value: float | None, decimals: int) -> str:
    return "" if value is None or value != value else f"{round(value, decimals) + 0.0:.14g}"


def _meaning(title: str) -> tuple[str | None, str]:
    """The role of a title such as "Static (ms)" or "static_ms", and what it gives as the unit."""
    bare, *inside = re.split(r"[(\[]", folded(title), maxsplit=1)
    words = re.findall(r"[^\W_]+|/", bare)
    for count in range(1, min(len(words), 4) + 1):  # shortest first: "static_s" is not "statics"
        rest = " ".join(words[count:]).removeprefix("in ").removeprefix("/ ")
        for role, (pattern, units) in _ROLES.items():
            if re.fullmatch(pattern, "".join(words[:count])) and (not rest or unit_named(rest, units)):
                return role, rest or "".join(inside).strip(" )]")
    return None, ""


_VOCABULARY = Vocabulary(
    is_name=lambda title: _meaning(title)[0] is not None,
    is_unit=VOCABULARY.is_unit,
    is_header=lambda titles: {"x", "y", "static"} <= {_meaning(title)[0] for title in titles},
    example="kind,x,y,static_ms",
)
