"""What one file's samples and doubtful header words mean, judging by a few of its own traces."""

from dataclasses import dataclass

import numpy as np

from dmopipe.formats.segy.headers import MAX_WEIGHTING, TRACE, Field, HeaderMap, valid_time_scalar
from dmopipe.formats.segy.layout import Layout
from dmopipe.formats.segy.samples import apparent_format
from dmopipe.storage.files import File

_SPOT_TRACES = 32
_SPOT_BYTES = 1 << 17
_TIMES = ("delay", "source_static", "receiver_static", "source_uphole")


@dataclass(frozen=True)
class Habits:
    """Judged for each file alone, so that junk in one cannot change how another is read."""

    weighting: Field | None  # the word N, if samples are to be multiplied by 2^-N
    time_scalar: str | None  # "used" or "ignored"; None if the word is blank


def some_records(file: File, layout: Layout) -> np.ndarray:
    """The bytes of a few traces from the start, the middle and the end, a row each."""
    count = min(_SPOT_TRACES, _SPOT_BYTES // layout.stride + 1, layout.traces)
    firsts = sorted({0, (layout.traces - count) // 2, layout.traces - count})
    starts = [layout.start + first * layout.stride for first in firsts]
    data = b"".join(file.read(start, start + count * layout.stride) for start in starts)
    return np.frombuffer(data, np.uint8, len(data) // layout.stride * layout.stride).reshape(
        -1, layout.stride
    )


def format_doubts(records: np.ndarray, layout: Layout, name: str) -> list[str]:
    """A note, if the samples do not look like the format in which they are read."""
    seen = apparent_format(records[:, layout.header_bytes :], layout.order, layout.format)
    if seen == layout.format or layout.is_su:
        return []
    return [
        f"{name} is read as {layout.format.name.upper()}, but its samples look like {seen.name.upper()}. "
        f"Give --sample-format {seen.name}, or auto if the files differ."
    ]


def find_habits(
    records: np.ndarray, layout: Layout, revision: str, moved: HeaderMap, name: str, notes: list[str]
) -> Habits:
    """`moved` is what the user has said, which always holds. Doubts are added to `notes`."""
    words = {key: TRACE[key].read(records, layout.order) for key in ("weighting", "time_scalar", *_TIMES)}
    if "weighting" in moved:
        weighting = moved["weighting"] if isinstance(moved["weighting"], Field) else None
    else:
        weighting = _weighting(words["weighting"], layout, name, notes)

    scalar, field = words["time_scalar"], TRACE["time_scalar"]
    valid = valid_time_scalar(scalar)
    if "time_scalar" in moved:
        used = moved["time_scalar"] == field
    else:
        used = revision != "0" and bool((valid == scalar).all())
        matters = (np.abs(valid) > 1) & np.any([words[key] for key in _TIMES], axis=0)
        if not used and not layout.is_su and matters.any():
            cause = "revision 0 leaves them free" if revision == "0" else "some are no power of ten"
            notes.append(
                f"{name}: bytes {field} hold {valid[matters][0]:.0f}, which is not taken as a time scalar, "
                f"since {cause}. If it scales delays and statics, give --headers time_scalar={field.byte}."
            )
    if used:
        return Habits(weighting, "used" if (np.abs(valid) > 1).any() else None)
    return Habits(weighting, "ignored" if scalar.any() else None)


def _weighting(powers: np.ndarray, layout: Layout, name: str, notes: list[str]) -> Field | None:
    """Integers are weighted. Floats are not, since programs that convert them leave the word behind."""
    field = TRACE["weighting"]
    plausible = np.abs(powers) <= MAX_WEIGHTING
    if layout.format.is_integer and plausible.mean() > 0.9:
        if powers.any():
            notes.append(
                f"{name}: samples are multiplied by the weighting factor at bytes {field}. "
                "If those hold something else, give --headers weighting=none."
            )
        return field
    if layout.format.is_integer:
        notes.append(
            f"{name}: bytes {field} hold {powers[~plausible][0]:.0f}, which is no weighting factor, so none "
            "is applied. If it is at other bytes, give --headers weighting=BYTE."
        )
    elif not layout.is_su and powers.any() and plausible.all():
        notes.append(
            f"{name}: the weighting factor at bytes {field} is not applied to {layout.format.name} samples. "
            f"If they still need it, give --headers weighting={field.byte}."
        )
    return None
