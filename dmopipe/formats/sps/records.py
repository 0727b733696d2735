"""The fixed columns of SPS records."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.formats.text import decode_blocks
from dmopipe.storage.files import File

BLOCK_BYTES = 2 << 20  # parsed at a time

Columns = dict[str, tuple[int, int]]  # first and last, counted from 1 as in the standard

_MAP_POSITION = {"easting": (47, 55), "northing": (56, 65), "elevation": (66, 71)}
_POINT: dict[str, Columns] = {
    "0": {
        "line": (2, 17), "point": (18, 25), "index": (26, 26), "static": (29, 32),
        "depth": (33, 36), "datum": (37, 40), "uphole": (41, 42), **_MAP_POSITION,
    },
    "2.1": {
        "line": (2, 11), "point": (12, 21), "index": (24, 24), "static": (27, 30),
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
        texts, which = self._distinct(field)
        values = [blank if not text else _number(text, limit) for text in texts]
        if None in values:
            row = int(np.flatnonzero(np.array([value is None for value in values])[which])[0])
            first, last = self.columns[field]
            raise DmopipeError(
                f"{self.name} line {self.line_numbers[row]}: the {field} in columns {first}-{last} is "
                f"{texts[which[row]]!r}, which is not a usable number. SPS records have fixed columns; "
                "correct the line."
            )
        return np.array(values, float)[which]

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

    def _distinct(self, field: str) -> tuple[list[str], np.ndarray]:
        first, last = self.columns[field]
        cells = np.ascontiguousarray(self.cards[:, first - 1 : last]).view(f"S{last - first + 1}")[:, 0]
        texts, which = np.unique(cells, return_inverse=True)
        return [text.decode("ascii").strip() for text in texts], which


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
            elif line.strip() and letter not in b"C#" and line.strip().upper() != b"EOF":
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
                yield Records(name, kind, cards, numbers, columns[kind])
        done += len(lines) - 1


def stated_units(header: str) -> str | None:
    """The unit of length, "m" or "ft", if this header record gives it."""
    stated = re.match(r"H20[0 ].*?\b(met(?:er|re)|feet|foot|ft\b)", header, re.IGNORECASE)
    return ("m" if stated[1].lower().startswith("m") else "ft") if stated else None


def stated_crs(headers: list[str]) -> str | None:
    """The coordinate system in the words of the header records: datum, projection, zone and any EPSG code."""
    parts = []
    for line in headers:
        found = re.match(r"H(?:12|18|19)[0 ].{0,20}?[ .]{2,}(.*)|H(?:12|18|19)[0 ].{28}(.*)", line)
        value = (found[1] or found[2] or "") if found else ""
        for part in (value, *re.findall(r"EPSG\W{0,3}\d{4,6}", line.replace(value, ""), re.IGNORECASE)):
            part = " ".join(part.split()).strip(" ;,")
            if part.upper() not in ("", "N/A", "NA", "NONE", "UNKNOWN", "UNDEFINED"):
                parts.append(part)
    return "; ".join(dict.fromkeys(parts)) or None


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
