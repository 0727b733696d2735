"""What the columns of a velocity table are called, and the units they come in."""

import re
import unicodedata
from dataclasses import dataclass

from dmopipe.formats.tables.cells import Vocabulary

FOOT = 0.3048
TIMES = {"s": 1.0, "ms": 1e-3}
LENGTHS = {"m": 1.0, "km": 1e3, "ft": FOOT, "kft": 1e3 * FOOT}
SPEEDS = {f"{length}/s": size for length, size in LENGTHS.items()}
LEVELS, VELOCITIES = {"time", "depth"}, {"vrms", "vint", "velocity"}  # roles
ETAS = ("eta", "effective eta", "interval eta")  # roles too

_MARK = r"(no|nr|num|number)?"
_VELOCITY = r"(v|vel|velo|velocity|velocities)"
_TWO_WAY = r"(twoway|2way|zerooffset|nmo|vertical)"
_ETA = r"(etas?|η|ç|anellipticity)"  # a Greek code page's η is read as ç
_EFFECTIVE, _INTERVAL = r"(eff|effective|rms|nmo)", r"(i|int|interval|inst|instantaneous)"
_ROLES = {
    "time": (rf"t|t0|tn|tnmo|twtt?(time)?|{_TWO_WAY}?(travel)?times?", TIMES),
    "depth": (r"z|depths?|tvd", LENGTHS),
    "vrms": (rf"{_VELOCITY}?(rms|nmo|dmo|stack|stacking|stk){_VELOCITY}?", SPEEDS),
    "vint": (rf"vi|vp|{_VELOCITY}(int|interval|inst)|(int|interval|instantaneous){_VELOCITY}", SPEEDS),
    "velocity": (_VELOCITY, SPEEDS),
    "eta": (_ETA, {}),
    "effective eta": (rf"{_ETA}{_EFFECTIVE}|{_EFFECTIVE}{_ETA}", {}),
    "interval eta": (rf"{_ETA}{_INTERVAL}|{_INTERVAL}{_ETA}", {}),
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
# Beside a known word, these make it another quantity: "one-way time", "vel_error", "CDP fold".
_OTHER_QUANTITY = re.compile(
    r"one|1|oneway|owt|av[eg]?|average|mean|err(or)?|std|dev|sigma|unc(ertainty)?|min|max|diff|delta|d|shift"
    r"|statics?|datum|repl(acement)?|water|weathering|uphole|shear|ps|us|samples?|index|ratio|percent|pct"
    r"|fold|offset|count|spacing|name|date|gradient|resid(ual)?"
)
_BRACKETS = re.compile(r"[(\[{]([^)\]}]*)[)\]}]")


@dataclass(frozen=True)
class Column:
    role: str
    unit: str | None  # a key of TIMES, LENGTHS or SPEEDS; None if none is stated
    understood: bool = True  # False if the brackets hold something else
    guessed: bool = False  # True if the title only contains a known name


def column_named(title: str) -> Column | None:
    """The meaning of a title such as "TWT (ms)", "vrms_ft_s" or "In-line no."."""
    bare, inside = _BRACKETS.sub(" ", title), " ".join(_BRACKETS.findall(title))
    words = re.findall(r"[^\W_]+|/", folded(bare))
    for count in range(min(len(words), 5), 0, -1):
        name, rest = "".join(words[:count]), " ".join(words[count:]).removeprefix("in ").removeprefix("/ ")
        for role, (pattern, units) in _ROLES.items():
            if not re.fullmatch(pattern, name) or (rest and not unit_named(rest, units)):
                continue
            kind = column_named(f"{name} {inside}") if role in ("velocity", "eta") and inside else None
            if kind and kind.role != role:  # "Velocity (RMS)"
                return Column(kind.role, kind.unit or unit_named(rest, units))
            stated = re.sub(r"\btwt\b", "", folded(rest or inside)).strip()
            unit = unit_named(stated, units)
            return Column(role, unit, bool(unit) or not stated or not units)
    return None


def column_guessed(title: str) -> Column | None:
    """As `column_named`, but also for a title with other words around one name, such as "t_corr"."""
    if column := column_named(title):
        return column
    words, inside = words_of(_BRACKETS.sub(" ", title)), " ".join(_BRACKETS.findall(title))
    if len(words) > 6 or any(map(_OTHER_QUANTITY.fullmatch, words)):
        return None
    spans = [(start, start + size) for size in (4, 3, 2, 1) for start in range(len(words) - size + 1)]
    for start, stop in spans:
        if not (column := column_named(f"{' '.join(words[start:stop])} ({inside})")):
            continue
        rest = words[:start] + words[stop:]
        roles = {column.role, *(other.role for other in map(column_named, rest) if other)}
        if roles <= VELOCITIES:
            roles |= {"vint"} if {"int", "interval", "inst"} & {*rest} else set()
            roles = roles - {"velocity"} or roles
        if len(roles) > 1:
            return None
        role = roles.pop()
        phrases = (" ".join(rest[at : at + size]) for size in (3, 2, 1) for at in range(len(rest)))
        unit = column.unit or next(
            filter(None, (unit_named(each, _ROLES[role][1]) for each in phrases)), None
        )
        stray = not unit and any(unit_named(word, TIMES | LENGTHS) for word in rest) and _ROLES[role][1]
        return Column(role, unit, column.understood and not stray, guessed=True)
    return None


def words_of(title: str) -> list[str]:
    """The words and numbers of "pickTime_2", in lower case."""
    return re.findall(
        r"[^\W\d_]+|\d+", folded(re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", title))
    )


def unit_named(text: str, units: dict[str, float]) -> str | None:
    squeezed = re.sub(r"[^\w/]|_", "", folded(text))
    return next((unit for unit in units if re.fullmatch(_SPELLINGS[unit], squeezed)), None)


def folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold()


def _is_name(title: str) -> bool:
    column = column_named(title)
    return column is not None and column.understood and (bool(_ROLES[column.role][1]) or "(" not in title)


def _is_header(titles: list[str]) -> bool:
    roles = {column.role for column in map(column_guessed, titles) if column}
    return bool(roles & LEVELS) and bool(roles & VELOCITIES)


VOCABULARY = Vocabulary(
    is_name=_is_name,
    is_unit=lambda text: unit_named(text, TIMES | LENGTHS | SPEEDS) is not None,
    is_header=_is_header,
    example="time,vrms or time,vint or depth,vint, or name them with --velocity-columns",
)
