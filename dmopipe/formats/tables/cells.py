"""Tables of numbers as people type them and spreadsheets save them."""

import csv
import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile

import numpy as np

from dmopipe.errors import DmopipeError

MAX_ROWS = 500_000
MAX_LINE = 10_000  # characters
MAX_PREAMBLE = 1_000  # lines of text above the header

Line = tuple[int, str]  # with its number

_SPACES = " "
_SEPARATORS = ("\t", ";", "|", ",", _SPACES)
_SPREADSHEET_ERROR = r"N/[AV]\b|[A-Z/0]+[!?]|#+\s*[,;\t]\s*\d"  # such as #N/A, #DIV/0! and ####
_COMMENT = re.compile(rf'"?(#(?!{_SPREADSHEET_ERROR})|//|%|!|\*|--)')
_REMARK = re.compile(rf'\s(#(?!{_SPREADSHEET_ERROR})|//|!)[^"]*$')
_DIGIT = re.compile(r"\d")
_WORD = re.compile(r'"[^"]*"|\([^)]*\)|\[[^\]]*\]|[^\s(\[]+')
_GAP_IN_NUMBER = re.compile(r"(?<=\d)[\s'’](?=\d{3}(?!\d))")
_STARTS_WITH_NUMBER = re.compile(r"[-+−]?[.,]?\d")


@dataclass(frozen=True)
class _Notation:
    decimal: str
    thousands: str

    @cached_property
    def _pattern(self) -> re.Pattern[str]:
        point, group = re.escape(self.decimal), re.escape(self.thousands)
        whole = rf"(\d+|[1-9]\d{{0,2}}({group}\d{{3}})+)"
        return re.compile(rf"[-+]?({whole}({point}\d*)?|{point}\d+)([eE][-+]?\d+)?", re.ASCII)

    def read(self, cell: str) -> float:
        """The number, or NaN if the cell is not one."""
        cell = _GAP_IN_NUMBER.sub("", unicodedata.normalize("NFKC", cell)).replace("−", "-")
        if not self._pattern.fullmatch(cell):
            return np.nan
        value = float(cell.replace(self.thousands, "").replace(self.decimal, "."))
        return value if abs(value) < 1e30 else np.nan


_NOTATIONS = (_Notation(".", ","), _Notation(",", "."))


def read_numbers(cells: Iterable[str]) -> np.ndarray:
    """Cells read with a decimal point (row 0) and with a decimal comma (row 1); NaN where that fails."""
    distinct: dict[str, int] = {}
    order = [distinct.setdefault(cell, len(distinct)) for cell in cells]
    return np.array([[notation.read(cell) for cell in distinct] for notation in _NOTATIONS])[:, order]


def shown(text: str) -> str:
    """A user's text, short and safe enough for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


@dataclass(frozen=True)
class Table:
    name: str
    header: list[str]
    rows: list[list[str]]  # each as wide as the header
    lines: list[int]  # the line number of each row
    titles: list[tuple[int, str]]  # the lines above the rows but for the header, with their numbers

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def fault(self, row: int, column: int, remedy: str) -> DmopipeError:
        cell = self.rows[row][column]
        return DmopipeError(
            f"{self.name}, line {self.lines[row]}: {shown(self.header[column])} is "
            f"{shown(cell) if cell else 'empty'}; {remedy}"
        )

    def readings(self, columns: list[int]) -> list[list[np.ndarray]]:
        """Each column's numbers: two readings where nothing in these columns says what "1,500" means."""
        both = [read_numbers(self.cells(column)) for column in columns]
        valid = np.array([np.isfinite(values).all(axis=1) for values in both])
        for column, values, readable in zip(columns, both, valid, strict=True):
            if not readable.any():
                failures = np.isnan(values)
                row = int(failures[failures.sum(axis=1).argmin()].argmax())
                mixed = not failures[:, row].all()
                raise self.fault(row, column, "use one decimal mark" if mixed else "give a finite number")
        if valid.all(axis=0).any():
            valid &= valid.all(axis=0)
        return [
            [values[0]] if np.array_equal(*values) else list(values[readable])
            for values, readable in zip(both, valid, strict=True)
        ]


@dataclass(frozen=True)
class Vocabulary:
    """What a kind of table calls its columns. It tells a header from a title."""

    is_name: Callable[[str], bool]
    is_unit: Callable[[str], bool]
    is_header: Callable[[list[str]], bool]
    example: str


def read_table(text: str, name: str, vocabulary: Vocabulary, names: tuple[str, ...] = ()) -> Table:
    """Find the header below any titles, then cut the rows. Comments, rules and empty rows are skipped.

    With `names` for the columns, any header counts as a title.
    """
    lines = _filled_lines(text, name)
    at, header, separator, body = (
        _named(lines, list(names), name, vocabulary) if names else _find_header(lines, name, vocabulary)
    )
    body = _data_lines(body)
    if not body:
        raise DmopipeError(f"{name} has a header but no rows; add at least one")
    if len(body) > MAX_ROWS:
        raise DmopipeError(f"{name} has {len(body):,} rows, over the limit of {MAX_ROWS:,}; thin it out")

    faults = []
    for attempt in dict.fromkeys((separator, *_SEPARATORS)):
        # Between spaces, a last column of remarks may have any number of words.
        remarks = (
            attempt == _SPACES and not vocabulary.is_name(header[-1]) and vocabulary.is_header(header[:-1])
        )
        rows = []
        for number, line in body:
            row = _fitted(_split(line, attempt), len(header), attempt, remarks)
            if row is None:
                faults.append((number, line))
                break
            rows.append(row)
        else:
            titles = [(number, line) for number, line in lines[:MAX_PREAMBLE] if at != number < body[0][0]]
            return Table(name, header, rows, [number for number, _ in body], titles)
    number, line = max(faults)
    raise DmopipeError(
        f"{name}, line {number}: {shown(line)} does not fit the header's {len(header)} columns; "
        "mend it or start it with #. With decimal commas, separate columns by semicolons"
    )


def _filled_lines(text: str, name: str) -> list[tuple[int, str]]:
    if text.count("\n") > 3 * MAX_ROWS:
        raise DmopipeError(f"{name} has more than the limit of {MAX_ROWS:,} rows; thin it out")
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    for number, line in lines:
        if len(line) > MAX_LINE:
            raise DmopipeError(f"{name}, line {number}: over {MAX_LINE:,} characters; put each row on a line")
    return lines


def without_comments(lines: list[Line]) -> list[Line]:
    return [(number, _REMARK.sub("", line)) for number, line in lines if not _COMMENT.match(line.lstrip())]


def _data_lines(body: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """Without comments, rules, and words above the first number or below the last, such as "END"."""
    body = without_comments(body)
    numeric = [index for index, (_, line) in enumerate(body) if _DIGIT.search(line)]
    if not numeric:
        return []
    above = {line for _, line in body[: numeric[0]]}  # a row of units may come again with its header
    rows = body[numeric[0] : numeric[-1] + 1]
    return [(number, line) for number, line in rows if line not in above and re.search(r"[^\W_]", line)]


def _find_header(
    lines: list[tuple[int, str]], name: str, vocabulary: Vocabulary
) -> tuple[int, list[str], str, list[tuple[int, str]]]:
    """The last line to name the columns before the numbers: its number, names, separator and what follows.

    A header inside a comment counts only if there is no other.
    """
    found, in_comment = None, True
    for index, (_, line) in enumerate(lines[:MAX_PREAMBLE]):
        comment = _COMMENT.match(line.lstrip())
        if named := _as_header(line.lstrip("#/%!* ") if comment else line, vocabulary):
            if in_comment or not comment:
                found, in_comment, text = (index, *named), bool(comment), line.strip()
        elif found and not comment and _is_row(line, found[1], vocabulary):
            break
    if not found:
        first = f"it starts {shown(lines[0][1])}" if lines else "it is empty"
        raise DmopipeError(f"{name} has no header that names its columns ({first}); use {vocabulary.example}")

    index, header, separator = found
    body = [(number, line) for number, line in lines[index + 1 :] if line.strip() != text]
    if separator == _SPACES and (rows := _data_lines(body[:MAX_PREAMBLE])):
        header = _parted(header, _split(rows[0][1], separator), vocabulary)
    if body and not _DIGIT.search(body[0][1]):
        header = _with_units(header, body[0][1].lstrip("#/%!* "), separator, vocabulary, name)
    return lines[index][0], header, separator, body


def _named(
    lines: list[Line], header: list[str], name: str, vocabulary: Vocabulary
) -> tuple[int, list[str], str, list[Line]]:
    """As `_find_header`, for columns whose names are given."""
    for number, line in without_comments(lines[:MAX_PREAMBLE]):
        if _is_row(line, header, vocabulary) or re.fullmatch(r"[-+.,;|\s\d]*\d[,;|\s].*", line):
            separator = next((mark for mark in "\t;| " if mark in line.strip()), ",")
            return 0, header, separator, [each for each in lines if each[0] >= number]
    raise DmopipeError(f"{name} has no rows of numbers that fit the columns {shown(','.join(header))}")


def _is_row(line: str, header: list[str], vocabulary: Vocabulary) -> bool:
    """Whether the line has numbers under the names that make this a header."""
    for separator in _SEPARATORS:
        cells = zip(header, _split(line, separator), strict=False)
        if vocabulary.is_header([title for title, cell in cells if _STARTS_WITH_NUMBER.match(cell)]):
            return True
    return False


def _as_header(line: str, vocabulary: Vocabulary) -> tuple[list[str], str] | None:
    for separator in _SEPARATORS:
        cells = _names(line, vocabulary) if separator == _SPACES else _split(line, separator)
        while cells and not cells[-1]:
            cells.pop()
        if vocabulary.is_header(cells):
            return cells, separator
    return None


def _names(line: str, vocabulary: Vocabulary) -> list[str]:
    """Column names between spaces, where a name may have several words and a unit."""
    words, names = [word.strip('"') for word in _WORD.findall(line)], []
    while words:
        count = next((count for count in (5, 4, 3, 2) if vocabulary.is_name(" ".join(words[:count]))), 1)
        count += count < len(words) and words[count][:1] in "(["
        names.append(" ".join(words[:count]))
        del words[:count]
    return names


def _parted(header: list[str], row: list[str], vocabulary: Vocabulary) -> list[str]:
    """Names for all of a row's numbers, where words such as "CDP X" turn out to name two columns."""
    missing = len(list(takewhile(_STARTS_WITH_NUMBER.match, row))) - len(header)
    names = []
    for name in header:
        parts = name.split(" ", 1)
        is_two = missing > 0 and len(parts) == 2 and all(map(vocabulary.is_name, parts))
        names += parts if is_two else [name]
        missing -= is_two
    return header if missing else names


def _with_units(header: list[str], line: str, separator: str, vocabulary: Vocabulary, name: str) -> list[str]:
    """The header, joined to the line below it if that is a row of units."""
    units = [cell.strip("()[]-") for cell in _split(line, separator)]
    if not any(map(vocabulary.is_unit, units)):
        return header
    if len(units) < len(header) and separator == _SPACES:
        # Nothing marks a column without a unit, so each unit goes to the next column that can have it.
        waiting, units = units, []
        for cell in header:
            units.append(waiting.pop(0) if waiting and vocabulary.is_name(f"{cell} ({waiting[0]})") else "")
        if waiting:
            raise DmopipeError(f"{name}: cannot match {shown(line)} to the columns; put units in the header")
    units += [""] * len(header)
    pairs = zip(header, units, strict=False)
    return [f"{cell} ({unit})" if unit and f"({unit})" not in cell else cell for cell, unit in pairs]


def _split(line: str, separator: str) -> list[str]:
    if separator == _SPACES:
        return [cell.strip('"') for cell in re.split(r"[ \t]+", line.strip())]
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip().strip("'") for cell in cells]


def _fitted(cells: list[str], width: int, separator: str, remarks: bool) -> list[str] | None:
    """The cells as a row of this width, if they can be one."""
    if separator == _SPACES:
        fits = len(cells) == width or (remarks and len(cells) >= width - 1)
        fits &= not any(cell.endswith((",", ";")) for cell in cells[: width - 1])
    else:
        fits = len(cells) > 1 and not any(cells[width:])
    return [*cells, *[""] * width][:width] if fits else None
