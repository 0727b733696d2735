"""Shell Processing Support files, revisions 0 and 2.1: positions for a field record and channel."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.formats.sps.headers import stated_crs, stated_units
from dmopipe.formats.sps.records import BLOCK_BYTES, Records, read_records
from dmopipe.storage.files import File
from dmopipe.storage.urls import Location

MAX_BYTES = 10**10  # of all the files together: about 120 million records
_KINDS = {"S": "source", "R": "receiver", "X": "relation"}
# A station is one integer, so that stations sort by line, then index, then point.
_POINTS = 1 << 36  # hundredths of a point number, either side of zero
_CHANNELS = 1 << 20
_SERIES = 100  # a digit for the channel increment, and one for the remainder
_PARSING = threading.Lock()  # or each thread of a worker would parse its own copy


@dataclass(frozen=True)
class SpsFiles:
    """The files, as they were when first seen. Tasks carry this, and each process parses it once."""

    urls: tuple[str, ...]
    stamps: tuple[tuple[int, str], ...]

    @classmethod
    def open(cls, locations: Sequence[Location]) -> "SpsFiles":
        files = [File(location) for location in locations]
        found = cls(tuple(file.url for file in files), tuple(file.stamp() for file in files))
        size = sum(size for size, _ in found.stamps)
        if size > MAX_BYTES:
            raise DmopipeError(
                f"--sps {found}: {size:,} bytes, over the limit of {MAX_BYTES:,}. Are these SPS files?"
            )
        return found

    def __str__(self) -> str:
        return ", ".join(str(File(url)) for url in self.urls)

    @property
    def memory(self) -> int:
        """Peak bytes for parsing and holding them."""
        size = sum(size for size, _ in self.stamps)
        return size + 25 * min(size, BLOCK_BYTES)

    def load(self) -> "Sps":
        with _PARSING:
            return _load(self)


@dataclass(frozen=True)
class _Stations:
    keys: np.ndarray  # sorted
    values: np.ndarray  # (n + 1, 4) x, y, static, killed; the last row is for a station that is not listed

    def find(self, keys: np.ndarray) -> np.ndarray:
        """The row of each key, or -1."""
        rows = np.searchsorted(self.keys, keys).clip(max=len(self.keys) - 1)
        return np.where(self.keys[rows] == keys, rows, -1)

    @cached_property
    def pitch(self) -> int:
        """The step of point number, in hundredths, of which all steps along a line are multiples."""
        steps = np.diff(self.keys)
        return max(int(np.gcd.reduce(steps[steps < _POINTS // 2])), 1)


@dataclass(frozen=True)
class Sps:
    """Stations, and relations sorted by `_relation_keys`. A relation is a run of channels."""

    name: str
    sources: _Stations
    receivers: _Stations
    relations: dict[str, np.ndarray]
    steps: list[int]  # the channel increments that occur
    stated: set[str]  # units of length
    crs: str | None  # the coordinate system, in the words of the header records

    @property
    def units(self) -> str | None:
        if self.stated not in (set(), {"m"}, {"ft"}):
            raise DmopipeError(
                f"--sps {self.name}: the H20 and H201 records give {' and '.join(sorted(self.stated))}. "
                "Say whether the coordinates are metres or feet, with --units m or --units ft."
            )
        return min(self.stated, default=None)

    def locate(self, record: np.ndarray, channel: np.ndarray) -> tuple[np.ndarray, ...]:
        """Sources (n, 2), receivers (n, 2), the sum of their statics, and whether either is killed.

        Positions are NaN where there is no match.
        """
        record, channel = record.astype(np.int64), channel.astype(np.int64)
        # The channels that an increment skips are further components of the same receiver,
        # unless they have a relation of their own.
        rows = np.full(len(record), -1)
        for component in range(max(self.steps)):
            for increment in (step for step in self.steps if step > component):
                found = _find_relation(self.relations, record, channel - component, increment)
                rows = np.where(rows < 0, found, rows)
        relation = {name: column[rows] for name, column in self.relations.items()}
        related, place = rows >= 0, (channel - relation["key"] % _CHANNELS) // relation["step"]

        # Channels take the listed stations in turn. If some are not listed, they take even steps instead.
        first, last = (self.receivers.find(relation[end]) for end in ("from", "to"))
        all_listed = (first >= 0) & (last >= 0) & (np.abs(last - first) == relation["gaps"])
        step = (relation["to"] - relation["from"]) / np.maximum(relation["gaps"], 1)
        evenly = self.receivers.find(relation["from"] + np.rint(step * place * related).astype(np.int64))
        # Steps that fall between stations mean a wrong count, and then no channel's place is known.
        related &= all_listed | (step % self.receivers.pitch == 0)
        receiver_rows = np.where(all_listed, first + np.sign(last - first) * place, evenly)

        receiver = self.receivers.values[np.where(related, receiver_rows, -1)]
        source = self.sources.values[np.where(related, self.sources.find(relation["source"]), -1)]
        killed = (source[:, 3] == 1) | (receiver[:, 3] == 1)
        return source[:, :2], receiver[:, :2], np.nan_to_num(source[:, 2] + receiver[:, 2]), killed


def _relation_keys(record: np.ndarray, channel: np.ndarray, step: np.ndarray | int) -> np.ndarray:
    """Sorts by record, then by series of channels (1, 4, 7 apart from 2, 5, 8), then by channel."""
    return (record * _SERIES + 10 * step + channel % step) * _CHANNELS + channel


def _find_relation(
    relations: dict[str, np.ndarray], record: np.ndarray, channel: np.ndarray, step: int
) -> np.ndarray:
    """The row of the relation of this increment that names each channel, or -1."""
    wanted = _relation_keys(record, channel.clip(0, _CHANNELS - 1), step)
    rows = np.searchsorted(relations["key"], wanted, side="right") - 1
    beyond = wanted - relations["key"][rows]
    return np.where((channel >= 0) & (beyond <= relations["gaps"][rows] * step), rows, -1)


@dataclass
class _Table:
    """The numbers of all records of one kind, gathered block by block so that no text is kept."""

    columns: dict[str, tuple[np.dtype, bytearray]] = field(default_factory=dict)  # these grow without a copy
    places: list[tuple[str, np.ndarray]] = field(default_factory=list)  # file and line numbers

    def add(self, group: Records, columns: dict[str, np.ndarray]) -> None:
        self.places.append((group.name, group.line_numbers))
        for name, column in columns.items():
            self.columns.setdefault(name, (column.dtype, bytearray()))[1].extend(column.tobytes())

    def take(self, name: str) -> np.ndarray:
        dtype, data = self.columns.pop(name)
        return np.frombuffer(data, dtype)

    def where(self, row: int) -> str:
        ends = np.cumsum([len(numbers) for _, numbers in self.places])
        block = int(ends.searchsorted(row, "right"))
        name, numbers = self.places[block]
        return f"{name} line {numbers[row - ends[block]]}"


@lru_cache(maxsize=1)
def _load(files: SpsFiles) -> Sps:
    """Records are known by their first letter, so the files may come in any order, split or joined."""
    tables = {kind: _Table() for kind in _KINDS}
    lines: dict[str, int] = {}
    headers: list[str] = []
    for file, stamp in zip(map(File, files.urls), files.stamps, strict=True):
        for found in read_records(file):
            if isinstance(found, Records):
                if found.kind != "X":  # a point without a number is a landmark, which no relation can name
                    found = found.without(found.holds("point", ""))
                columns = _relation_columns if found.kind == "X" else _station_columns
                tables[found.kind].add(found, columns(found, lines))
            else:
                headers.append(found)
        if file.stamp() != stamp:
            raise DmopipeError(f"{file} changed while the job ran. Run it again with --overwrite.")
    for kind, word in _KINDS.items():
        if not any(len(numbers) for _, numbers in tables[kind].places):
            raise DmopipeError(
                f"--sps {files}: no {word} ({kind}) records. Give --sps for each of S, R and X."
            )
    sources, receivers = _stations(tables["S"]), _stations(tables["R"])
    return Sps(
        str(files), sources, receivers, *_relations(tables["X"]), stated_units(headers), stated_crs(headers)
    )


def _station_keys(group: Records, lines: dict[str, int], line: str, point: str, index: str) -> np.ndarray:
    names, which = group.names(line)
    numbers = np.array([lines.setdefault(name, len(lines)) for name in names], np.int64)[which]
    hundredths = np.rint(group.numbers(point, limit=1e8) * 100).astype(np.int64)
    version = group.numbers(index, blank=1).astype(np.int64).clip(1)
    return (numbers * 10 + version) * _POINTS + _POINTS // 2 + hundredths


def _station_columns(group: Records, lines: dict[str, int]) -> dict[str, np.ndarray]:
    x, y = (group.numbers(name, blank=np.nan) for name in ("easting", "northing"))
    return {
        "key": _station_keys(group, lines, "line", "point", "index"),
        "values": np.c_[x, y, group.numbers("static", blank=0) / 1000, group.holds("code", "KL")],
    }


def _relation_columns(group: Records, lines: dict[str, int]) -> dict[str, np.ndarray]:
    record = group.numbers("record").astype(np.int64)
    first, last = (group.numbers(end, limit=_CHANNELS).astype(np.int32) for end in ("channel", "to channel"))
    step = group.numbers("channel step", blank=1).astype(np.int8).clip(1)
    ends = [
        _station_keys(group, lines, "receiver line", end, "receiver index")
        for end in ("receiver", "to receiver")
    ]
    return {
        "key": _relation_keys(record, np.minimum(first, last), step),
        "step": step,
        "gaps": np.abs(last - first) // step,
        "source": _station_keys(group, lines, "line", "point", "index"),
        "from": np.where(first <= last, *ends),
        "to": np.where(first <= last, *ends[::-1]),
    }


def _stations(table: _Table) -> _Stations:
    keys, values = table.take("key"), table.take("values").reshape(-1, 4)
    xy = values[:, :2]
    if np.median(np.nan_to_num(np.hypot(*xy.T))) > 50_000:
        xy[~xy.any(axis=1)] = np.nan  # among map coordinates, (0, 0) means not surveyed
    order = np.argsort(keys, kind="stable")
    is_first = np.r_[True, np.diff(keys[order]) != 0]
    first, again = order[is_first], order[~is_first]
    before = first[np.searchsorted(keys[first], keys[again])]
    for row in np.flatnonzero(np.abs(xy[again] - xy[before]).max(axis=1) > 0.5)[:1]:
        raise DmopipeError(
            f"{table.where(again[row])} moves the station of {table.where(before[row])}. "
            "Remove one, or give it another point index."
        )
    values[before[values[again, 3] == 1], 3] = 1
    values = values[np.r_[first, 0]]
    values[-1] = np.nan
    return _Stations(keys[first], values)


def _relations(table: _Table) -> tuple[dict[str, np.ndarray], list[int]]:
    key = table.take("key")
    order = np.argsort(key, kind="stable")
    key = key[order]
    columns = {"key": key} | {name: table.take(name)[order] for name in list(table.columns)}
    overlaps = np.diff(key) <= (columns["gaps"] * columns["step"])[:-1]
    repeated = np.all([column[1:] == column[:-1] for column in columns.values()], axis=0)
    clashes = [(row + 1, row) for row in np.flatnonzero(overlaps & ~repeated)[:1]]
    steps = np.unique(columns["step"]).tolist()
    for step in steps:
        others = np.flatnonzero(columns["step"] != step)
        found = _find_relation(columns, key[others] // (_SERIES * _CHANNELS), key[others] % _CHANNELS, step)
        clashes += [(others[at], found[at]) for at in np.flatnonzero(found >= 0)[:1]]
    for row, other in clashes:
        raise DmopipeError(
            f"{table.where(order[row])} and {table.where(order[other])} relate overlapping channels of "
            f"record {key[row] // (_SERIES * _CHANNELS)}. "
            "Remove one, or renumber records that share a number."
        )
    return columns, steps
