"""Shell Processing Support files, revisions 0 and 2.1: positions for a field record and channel."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.formats.sps_records import Records, read_records
from dmopipe.store.files import File
from dmopipe.store.urls import Location

MAX_BYTES = 500_000_000  # of all the files together: about six million records
_KINDS = {"S": "source", "R": "receiver", "X": "relation"}
# A station is one integer, so that stations sort by line, then index, then point.
_POINTS = 1 << 36  # hundredths of a point number, either side of zero
_CHANNELS = 1 << 20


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

    def load(self) -> "Sps":
        return _load(self)


@dataclass(frozen=True)
class _Stations:
    keys: np.ndarray  # sorted
    values: np.ndarray  # (n + 1, 3) x, y, static; the last row is for a station that is not listed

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
    """Stations, and relations sorted by record and first channel. A relation is a run of channels."""

    sources: _Stations
    receivers: _Stations
    relations: dict[str, np.ndarray]
    units: str | None

    def locate(self, record: np.ndarray, channel: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Sources (n, 2), receivers (n, 2) and the sum of their statics. NaN where there is no match."""
        record, channel = record.astype(np.int64), channel.astype(np.int64)
        wanted = record * _CHANNELS + channel.clip(0, _CHANNELS - 1)
        rows = (np.searchsorted(self.relations["key"], wanted, side="right") - 1).clip(0)
        relation = {name: column[rows] for name, column in self.relations.items()}
        place, between = np.divmod(channel - relation["channel"], relation["step"])
        related = (relation["record"] == record) & (between == 0) & (place >= 0) & (place <= relation["gaps"])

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
        return source[:, :2], receiver[:, :2], np.nan_to_num(source[:, 2] + receiver[:, 2])


@lru_cache(maxsize=1)
def _load(files: SpsFiles) -> Sps:
    """Records are known by their first letter, so the files may come in any order, split or joined."""
    records: dict[str, list[Records]] = {kind: [] for kind in _KINDS}
    units = None
    for file, stamp in zip(map(File, files.urls), files.stamps, strict=True):
        comments, found = read_records(file.read(), str(file))
        if file.stamp() != stamp:
            raise DmopipeError(f"{file} changed while the job ran. Run it again with --overwrite.")
        if stated := re.search(r"^H20[0 ].*?\b(met(?:er|re)|feet|foot|ft\b)", comments, re.I | re.M):
            units = "m" if stated[1].lower().startswith("m") else "ft"
        for group in found:
            records[group.kind].append(group)
    for kind, word in _KINDS.items():
        if not records[kind]:
            raise DmopipeError(
                f"--sps {files}: no {word} ({kind}) records. Give --sps for each of S, R and X."
            )
    lines: dict[str, int] = {}
    sources, receivers = _stations(records["S"], lines), _stations(records["R"], lines)
    return Sps(sources, receivers, _relations(records["X"], lines), units)


def _station_keys(group: Records, lines: dict[str, int], line: str, point: str, index: str) -> np.ndarray:
    names, which = group.names(line)
    numbers = np.array([lines.setdefault(name, len(lines)) for name in names], np.int64)[which]
    hundredths = np.rint(group.numbers(point, limit=1e8) * 100).astype(np.int64)
    version = group.numbers(index, blank=1).astype(np.int64).clip(1)
    return (numbers * 10 + version) * _POINTS + _POINTS // 2 + hundredths


def _stations(groups: list[Records], lines: dict[str, int]) -> _Stations:
    def columns(group: Records) -> np.ndarray:
        x, y = (group.numbers(name, blank=np.nan) for name in ("easting", "northing"))
        unsurveyed = np.where((x == 0) & (y == 0) & (np.median(np.hypot(x, y)) > 50_000), np.nan, 0)
        return np.c_[x + unsurveyed, y + unsurveyed, group.numbers("static", blank=0) / 1000]

    keys = np.concatenate([_station_keys(group, lines, "line", "point", "index") for group in groups])
    values = np.concatenate([columns(group) for group in groups])
    unique, first, which = np.unique(keys, return_index=True, return_inverse=True)
    for row in np.flatnonzero(np.abs(values[:, :2] - values[first[which], :2]).max(axis=1) > 0.5)[:1]:
        raise DmopipeError(
            f"{_where(groups, row)} moves the station of {_where(groups, first[which[row]])}. "
            "Remove one, or give it another point index."
        )
    return _Stations(unique, np.vstack([values[first], np.full(3, np.nan)]))


def _relations(groups: list[Records], lines: dict[str, int]) -> dict[str, np.ndarray]:
    def columns(group: Records) -> dict[str, np.ndarray]:
        record, first, last = (
            group.numbers(name).astype(np.int64) for name in ("record", "channel", "to channel")
        )
        step = group.numbers("channel step", blank=1).astype(np.int64).clip(1)
        ends = [
            _station_keys(group, lines, "receiver line", end, "receiver index")
            for end in ("receiver", "to receiver")
        ]
        return {
            "key": record * _CHANNELS + np.minimum(first, last),
            "record": record,
            "channel": np.minimum(first, last),
            "step": step,
            "gaps": np.abs(last - first) // step,
            "source": _station_keys(group, lines, "line", "point", "index"),
            "from": np.where(first <= last, *ends),
            "to": np.where(first <= last, *ends[::-1]),
        }

    parts = [columns(group) for group in groups]
    table = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    order = np.argsort(table["key"], kind="stable")
    table = {name: column[order] for name, column in table.items()}
    repeated = np.all([column[1:] == column[:-1] for column in table.values()], axis=0)
    last_key = table["key"] + table["gaps"] * table["step"]
    for row in np.flatnonzero((table["key"][1:] <= last_key[:-1]) & ~repeated)[:1]:
        raise DmopipeError(
            f"{_where(groups, order[row + 1])} and {_where(groups, order[row])} relate overlapping channels "
            f"of record {table['record'][row]}. Remove one, or renumber records that share a number."
        )
    return table


def _where(groups: list[Records], row: int) -> str:
    for group in groups:
        if row < len(group):
            break
        row -= len(group)
    return group.where(row)
