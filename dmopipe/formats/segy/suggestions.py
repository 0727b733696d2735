"""Guesses at where a file keeps its positions, when they are not at the standard bytes."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from dmopipe.formats.segy.headers import MOVABLE, POSITIONS, TRACE_HEADER_BYTES, Field, scaled
from dmopipe.formats.segy.positions import MAX_OFFSET

_MOST_TRACES = 1000
_MOST_PAIRS = 40


@dataclass(frozen=True)
class _Pair:
    """Two neighbouring words that could be an x and a y."""

    x: Field
    y: Field
    values: np.ndarray  # (n, 2), unscaled

    @property
    def changes(self) -> int:
        return int(np.diff(self.values, axis=0).any(axis=1).sum())


def suggest_headers(headers: np.ndarray, order: str) -> list[str]:
    """Up to three values for `--headers`, the likeliest first, from a sample of trace headers.

    Two pairs of words qualify if the distance between them is the offset header; or, where that is
    empty, if both are as large as map coordinates and always lie within an offset of each other.
    """
    headers = headers[:: len(headers) // _MOST_TRACES + 1]
    stated = np.abs(MOVABLE["offset"].read(headers, order))
    scalar = MOVABLE["scalar"].read(headers, order)
    ranked = []
    for first, second in combinations(_pairs(headers, order)[:_MOST_PAIRS], 2):
        if abs(first.x.byte - second.x.byte) <= first.y.last - first.x.byte or first.x.type != second.x.type:
            continue
        # Sources change less often than receivers in field order; in any other order it does not matter.
        source, receiver = sorted((first, second), key=lambda pair: pair.changes)
        fields = zip(POSITIONS, (source.x, source.y, receiver.x, receiver.y), strict=True)
        kind = "" if first.x.type == "int32" else f":{first.x.type}"
        entries = [f"{name}={field.byte}{kind}" for name, field in fields]
        for scalars, more in ((scalar, []), (0 * scalar, ["scalar=none"])):
            ends = [scaled(pair.values, scalars[:, None]) for pair in (source, receiver)]
            if (misfit := _misfit(ends[0], ends[1], stated)) is not None:
                ranked.append((round(misfit, 2), ",".join(entries + more)))
                break
    return [entry for _, entry in sorted(ranked, key=lambda found: found[0])[:3]]


def _pairs(headers: np.ndarray, order: str) -> list[_Pair]:
    pairs = []
    # A map coordinate held as a float reads as an integer above 2^30.
    for kind in ("int32", "ieee", "ibm", "ieee64"):
        width = Field(1, kind).last
        for byte in range(1, min(headers.shape[1], 3 * TRACE_HEADER_BYTES) - 2 * width + 2, 4):
            x, y = Field(byte, kind), Field(byte + width, kind)
            values = np.c_[x.read(headers, order), y.read(headers, order)]
            size = np.abs(values)
            if (size < 2**30).all() and (np.median(size, axis=0) >= 10).all():
                pairs.append(_Pair(x, y, values))
    return pairs


def _misfit(source: np.ndarray, receiver: np.ndarray, stated: np.ndarray) -> float | None:
    """How unlike a source and a receiver these are; None if they cannot be."""
    distance = np.hypot(*(receiver - source).T)
    if len(np.unique(stated)) > 1:
        error = float(np.median(np.abs(distance - stated) / (stated + 100)))
        return error if error < 0.02 else None
    on_map = np.abs(np.median(source, axis=0)).max() > 2 * MAX_OFFSET
    if on_map and 10 < np.percentile(distance, 95) < MAX_OFFSET and distance.std() > 1:
        # A midpoint is nearer to each end than the other end is.
        return -float(np.log(np.median(distance) + 1))
    return None
