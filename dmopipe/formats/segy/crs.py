"""The coordinate reference system (CRS) in a text header. It is carried as words, and never interpreted."""

import re
import textwrap

from dmopipe.formats.segy.headers import TEXT_BYTES, text_lines

MAX_LETTERS = 400  # a few cards of a text header

_CONTINUED = "CRS continued: "
_NAMED = re.compile(
    r"EPSG\D{0,8}\d{4}|\b(UTM|WGS|NAD|ED|ETRS|GDA|AGD|MGA|SAD|OSGB)[ -]?\d\d|\bUTM\b.*\bZONE\W*\d"
    r"|\b(STATE ?PLANE|LAMBERT|MERCATOR|GAUSS.KR)"
    # A label counts only with a value, since the standard's blank form has these words too.
    r"|\b(CRS|PROJECTION|COORD\w* (REF\w* )?SYSTEM|GEODETIC DATUM|ELLIPSOID|SPHEROID)( NAME)? *[:=] *"
    r"(?!N/?A\b|NONE|UNKNOWN)\w+\b(?![\w ]*:\s*$)",
    re.IGNORECASE,
)


def stated_crs(file_headers: bytes) -> str | None:
    """The cards that name a coordinate system, from the text header and any extended ones."""
    blocks = [0, *range(TEXT_BYTES + 400, len(file_headers), TEXT_BYTES)]
    parts: list[str] = []
    for line in (line for start in blocks for line in text_lines(file_headers[start : start + TEXT_BYTES])):
        card = " ".join(re.sub(r"^C ?\d{0,2}\b", "", line).split())
        if parts and card.startswith(_CONTINUED):
            parts[-1] += " " + card.removeprefix(_CONTINUED)
        elif _NAMED.search(card):
            parts.append(re.sub(r"^CRS ?[:=] ?", "", card, flags=re.IGNORECASE))
    return "; ".join(dict.fromkeys(parts))[:MAX_LETTERS] or None


def crs_cards(crs: str | None) -> list[str]:
    """Lines for a text header, which `stated_crs` reads back. An EPSG code is not split between two."""
    joined = re.sub(r"(?i)(EPSG:?) ", "\\1\xa0", crs or "")
    lines = textwrap.wrap(
        joined, 76, initial_indent="CRS: ", subsequent_indent=_CONTINUED, break_on_hyphens=False
    )
    return [line.replace("\xa0", " ") for line in lines]
