"""The settings of pictures, reports and SEG-Y output."""

from collections.abc import Sequence
from typing import Annotated, Any, TypedDict

from dmopipe.settings.checks import above, number, numbers
from dmopipe.settings.declaring import Setting
from dmopipe.settings.keywords.running import Path, Replacing
from dmopipe.velocity import ETA_LIMITS, ETA_REMEDY

Place = float | Sequence[float] | None
_MIDDLE = "the middle one"


def _plane(help: str, letter: str, **more: Any) -> Setting:
    def check(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        ends = numbers(number(), 1, 2)(value)
        return ends if len(ends) == 2 else ends[0]

    return Setting(help, f"{letter}|FIRST:LAST", check=check, remedy="one number, or FIRST:LAST", **more)


class Plot(TypedDict, total=False):
    inline: Annotated[Place, _plane("An inline, or a range of them.", "N", otherwise=_MIDDLE)]
    crossline: Annotated[Place, _plane("A crossline or a range. With one inline, that bin's gather.", "N")]
    time: Annotated[Place, _plane("A time slice, or a range of times.", "T", unit="s")]
    offset: Annotated[
        float | None,
        Setting("Of gathers, only the class nearest this offset.", "X", unit="m or ft", check=number()),
    ]
    azimuth: Annotated[
        float | None,
        Setting("Of gathers, only the sector nearest this azimuth.", unit="degrees", check=number()),
    ]
    fold: Annotated[bool, Setting("Draw the fold map.", default=False)]
    clip: Annotated[
        float | None,
        Setting(
            "Amplitude at which colours saturate.",
            "LEVEL",
            otherwise="the 99.5th percentile",
            check=above(0, 1e30),
            remedy="an amplitude above zero",
        ),
    ]
    velocity: Annotated[
        float | Path | None,
        Setting("Draw the DMO operators at one time and offset; needs no store.", "V|TABLE"),
    ]
    eta: Annotated[
        float | None,
        Setting(
            "With a velocity, show what this anisotropy does.",
            "ETA",
            otherwise="the table's eta column",
            check=number(*ETA_LIMITS),
            remedy=ETA_REMEDY,
        ),
    ]
    gain: Annotated[
        str | float,
        Setting(
            "Display gain: none, agc, or a power of time. Without a clip, auto evens out fading events.",
            "auto|none|agc|POWER",
            default="auto",
        ),
    ]
    shot: Annotated[int | None, Setting("Of surveys, draw this field record.", "N")]
    spectrum: Annotated[bool, Setting("Of surveys, draw amplitude spectra.", default=False)]
    elevation: Annotated[bool, Setting("Of a survey, draw the elevations.", default=False)]


class Report(TypedDict, total=False):
    inline: Annotated[int | None, Setting("The inline to show.", "N", otherwise=_MIDDLE)]
    crossline: Annotated[int | None, Setting("The crossline to show.", "N", otherwise=_MIDDLE)]
    time: Annotated[
        float | None,
        Setting("Of the time slice and the footprint.", unit="s", otherwise="the strongest flat event"),
    ]


class Export(Replacing, total=False):
    memory: Annotated[int | str | None, Setting("Memory to use, such as 500MB.", "SIZE", otherwise="1GB")]
