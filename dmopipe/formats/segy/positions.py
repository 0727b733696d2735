"""What trace headers mean: where each trace lies, when it starts, and whether it is used."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from dmopipe.formats.segy.headers import (
    EXTENSION,
    EXTENSION_NAME,
    MOVABLE,
    POSITIONS,
    HeaderMap,
    scaled,
    valid_time_scalar,
)
from dmopipe.formats.sps.relations import SpsFiles
from dmopipe.geometry.records import GEOMETRY, Status, bad_samples, offsets

MAX_COORDINATE = 1e12  # beyond this a value is junk, and sums of squares could overflow
MAX_OFFSET = 50_000.0

_DEAD_IDS = (2, 3)
# Time breaks, sweeps, signatures, vibrator signals and the like, the horizontal components,
# and from 22 on what is not seismic in time: tables, depth, gravity, electromagnetics and rotation.
_AUXILIARY_IDS = (-1, *range(4, 11), 13, 14, *range(16, 42))
_EXTENSION_NAMES = ("SEG00001".encode("ascii"), "SEG00001".encode("cp037"))
_ENDS = ("source", "receiver")


@dataclass(frozen=True)
class Conventions:
    """How one survey's headers are read. Cheap to pickle.

    A zero coordinate is usually one that nobody filled in, but in local coordinates a station may
    stand at (0, 0). The last three fields settle which; `learn` finds them from a sample of traces.
    """

    moved: HeaderMap
    start_time: float | None = None
    cdp_spacing: float | None = None
    sps: SpsFiles | None = None
    ends_at_origin: tuple[str, ...] = ()  # which of source and receiver may lie there
    has_zero_offsets: bool = False
    offsets_agree: bool = False  # the offset header follows the coordinates, so it can vouch for them

    def values(self, headers: np.ndarray, order: str, *, time_scalar: bool) -> dict[str, np.ndarray]:
        """Every movable field of some traces, with its scalar applied and times in seconds."""
        fields = {**MOVABLE, **({} if time_scalar else {"time_scalar": None}), **self.moved}
        found = {}
        for name, field in fields.items():
            numbers = field.read(headers, order) if field else np.zeros(len(headers))
            junk = np.nan if name in POSITIONS else 0
            found[name] = np.where(np.abs(numbers) < MAX_COORDINATE, numbers, junk)
        for name in ("delay", "source_static", "receiver_static", "applied_static"):
            found[name] = scaled(found[name], valid_time_scalar(found["time_scalar"])) / 1000
        for name in POSITIONS:
            found[name] = scaled(found[name], found["scalar"])
            if name not in self.moved and _has_extension(headers):
                precise = EXTENSION[name].read(headers, order)
                is_given = (precise != 0) & (np.abs(precise) < MAX_COORDINATE)
                found[name] = np.where(is_given, precise, found[name])
        return found

    def geometry(self, values: dict[str, np.ndarray], samples: np.ndarray) -> np.ndarray:
        """GEOMETRY rows for traces with these header values and samples."""
        rows = _as_recorded(values)
        if self.start_time is not None:
            rows["start"] = self.start_time
        unmatched = unplaced = killed = np.zeros(len(rows), bool)
        if self.sps:
            source, receiver, static, killed = self.sps.load().locate(values["record"], values["channel"])
            rows["source"], rows["receiver"] = source, receiver
            unmatched = np.isnan(offsets(rows))
            from_sps = (values["source_static"] == 0) & (values["receiver_static"] == 0)
            rows["static"][from_sps] = _unapplied(static, values["applied_static"])[from_sps]
        elif self.cdp_spacing:
            for end, side in zip(_ENDS, (-0.5, 0.5), strict=True):
                along = values["cdp"] * self.cdp_spacing + side * values["offset"]
                rows[end] = np.c_[along, np.zeros(len(rows))]
            unplaced = (values["cdp"] == 0) & (values["offset"] == 0) & (not self.has_zero_offsets)
        else:
            unplaced = self._unplaced(rows, values["offset"])
        not_finite, all_zero = bad_samples(samples)
        faults = {
            Status.DEAD: np.isin(values["trace_id"], _DEAD_IDS) | killed,
            Status.AUXILIARY: np.isin(values["trace_id"], _AUXILIARY_IDS),
            Status.NOT_FINITE: not_finite,
            Status.ALL_ZERO: all_zero,
            Status.NOT_IN_SPS: unmatched,
            Status.NO_POSITION: unplaced,
        }
        rows["status"] = np.select(list(faults.values()), list(faults), Status.LIVE)
        return rows

    def learn(self, values: dict[str, np.ndarray]) -> "Conventions":
        """These conventions, completed from the header values of a sample of the survey."""
        if self.cdp_spacing:
            has_zero_offsets = bool(((values["offset"] == 0) & (values["cdp"] != 0)).any())
            return replace(self, has_zero_offsets=has_zero_offsets)
        rows, stated = seismic_rows(values)
        at_origin = {end: ~rows[end].any(axis=1) for end in _ENDS}
        placed = ~(at_origin["source"] | at_origin["receiver"])
        agrees = agree(offsets(rows), stated)
        stations = np.concatenate([rows[end][~at_origin[end]] for end in _ENDS])

        def may_lie_at_origin(end: str) -> bool:
            if most(at_origin[end]):  # a single gather, or a coordinate that is never filled in
                return most(agrees & (stated != 0) & (np.abs(stated) < MAX_OFFSET))
            return _surround_origin(stations)

        return replace(
            self,
            ends_at_origin=tuple(filter(may_lie_at_origin, _ENDS)),
            has_zero_offsets=bool((offsets(rows)[placed] == 0).any()),
            offsets_agree=most(agrees[placed]) and bool(stated[placed].any()),
        )

    def _unplaced(self, rows: np.ndarray, stated: np.ndarray) -> np.ndarray:
        at_origin = {end: ~rows[end].any(axis=1) for end in _ENDS}
        unplaced = np.isnan(offsets(rows))
        for end in _ENDS:
            if end not in self.ends_at_origin:
                unplaced |= at_origin[end]
            elif self.offsets_agree:
                unplaced |= at_origin[end] & ~agree(offsets(rows), stated)
        return unplaced | (at_origin["source"] & at_origin["receiver"] & (not self.has_zero_offsets))


def _as_recorded(values: dict[str, np.ndarray]) -> np.ndarray:
    rows = np.zeros(len(values["cdp"]), GEOMETRY)
    for end in _ENDS:
        rows[end] = np.c_[values[f"{end}_x"], values[f"{end}_y"]]
    rows["start"], rows["cdp"] = values["delay"], values["cdp"]
    rows["static"] = _unapplied(values["source_static"] + values["receiver_static"], values["applied_static"])
    return rows


def _unapplied(static: np.ndarray, applied: np.ndarray) -> np.ndarray:
    """What is left of a trace's source and receiver statics. One without them is left as it is."""
    return np.where(static != 0, static - applied, 0).round(9)


def seismic_rows(values: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """GEOMETRY rows and stated offsets of the traces whose headers can be believed."""
    rows = _as_recorded(values)
    usable = ~np.isin(values["trace_id"], _DEAD_IDS + _AUXILIARY_IDS) & ~np.isnan(offsets(rows))
    return rows[usable], values["offset"][usable]


def agree(distance: np.ndarray, stated: np.ndarray, slack: float = 10) -> np.ndarray:
    return np.abs(distance - np.abs(stated)) <= 0.05 * distance + slack


def most(found: ArrayLike) -> bool:
    return bool(2 * np.sum(found) > np.size(found))


def _surround_origin(stations: np.ndarray) -> bool:
    """Whether (0, 0) lies among the stations or just beyond them. A few strays do not count."""
    if not len(stations):
        return False
    least, greatest = np.percentile(stations, (1, 99), axis=0, method="nearest")
    margin = 0.15 * (greatest - least).max()
    return bool((least <= margin).all() and (greatest >= -margin).all())


def _has_extension(headers: np.ndarray) -> bool:
    names = headers[:, EXTENSION_NAME]
    return names.shape[1] > 0 and any((names == list(name)).all(axis=1).any() for name in _EXTENSION_NAMES)
