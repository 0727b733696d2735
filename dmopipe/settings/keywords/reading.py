"""How field files are read."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any, TypedDict

from dmopipe.settings.checks import above, number, one_of, path
from dmopipe.settings.declaring import Setting
from dmopipe.settings.keywords.running import Cluster, Path, Writing

_UNITS = {"m": "m", "ft": "ft", "foot": "ft", "feet": "ft"} | dict.fromkeys(
    ("metre", "metres", "meter", "meters"), "m"
)


def as_list(locations: Any) -> list[Any]:
    if isinstance(locations, Iterable) and not isinstance(locations, str | bytes | Mapping):
        return list(locations)
    return [locations]


def paths(value: Any) -> tuple[str, ...]:
    return tuple(map(path, as_list(value)))


def _code_or_name(value: Any) -> int | str:
    return value if isinstance(value, str) else number(whole=True)(value)


def _headers(value: Any) -> Any:
    if isinstance(value, Mapping) and all(isinstance(name, str) for name in value):
        return {name: place if place is None else _code_or_name(place) for name, place in value.items()}
    if not isinstance(value, str | list | tuple):
        raise ValueError
    return ",".join(map(str, as_list(value)))


def _samples(value: Any) -> int:
    from dmopipe.formats.segy.layout import MAX_SAMPLES

    return number(1, MAX_SAMPLES, whole=True)(value)


def _crs(value: Any) -> str:
    words = f"EPSG {value}" if str(value).isdigit() else value
    if not isinstance(words, str) or not 0 < len(words.strip()) <= 400:
        raise ValueError
    return " ".join(words.split())


_UNIT = Setting(
    "Unit of the positions.",
    "m|ft",
    otherwise="the one that the input states, or m",
    check=lambda name: _UNITS[one_of(_UNITS)(name)],
    remedy="m or ft",
)


class Reading(TypedDict, total=False):
    headers: Annotated[
        Mapping[str, int | str | None] | str | None,
        Setting(
            "Fields that are not at their standard bytes, as in source_x=181,source_y=185:ieee.",
            "NAME=BYTE[:TYPE],...",
            check=_headers,
            remedy="names and bytes, such as source_x=181",
            repeats=True,
        ),
    ]
    sps: Annotated[
        Path | Sequence[Path] | None,
        Setting("Take positions from SPS files: S, R and X, or a *.", "FILE", check=paths, repeats=True),
    ]
    cdp_spacing: Annotated[
        float | None,
        Setting(
            "Place the traces of a 2-D line by their cdp and offset headers.",
            "DISTANCE",
            unit="m or ft",
            check=above(0, 1e5),
            remedy="a positive distance, such as 12.5",
        ),
    ]
    units: Annotated[str | None, _UNIT]
    crs: Annotated[
        str | int | None,
        Setting(
            "Coordinate system of the positions, which is passed on to exports. Nothing is reprojected.",
            "NAME",
            otherwise="the one that the SPS files or the text header name",
            check=_crs,
            remedy="a name of up to 400 letters, such as EPSG:32631",
        ),
    ]
    interval: Annotated[
        float | None,
        Setting(
            "Sample interval, in place of the headers'.",
            unit="s",
            check=number(1e-9, 0.0999999),
            remedy="it in seconds, below 0.1, such as 0.004",
        ),
    ]
    samples: Annotated[int | None, Setting("Samples a trace, in place of the headers'.", "N", check=_samples)]
    start_time: Annotated[
        float | None,
        Setting(
            "Time of the first sample, in place of the recording delay.",
            unit="s",
            check=above(-100, 99.99999),
            remedy="it in seconds, between -100 and 100",
        ),
    ]
    sample_format: Annotated[
        str | int | None,
        Setting(
            "ibm, ieee, int16, ... or a SEG-Y code, in place of the header's; auto judges each file.",
            "NAME",
            check=_code_or_name,
            remedy="a name such as ibm, or a SEG-Y code",
        ),
    ]
    allow_truncated: Annotated[
        bool, Setting("Keep the whole traces of a file that is cut off.", default=False)
    ]


class Scan(Reading, Cluster, total=False):
    quick: Annotated[bool, Setting("Read only a few thousand traces, from all over.", default=False)]


class Ingest(Reading, Writing):
    pass


class WriteSurvey(Writing, total=False):
    units: Annotated[str | None, _UNIT]
