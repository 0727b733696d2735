"""What the header (H) records of SPS files say about the map."""

import re
from collections.abc import Iterable

_VALUE = 32  # columns before a header's value
_FEET = re.compile(r"feet|foot|(?<![a-z])(?:us|i)?ft(?:us)?(?![a-z])", re.IGNORECASE)
_METRES = re.compile(r"met(?:er|re)|\bm\b", re.IGNORECASE)


def stated_units(headers: Iterable[str]) -> set[str]:
    """Every unit of length that H20 names or H201 implies: "m", "ft", or words for another."""
    found = set()
    for line in headers:
        if line[1:4] == "201":
            number = re.search(r"\d*[.,]?\d+(?:e[-+]?\d+)?", line[4:], re.IGNORECASE)
            if factor := float(number[0].replace(",", ".")) if number else 0:
                is_feet = abs(factor - 0.3048) < 1e-3  # of any country
                found.add("m" if factor == 1 else "ft" if is_feet else f"units of {factor:g} m")
        elif line[1:4] in ("20 ", "200"):
            found |= {"ft"} if _FEET.search(line[4:]) else {"m"} if _METRES.search(line[4:]) else set()
    return found


def stated_crs(headers: Iterable[str]) -> str | None:
    """The coordinate system in the headers' own words: datum, projection, zone and any EPSG code."""
    parts = []
    for line in headers:
        value = ""
        if line[1:4] in ("12 ", "120", "18 ", "180", "19 ", "190"):
            padded = re.match(r".{5,31}?[ .]{2,}(.*)", line)
            value = padded[1] if padded else line[_VALUE:]
        for part in (value, *re.findall(r"EPSG\W{0,3}\d{4,6}", line.replace(value, ""), re.IGNORECASE)):
            part = " ".join(part.split()).strip(" ;,")
            if part.upper() not in ("", "N/A", "NA", "NONE", "UNKNOWN", "UNDEFINED"):
                parts.append(part)
    return "; ".join(dict.fromkeys(parts)) or None
