"""Units of a velocity table that are not stated, told from the size of its numbers.

Each function returns a unit, or raises Doubt where the numbers allow several or none.
"""

import numpy as np

from dmopipe.formats.tables.velocity_columns import LENGTHS, SPEEDS, TIMES

SLOWEST, FASTEST = 50.0, 30_000.0  # m/s; as wide as a linear gradient tabulated far below the survey
_LONGEST = 100.0  # s
_SMALL = 30.0  # seconds and kilometres stay below this; milliseconds, metres and feet go above it
_TOO_FAST_FOR_ROCK = 7000.0  # m/s


class Doubt(Exception):
    """The value in `row` makes no sense. The text is the remedy."""

    def __init__(self, row: int | np.integer, remedy: str) -> None:
        super().__init__(remedy)
        self.row = int(row)


def time_unit(values: np.ndarray, stated: str | None) -> str:
    _refuse_negative(values, "times")
    last = values.max()
    if not stated and _SMALL < last < _LONGEST:
        raise Doubt(
            values.argmax(), 'that may be seconds or milliseconds, so write "time (s)" or "time (ms)"'
        )
    unit = stated or ("s" if last <= _SMALL else "ms")
    if last * TIMES[unit] > _LONGEST:
        raise Doubt(values.argmax(), f"in {unit} that is past {_LONGEST:g} s, so check it and its unit")
    if unit == "ms" and 0 < last < 10:
        raise Doubt(values.argmax(), "that is too early for a last time in ms, so check the unit")
    early = values[values < 10]
    if not stated and unit == "ms" and (early != np.rint(early)).any():
        raise Doubt(values.argmax(), "other rows look like seconds, so use one unit or state it")
    return unit


def depth_unit(values: np.ndarray, stated: str | None, length: str) -> str:
    _refuse_negative(values, "depths")
    last = values.max()
    if not stated and 0 < last <= _SMALL and length == "ft":
        raise Doubt(values.argmax(), 'state the unit, as in "depth (kft)"')
    unit = stated or ("km" if 0 < last <= _SMALL else length)
    if last * LENGTHS[unit] > 2e5:
        raise Doubt(values.argmax(), f"in {unit} that is below 200 km, so check it and its unit")
    return unit


def speed_unit(values: np.ndarray, stated: str | None, length: str, *, rms: bool) -> str:
    if (values <= 0).any():
        raise Doubt(values.argmin(), "give a positive velocity")
    unit = stated or f"{length}/s"
    if not stated and np.median(values) <= _SMALL:
        if length == "ft":
            raise Doubt(0, "that is too slow for ft/s, so state the unit: km/s or kft/s")
        unit = "km/s"
    speeds = values * SPEEDS[unit]
    if (wrong := (speeds < SLOWEST) | (speeds > FASTEST)).any():
        least, most = SLOWEST / SPEEDS[unit], FASTEST / SPEEDS[unit]
        raise Doubt(wrong.argmax(), f"give a velocity from {least:.3g} to {most:,.0f} {unit}")
    if not stated and length == "m" and (np.median(speeds) if rms else speeds.min()) > _TOO_FAST_FOR_ROCK:
        raise Doubt(
            speeds.argmax(),
            f"that is very fast for {unit} and may be in feet, so state the unit, "
            "as in vrms_ft_s, in the header or with --velocity-columns; "
            "if the survey is in feet too, ingest it again with --units ft",
        )
    return unit


def _refuse_negative(values: np.ndarray, what: str) -> None:
    if values.min() < 0:
        raise Doubt(values.argmin(), f"give {what} from 0 down, measured from the survey's datum")
