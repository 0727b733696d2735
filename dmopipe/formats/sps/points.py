"""What the S and R records of SPS files say about the ground at each station."""

import re
from collections.abc import Sequence

import numpy as np

from dmopipe.formats.sps.headers import stated_units
from dmopipe.formats.sps.records import Records, read_records
from dmopipe.formats.tables.velocity_columns import LENGTHS
from dmopipe.storage.files import File
from dmopipe.storage.urls import Location

Points = dict[str, np.ndarray]  # xy, elevation, depth, datum; static and uphole in seconds; line in the file

_LENGTHS = ("elevation", "depth", "datum")
_TIMES = ("static", "uphole")
_POINT_RECORD = re.compile(r"[SR][^,;\t]{45}[ \d.-]{8}\d[ \d.-]{9}\d[^,;\t]*", re.IGNORECASE)


def is_sps(text: str) -> bool:
    """Whether a text is SPS point records, as against a table with a header."""
    lines = [line for line in text[:100_000].split("\n") if line.strip() and line[0] not in "HhCc#"]
    return bool(lines) and bool(_POINT_RECORD.fullmatch(lines[0]))


def read_points(locations: Sequence[Location], units: str | None) -> tuple[Points, Points]:
    """The sources and the receivers that have a position. A blank field is NaN.

    Lengths are converted to `units` if the files agree on theirs.
    """
    blocks: dict[str, list[np.ndarray]] = {kind: [np.empty((0, 8))] for kind in "SR"}
    headers = []
    for location in locations:
        for found in read_records(File(location)):
            if not isinstance(found, Records):
                headers.append(found)
            elif found.kind in blocks:
                names = ("easting", "northing", *_LENGTHS, *_TIMES)
                columns = [found.numbers(name, blank=np.nan) for name in names]
                blocks[found.kind].append(np.column_stack([*columns, found.line_numbers]))
    stated = stated_units(headers)
    scale = LENGTHS[stated.pop()] / LENGTHS[units] if stated in ({"m"}, {"ft"}) and units else 1.0
    return _points(np.concatenate(blocks["S"]), scale), _points(np.concatenate(blocks["R"]), scale)


def _points(rows: np.ndarray, scale: float) -> Points:
    rows = rows[np.isfinite(rows[:, :2]).all(axis=1)]
    lengths = dict(zip(_LENGTHS, scale * rows[:, 2:5].T, strict=True))
    times = dict(zip(_TIMES, rows[:, 5:7].T / 1000, strict=True))
    return {"xy": scale * rows[:, :2], "line": rows[:, 7].astype(int), **lengths, **times}
