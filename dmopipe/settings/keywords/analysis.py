"""The settings of `velan` and `statics`."""

from collections.abc import Sequence
from typing import Annotated

from dmopipe.settings.checks import above, number, numbers, rises, such_that
from dmopipe.settings.declaring import Setting
from dmopipe.settings.keywords.imaging import Corrections, Datum, Grid, Numbers, Operator
from dmopipe.settings.keywords.reading import paths
from dmopipe.settings.keywords.running import Path, Writing

_PICTURE = Setting("Where the picture goes.", "FILE", otherwise="beside the table, ending in .png")


class Velan(Grid, Operator, Corrections, Datum, Writing, total=False):
    spacing: Annotated[
        float | None,
        Setting(
            "Distance between places.",
            "DISTANCE",
            unit="m or ft",
            otherwise="at least half the longest offset",
            check=above(0),
            remedy="a positive distance, such as 1000",
        ),
    ]
    format: Annotated[
        str,
        Setting(
            "Form of the picks: a csv table, handvel cards, or su for Seismic Unix's sunmo.",
            default="csv",
            choices=("csv", "handvel", "su"),
        ),
    ]
    picture: Annotated[Path | None, _PICTURE]
    picture_at: Annotated[
        tuple[int, int] | None,
        Setting(
            "Draw the place nearest this bin.",
            "IL,XL",
            otherwise="a central one",
            check=numbers(number(whole=True), 2, 2),
            remedy="INLINE,CROSSLINE, such as 1,250",
        ),
    ]
    passes: Annotated[
        int,
        Setting("The most passes of DMO and picking.", "N", default=6, check=number(1, 1000, whole=True)),
    ]
    scan_eta: Annotated[
        bool,
        Setting(
            "Pick eta too, where long offsets or conflicting dips determine it. Uses exact.", default=False
        ),
    ]
    split: Annotated[str | None, Setting("Ignored, so that dmo's keywords can be passed.", python_only=True)]


class Statics(Grid, Corrections, Datum, Writing, total=False):
    sps: Annotated[
        Path | Sequence[Path] | None,
        Setting(
            "SPS files with elevations, depths and uphole times: S and R, or a *.",
            "FILE",
            otherwise="those given at ingest",
            check=paths,
            repeats=True,
        ),
    ]
    max_shift: Annotated[
        float,
        Setting(
            "The largest residual static of one station.",
            unit="s",
            default=0.03,  # about a period of land data, and six deviations of ordinary weathering
            check=above(0, 0.2),  # a larger number is surely in milliseconds
            remedy="seconds, up to 0.2, such as 0.03",
        ),
    ]
    window: Annotated[
        Numbers,
        Setting(
            "NMO times to correlate, from the floating datum.",
            "START,END",
            unit="s",
            otherwise="all",
            check=such_that(numbers(number(0, 1e6), 2, 2), rises),
            remedy="START,END in seconds, such as 0.5,2",
        ),
    ]
    passes: Annotated[
        int,
        Setting("The most readings of the survey.", "N", default=8, check=number(1, 100, whole=True)),
    ]
    picture: Annotated[Path | None, _PICTURE]
