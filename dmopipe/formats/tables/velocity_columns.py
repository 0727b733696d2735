"""What the columns of a velocity table are called, and the units they come in."""

import re
import unicodedata
from dataclasses import dataclass

from dmopipe.formats.tables.cells import Vocabulary

FOOT = 0.3048
TIMES = {"s": 1.0, "ms": 1e-3}
LENGTHS = {"m": 1.0, "km": 1e3, "ft": FOOT, "kft": 1e3 * FOOT}
SPEEDS = {f"{length}/s": size for length, size in LENGTHS.items()}

_MARK = r"(no|nr|num|number)?"
_VELOCITY = r"(v|vel|velo|velocity|velocities)"
_TWO_WAY = r"(twoway|2way|zerooffset|nmo|vertical)"
_ROLES = {
    "time": (rf"t|t0|tn|tnmo|twtt?(time)?|{_TWO_WAY}?(travel)?times?", TIMES),
    "depth": (r"z|depths?|tvd", LENGTHS),
    "vrms": (rf"{_VELOCITY}?(rms|nmo|dmo|stack|stacking|stk){_VELOCITY}?", SPEEDS),
    "vint": (rf"vi|vp|{_VELOCITY}(int|interval|inst)|(int|interval|instantaneous){_VELOCITY}", SPEEDS),
    "velocity": (_VELOCITY, SPEEDS),
    "x": (r"(cdp|cmp|bin|utm)?x(coord|coordinate)?|xcdp|east|easting", LENGTHS),
    "y": (r"(cdp|cmp|bin|utm)?y(coord|coordinate)?|ycdp|north|northing", LENGTHS),
    "inline": (rf"(inline|iline|inl|il|line|subline)(3d)?{_MARK}", {}),
    "crossline": (rf"(crossline|xline|xln|crl|xl)(3d)?{_MARK}", {}),
    "cdp": (rf"(cdp|cmp){_MARK}", {}),
}
_SPELLINGS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|milliseconds?",
    "m": "m|met(er|re)s?",
    "km": "km|kilomet(er|re)s?",
    "ft": "f|ft|feet|foot",
    "kft": "kft",
}
_SPELLINGS |= {
    f"{length}/s": f"({_SPELLINGS[length]})((/|per|p)?({_SPELLINGS['s']})|s1)" for length in LENGTHS
}
_SPELLINGS["km/s"] += "|m/ms"
_SPELLINGS["kft/s"] += "|ft/ms"
_BRACKETS = re.compile(r"[(\[{]([^)\]}]*)[)\]}]")


@dataclass(frozen=True)
class Column:
    role: str
    unit: str | None  # a key of TIMES, LENGTHS or SPEEDS; None if none is stated
    understood: bool = True  # False if the brackets hold something else


def column_named(title: str) -> Column | None:
    """The meaning of a title such as "TWT (ms)", "vrms_ft_s" or "In-line no."."""
    bare, inside = _BRACKETS.sub(" ", title), " ".join(_BRACKETS.findall(title))
    words = re.findall(r"[^\W_]+|/", folded(bare))
    for count in range(min(len(words), 5), 0, -1):
        name, rest = "".join(words[:count]), " ".join(words[count:]).removeprefix("in ").removeprefix("/ ")
        for role, (pattern, units) in _ROLES.items():
            if not re.fullmatch(pattern, name) or (rest and not unit_named(rest, units)):
                continue
            kind = column_named(f"v {inside}") if role == "velocity" and inside else None
            if kind and kind.role != role:  # "Velocity (RMS)"
                return Column(kind.role, kind.unit or unit_named(rest, units))
            stated = re.sub(r"\btwt\b", "", folded(rest or inside)).strip()
            unit = unit_named(stated, units)
            return Column(role, unit, bool(unit) or not stated or not units)
    return None


def unit_named(text: str, units: dict[str, float]) -> str | None:
    squeezed = re.sub(r"[^\w/]|_", "", folded(text))
    return next((unit for unit in units if re.fullmatch(_SPELLINGS[unit], squeezed)), None)


def folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold()


def _is_name(title: str) -> bool:
    column = column_named(title)
    return column is not None and column.understood and (bool(_ROLES[column.role][1]) or "(" not in title)


def _is_header(titles: list[str]) -> bool:
    roles = {column.role for column in map(column_named, titles) if column}
    return bool(roles & {"time", "depth"}) and bool(roles & {"vrms", "vint", "velocity"})


VOCABULARY = Vocabulary(
    is_name=_is_name,
    is_unit=lambda text: unit_named(text, TIMES | LENGTHS | SPEEDS) is not None,
    is_header=_is_header,
    example="time,vrms or time,vint or depth,vint",
)
