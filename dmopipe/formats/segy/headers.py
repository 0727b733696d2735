"""Where values sit in SEG-Y's binary and trace headers."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.formats.segy.samples import IBM

TEXT_BYTES = 3200
FILE_HEADER_BYTES = 3600
TRACE_HEADER_BYTES = 240
MAX_WEIGHTING = 64  # a larger power of two is junk: no recorder has such a range of gain
TEXT_ENCODINGS = ("latin-1", "cp037")  # ASCII and EBCDIC
TYPES = {
    "int16": "i2", "uint16": "u2", "int32": "i4", "uint32": "u4", "int64": "i8",
    "ieee": "f4", "ieee64": "f8", "ibm": "u4",
}  # fmt: skip


@dataclass(frozen=True)
class Field:
    """A number in a header. Bytes count from 1, as in the standard."""

    byte: int
    type: str = "int32"

    def __str__(self) -> str:
        return f"{self.byte}-{self.last}"

    @property
    def last(self) -> int:
        return self.byte + np.dtype(TYPES[self.type]).itemsize - 1

    def read(self, headers: np.ndarray, order: str) -> np.ndarray:
        """The value in each row of bytes, as float64."""
        raw = headers[:, self.byte - 1 : self.last]
        if self.type == "ibm":
            values = np.empty((len(raw), 1), np.float32)
            IBM.decode(raw, order, values)
        else:
            values = raw.view(order + TYPES[self.type])
        with np.errstate(invalid="ignore"):  # junk may spell a signalling NaN
            return values[:, 0].astype(float)

    def write(self, headers: np.ndarray, order: str, values: np.ndarray | float) -> None:
        words = np.empty((len(headers), 1), order + TYPES[self.type])
        words[:, 0] = values
        headers[:, self.byte - 1 : self.last] = words.view(np.uint8)


@dataclass(frozen=True)
class Constant:
    """A value that the user gives in place of a field."""

    value: float

    def read(self, headers: np.ndarray, order: str) -> np.ndarray:
        return np.full(len(headers), self.value, float)


BINARY = {
    "ensemble_traces": Field(3213, "int16"),
    "interval": Field(3217, "int16"),
    "samples": Field(3221, "uint16"),
    "format": Field(3225, "int16"),
    "ensemble_fold": Field(3227, "int16"),
    "sorting": Field(3229, "int16"),
    "units": Field(3255, "int16"),
    "long_samples": Field(3269),
    "long_interval": Field(3273, "ieee64"),
    "byte_order": Field(3297),
    "fixed_length": Field(3503, "int16"),
    "extended_texts": Field(3505, "int16"),
    "extra_headers": Field(3507, "uint16"),
    "extra_headers_2_0": Field(3507),  # revision 2.1 gave half of this field to the survey type
    "traces": Field(3513, "int64"),
    "first_trace": Field(3521, "int64"),
    "trailers": Field(3529),
}
REVISION = slice(3500, 3502)
UNIT_CODES = {"m": 1, "ft": 2}

# The fields that a header map may move.
MOVABLE = {
    "record": Field(9),
    "channel": Field(13),
    "cdp": Field(21),
    "trace_id": Field(29, "int16"),
    "offset": Field(37),
    "scalar": Field(71, "int16"),
    "source_x": Field(73),
    "source_y": Field(77),
    "receiver_x": Field(81),
    "receiver_y": Field(85),
    "coordinate_units": Field(89, "int16"),
    "source_static": Field(99, "int16"),
    "receiver_static": Field(101, "int16"),
    "applied_static": Field(103, "int16"),
    "delay": Field(109, "int16"),
    "weighting": Field(169, "int16"),
    "time_scalar": Field(215, "int16"),
}
TRACE = MOVABLE | {
    "line_sequence": Field(1),
    "file_sequence": Field(5),
    "cdp_trace": Field(25),
    "fold": Field(33, "int16"),
    "receiver_elevation": Field(41),
    "source_elevation": Field(45),
    "source_depth": Field(49),
    "receiver_datum": Field(53),
    "source_datum": Field(57),
    "elevation_scalar": Field(69, "int16"),
    "weathering_velocity": Field(91, "int16"),
    "subweathering_velocity": Field(93, "int16"),
    "source_uphole": Field(95, "int16"),
    "receiver_uphole": Field(97, "int16"),
    "samples": Field(115, "uint16"),
    "interval": Field(117, "int16"),
    "cdp_x": Field(181),
    "cdp_y": Field(185),
    "inline": Field(189),
    "crossline": Field(193),
    "azimuth": Field(233),
}
POSITIONS = ("source_x", "source_y", "receiver_x", "receiver_y")

# Revision 2's first extension header, whose values replace the standard ones where they are not zero.
EXTENSION_NAME = slice(472, 480)
EXTENSION = {name: Field(337 + 8 * n, "ieee64") for n, name in enumerate(POSITIONS)}

_SEISMIC_UNIX_NAMES = {
    "fldr": "record", "tracf": "channel", "trid": "trace_id", "scalco": "scalar", "sx": "source_x",
    "sy": "source_y", "gx": "receiver_x", "gy": "receiver_y", "counit": "coordinate_units",
    "sstat": "source_static", "gstat": "receiver_static", "tstat": "applied_static", "delrt": "delay",
    "trwf": "weighting",
}  # fmt: skip

# Runs of (width, count) of the words in a trace header.
_COMMON_WORDS = ((4, 7), (2, 4), (4, 8), (2, 2), (4, 4), (2, 46))
_SEGY_WORDS = (*_COMMON_WORDS, (4, 5), (2, 2), (4, 1), (2, 5), (2, 3), (4, 1), (2, 2), (1, 8))
_SU_WORDS = (*_COMMON_WORDS, (4, 7), (2, 16))

HeaderMap = dict[str, Field | Constant | None]  # None: the file does not hold this value


def parse_header_map(entries: Mapping[str, int | str | None] | str | None) -> HeaderMap:
    """The fields that a user has moved: `{"source_x": 181}` or `"source_x=181:ieee,scalar=none"`."""
    if isinstance(entries, str):
        pairs = (entry.partition("=") for entry in re.split(r"[,;]", entries) if entry.strip())
        entries = {name: place for name, _, place in pairs}
    moved: HeaderMap = {}
    for given, place in (entries or {}).items():
        name = str(given).strip().lower().replace("-", "_")
        name = _SEISMIC_UNIX_NAMES.get(name, name)
        if name not in MOVABLE:
            raise DmopipeError(f"--headers {given}: no such field. The fields are {', '.join(MOVABLE)}.")
        moved[name] = _parse_place(name, str(place).strip().lower())
    return moved


def _parse_place(name: str, place: str) -> Field | Constant | None:
    if place == "none":
        return None
    if name == "scalar" and re.fullmatch(r"[-+]?10{0,7}", place):  # no scalar starts at such a byte
        return Constant(int(place))
    found = re.fullmatch(r"([1-9][0-9]{0,4})\s*(?::\s*(\w+))?", place)
    if not found or found[2] not in (None, *TYPES):
        raise DmopipeError(
            f"--headers {name}={place}: give the first byte, counted from 1, as in {name}=181 or "
            f"{name}=181:int32, or none. The types are {', '.join(TYPES)}."
        )
    return Field(int(found[1]), found[2] or MOVABLE[name].type)


def scaled(values: np.ndarray, scalar: np.ndarray) -> np.ndarray:
    """SEG-Y's rule: a positive scalar multiplies, a negative one divides, and zero does neither."""
    return values * np.maximum(scalar, 1) / np.maximum(-scalar, 1)


def valid_time_scalar(scalar: np.ndarray) -> np.ndarray:
    """Zero where it is no power of ten: revision 0 left these bytes free for other uses."""
    return np.where(np.isin(np.abs(scalar), (1, 10, 100, 1000, 10_000)), scalar, 0)


def weighting_powers(field: Field, headers: np.ndarray, order: str) -> np.ndarray:
    """A column of each trace's N: its samples count in units of 2^-N."""
    powers = field.read(headers, order)
    return np.where(np.abs(powers) <= MAX_WEIGHTING, powers, 0).astype(np.int32)[:, None]


def swap_byte_order(headers: np.ndarray, *, seismic_unix: bool) -> np.ndarray:
    """Trace headers in the other byte order. Extra headers, whose words are not known, stay as they are."""
    columns = np.arange(headers.shape[1])
    start = 0
    for width, count in _SU_WORDS if seismic_unix else _SEGY_WORDS:
        words = columns[start : start + width * count].reshape(count, width)
        words[:] = words[:, ::-1].copy()
        start += width * count
    return headers.take(columns, axis=1)


def text_lines(file_header: bytes) -> list[str]:
    """The lines of the text header, whether ASCII or EBCDIC. Characters that do not print become spaces."""
    readings = (file_header[:TEXT_BYTES].decode(encoding) for encoding in TEXT_ENCODINGS)
    text = max(readings, key=lambda reading: len(re.findall(r"[A-Za-z0-9 ]", reading)))
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return [text[start : start + 80].rstrip() for start in range(0, len(text), 80)]
