"""Writing SEG-Y: revision 1, big-endian, IEEE samples; revision 2 where the sampling needs it."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.formats.segy.headers import (
    BINARY,
    FILE_HEADER_BYTES,
    POSITIONS,
    REVISION,
    TEXT_BYTES,
    TRACE,
    TRACE_HEADER_BYTES,
    TYPES,
    UNIT_CODES,
)
from dmopipe.formats.segy.samples import IEEE
from dmopipe.geometry.sampling import Sampling
from dmopipe.storage.files import File, as_bytes
from dmopipe.storage.urls import Location

Columns = Mapping[str, np.ndarray | float]  # by their names in headers.TRACE; coordinates in map units

AS_RECORDED, CDP_GATHERS, STACKED = 1, 2, 4  # SEG-Y's sorting codes
TEXT_WIDTH = 76  # after each card's number
_COORDINATES = (*POSITIONS, "cdp_x", "cdp_y")


def file_header(
    sampling: Sampling, units: str, text: Sequence[str], sorting: int = AS_RECORDED, ensemble: int = 0
) -> bytes:
    """The EBCDIC text header, from at most 38 lines, and the binary header."""
    microseconds, samples = short_sampling(sampling)
    needs_revision_2 = is_rounded(sampling) or not samples
    lines = [*text[:38], *[""] * (38 - len(text))]
    lines += ["SEG-Y_REV2.0" if needs_revision_2 else "SEG Y REV1", "END TEXTUAL HEADER"]
    cards = "".join(f"C{number:2d} {line[:TEXT_WIDTH]:{TEXT_WIDTH}}" for number, line in enumerate(lines, 1))
    printable = "".join(letter if " " <= letter <= "~" else "?" for letter in cards)

    header = np.zeros((1, FILE_HEADER_BYTES), np.uint8)
    header[0, :TEXT_BYTES] = np.frombuffer(printable.encode("cp037"), np.uint8)
    header[0, REVISION] = (2 if needs_revision_2 else 1, 0)
    values: dict[str, float] = {
        "interval": microseconds,
        "samples": samples,
        "format": IEEE.code,
        "ensemble_traces": min(ensemble, 32767),
        "ensemble_fold": min(ensemble, 32767),
        "sorting": sorting,
        "units": UNIT_CODES[units],
        "fixed_length": 1,
    }
    if needs_revision_2:
        values |= {"long_samples": sampling.count, "long_interval": sampling.interval * 1e6}
        values["byte_order"] = 0x01020304
    for name, value in values.items():
        BINARY[name].write(header, ">", value)
    return header.tobytes()


def trace_records(
    columns: Columns, samples: np.ndarray, sampling: Sampling, first: int = 0, extent: float | None = None
) -> np.ndarray:
    """Bytes of traces, the first being number `first` of its file, counted from 0.

    `extent` bounds the size of the coordinates and so fixes their scalar. By default they decide.
    """
    coordinates = {name: np.asarray(columns[name], float) for name in _COORDINATES if name in columns}
    if extent is None:
        extent = max((float(np.abs(values).max(initial=0)) for values in coordinates.values()), default=0)
    divisor = next((divisor for divisor in (100, 10) if extent * divisor < 2**31 - 1), 1)
    microseconds, count = short_sampling(sampling)
    delay, time_scalar = _delay(sampling.start)
    sequence = (first + np.arange(len(samples))) % (2**31 - 1) + 1
    values: dict[str, np.ndarray | float] = {
        "line_sequence": sequence,
        "file_sequence": sequence,
        "trace_id": 1,
        "scalar": -divisor,
        "coordinate_units": 1,
        "delay": delay,
        "time_scalar": time_scalar,
        "samples": count,
        "interval": microseconds,
        **columns,
        **{name: position * divisor for name, position in coordinates.items()},
    }
    records = np.zeros((len(samples), TRACE_HEADER_BYTES + IEEE.width * sampling.count), np.uint8)
    for name, value in values.items():
        TRACE[name].write(records, ">", _whole(name, value))
    records[:, TRACE_HEADER_BYTES:].view(">f4")[:] = samples
    return records


def write_segy(
    url: Location,
    batches: Iterable[tuple[Columns, np.ndarray]],
    sampling: Sampling,
    *,
    text: Sequence[str] = (),
) -> None:
    """Write batches of (header columns, samples), in metres. The file appears only once it is whole."""
    file = File(url)
    file.remove_drafts()
    with file.writing() as stream:
        stream.write(file_header(sampling, "m", text))
        written = 0
        for columns, samples in batches:
            stream.write(as_bytes(trace_records(columns, samples, sampling, written)))
            written += len(samples)


def short_sampling(sampling: Sampling) -> tuple[int, int]:
    """For the two-byte fields: the nearest microseconds, and the sample count, or 0 if that is too large."""
    microseconds = min(max(round(sampling.interval * 1e6), 1), 32767)
    return microseconds, sampling.count * (sampling.count <= 65535)


def is_rounded(sampling: Sampling) -> bool:
    """Whether only revision 2's long field holds the exact sample interval."""
    return abs(short_sampling(sampling)[0] - sampling.interval * 1e6) >= 1e-6


def _delay(start: float) -> tuple[int, int]:
    """The first sample's time as milliseconds and the plainest scalar that holds it exactly."""
    for scalar in (1, -10, -100, -1000, -10000, 10, 100):
        value = start * 1000 * (-scalar if scalar < 0 else 1 / scalar)
        if abs(value) <= 32767 and abs(value - round(value)) < 1e-6:
            return round(value), scalar
    raise DmopipeError(f"SEG-Y cannot hold a first sample at {start} s. Use a whole number of milliseconds.")


def _whole(name: str, value: np.ndarray | float) -> np.ndarray:
    rounded = np.rint(np.asarray(value, float))
    limits = np.iinfo(TYPES[TRACE[name].type])
    fits = (rounded >= limits.min) & (rounded <= limits.max)
    if not fits.all():
        found = rounded[~fits].flat[0]
        raise DmopipeError(
            f"SEG-Y cannot hold {name} {found:.0f} in bytes {TRACE[name]}. Use smaller numbers."
        )
    return rounded
