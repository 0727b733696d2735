"""The fixed columns of SPS records."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.formats.text import decode_blocks
from dmopipe.storage.files import File

BLOCK_BYTES = 2 << 20  # parsed at a time

Columns = dict[str, tuple[int, int]]  # first and last, counted from 1 as in the standard

_MAP_POSITION = {"easting": (47, 55), "northing": (56, 65), "elevation": (66, 71)}
_POINT: dict[str, Columns] = {
    "0": {
        "line": (2, 17), "point": (18, 25), "index": (26, 26), "code": (27, 28), "static": (29, 32),
        "depth": (33, 36), "datum": (37, 40), "uphole": (41, 42), **_MAP_POSITION,
    },
    "2.1": {
        "line": (2, 11), "point": (12, 21), "index": (24, 24), "code": (25, 26), "static": (27, 30),
        "depth": (31, 34), "datum": (35, 38), "uphole": (39, 40), **_MAP_POSITION,
    },
}  # fmt: skip
_RELATION: dict[str, Columns] = {
    "0": {
        "record": (8, 11), "line": (14, 29), "point": (30, 37), "index": (38, 38),
        "channel": (39, 42), "to channel": (43, 46), "channel step": (47, 47),
        "receiver line": (48, 63), "receiver": (64, 71), "to receiver": (72, 79), "receiver index": (80, 80),
    },
    "2.1": {
        "record": (8, 15), "line": (18, 27), "point": (28, 37), "index": (38, 38),
        "channel": (39, 43), "to channel": (44, 48), "channel step": (49, 49),
        "receiver line": (50, 59), "receiver": (60, 69), "to receiver": (70, 79), "receiver index": (80, 80),
    },
}  # fmt: skip
_RIGHT_ALIGNED = ("point", "record", "channel", "to channel", "receiver", "to receiver")
_WIDTH = 80
_SPACE = ord(" ")
_UNDEFINED = re.compile(r"-*|N/?A", re.IGNORECASE)
_ENDS = (b"EOF", b"END", b"\x1a")
# What a number too wide for its columns may put in the three before them: an easting its first digits,
# where no water depth is written, and a static its sign.
_SPILLS = {"easting": re.compile(r" (-?\d{0,2})$"), "static": re.compile(r"(-)$")}
_LARGEST_EASTING = 1e8  # with the zone's number in front


@dataclass(frozen=True)
class Records:
    """Some S, R or X records of one file."""

    name: str
    kind: str
    cards: np.ndarray  # (n, 80) bytes
    line_numbers: np.ndarray
    columns: Columns

    def numbers(self, field: str, blank: float | None = None, limit: float = 1e10) -> np.ndarray:
        """A field's values. It may be empty only if `blank` says what that means."""
        texts, which = self._whole(field)
        values = [blank if _UNDEFINED.fullmatch(text) else _number(text, limit) for text in texts]
        if None in values:
            row = int(np.flatnonzero(np.array([value is None for value in values])[which])[0])
            first, last = self.columns[field]
            raise DmopipeError(
                f"{self.name} line {self.line_numbers[row]}: the {field} in columns {first}-{last} is "
                f"{texts[which[row]]!r}, which is not a usable number. SPS records have fixed columns; "
                "correct the line."
            )
        return np.array(values, float)[which]

    def holds(self, field: str, text: str) -> np.ndarray:
        texts, which = self._distinct(field)
        return np.array([found.upper() == text for found in texts], bool)[which]

    def without(self, rows: np.ndarray) -> "Records":
        return replace(self, cards=self.cards[~rows], line_numbers=self.line_numbers[~rows])

    def names(self, field: str) -> tuple[list[str], np.ndarray]:
        """A field's distinct names, spelled so that 101 and 101.00 are one, and which each record has."""
        texts, which = self._distinct(field)
        numbers = (_number(text, np.inf) for text in texts)
        return [text.upper() if n is None else repr(n) for text, n in zip(texts, numbers, strict=True)], which

    def misfits(self) -> int:
        """How many numbers are unreadable or out of line: the test of which revision's columns these are."""
        count = 0
        for field in self.columns.keys() & _RIGHT_ALIGNED:
            texts, which = self._distinct(field)
            count += 2 * np.array([_number(text, np.inf) is None for text in texts])[which].sum()
            count += (self.cards[:, self.columns[field][1] - 1] == _SPACE).sum()
        names, which = self._distinct("line")
        return int(count + np.array([" " in name or not name for name in names])[which].sum())

    def _whole(self, field: str) -> tuple[list[str], np.ndarray]:
        """As `_distinct`, for numbers that may overflow their columns."""
        first, last = self.columns[field]
        if field in ("easting", "northing"):
            point, after = self.cards[:, last - 1 : last + 1].T
            for row in np.flatnonzero((point == ord(".")) & (after >= ord("0")) & (after <= ord("9")))[:1]:
                raise DmopipeError(
                    f"{self.name} line {self.line_numbers[row]}: the {field} runs past columns "
                    f"{first}-{last}, so it or a number before it overflows. SPS records have fixed columns; "
                    "write fewer decimals."
                )
        if field not in _SPILLS:
            return self._distinct(field)
        cells, which = self._cells(first - 3, last)
        texts = []
        for cell in cells:
            spill = _SPILLS[field].search(cell[:3])
            joined = spill[1] + cell[3:] if spill else ""
            texts.append((cell[3:] if _number(joined, _LARGEST_EASTING) is None else joined).strip())
        return texts, which

    def _distinct(self, field: str) -> tuple[list[str], np.ndarray]:
        cells, which = self._cells(*self.columns[field])
        return [cell.strip() for cell in cells], which

    def _cells(self, first: int, last: int) -> tuple[list[str], np.ndarray]:
        cells = np.ascontiguousarray(self.cards[:, first - 1 : last]).view(f"S{last - first + 1}")[:, 0]
        texts, which = np.unique(cells, return_inverse=True)
        return [text.decode("ascii") for text in texts], which


def read_records(file: File) -> Iterator[Records | str]:
    """A file's records, a block of one kind at a time, and its header (H) lines."""
    name, done = str(file), 0
    columns: dict[str, Columns] = {}
    for text in decode_blocks(file, BLOCK_BYTES):
        lines = text.encode("ascii", "replace").split(b"\n")
        found: dict[bytes, list[int]] = {b"S": [], b"R": [], b"X": []}
        for index, line in enumerate(lines):
            letter = line[:1].upper()
            if letter in found:
                found[letter].append(index)
            elif letter == b"H":
                yield line.decode()
            elif line.strip() and letter not in b"C#" and line.strip().upper() not in _ENDS:
                raise DmopipeError(
                    f"{name} line {done + index + 1} begins {line[:12].decode()!r}, and SPS records begin "
                    "with H, S, R, X or C. Check that this is an SPS file."
                )
        for letter, indices in found.items():
            if indices:
                kind, numbers = letter.decode(), np.array(indices, np.uint32) + (done + 1)
                cards = np.array([lines[index] for index in indices], f"S{_WIDTH}").view(np.uint8)
                cards = np.maximum(cards, _SPACE).reshape(-1, _WIDTH)
                columns[kind] = columns.get(kind) or _best_revision(name, kind, cards, numbers)
                records = Records(name, kind, cards, numbers, columns[kind])
                if kind != "X":  # a permanent marker is a surveyor's monument, and no station
                    records = records.without(records.holds("code", "PM"))
                if len(records.cards):
                    yield records
        done += len(lines) - 1


def _best_revision(name: str, kind: str, cards: np.ndarray, numbers: np.ndarray) -> Columns:
    """The columns decide, since the H00 line is often missing or copied from another file."""
    revisions = _RELATION if kind == "X" else _POINT
    some = slice(None, None, len(cards) // 500 + 1)
    return min(
        (revisions["2.1"], revisions["0"]),
        key=lambda columns: Records(name, kind, cards[some], numbers[some], columns).misfits(),
    )


def _number(text: str, limit: float) -> float | None:
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return None
    return value if abs(value) < limit else None
