"""The settings of `synth`. It checks itself those whose limits depend on others."""

from collections.abc import Sequence
from typing import Annotated, Any

from dmopipe.settings.checks import number, numbers
from dmopipe.settings.declaring import Setting
from dmopipe.settings.keywords.running import Replacing
from dmopipe.velocity import ETA_LIMITS, ETA_REMEDY

Events = Sequence[Sequence[float]]


def _events(help: str, metavar: str) -> Setting:
    def check(events: Any) -> Any:
        if (
            isinstance(events, str)
            or not hasattr(events, "__len__")
            or not all(hasattr(event, "__len__") for event in events)
        ):
            raise ValueError
        return [numbers(number(), 1, 3)(event) for event in events]

    remedy = "each event as one to three numbers, the first its time, such as 1.2,30"
    return Setting(help, metavar, default=(), check=check, remedy=remedy, repeats=True)


class Synth(Replacing, total=False):
    inlines: Annotated[
        int,
        Setting("Rows of bins; 1 makes a 2-D line.", "N", default=40, check=number(1, 10_000, whole=True)),
    ]
    crosslines: Annotated[int, Setting("Bins along an inline.", "N", default=40)]
    bin: Annotated[
        float,
        Setting("Bin size. Stations are two bins apart.", unit="m", default=25.0, check=number(0.1, 1000)),
    ]
    azimuth: Annotated[
        float,
        Setting(
            "Of the inlines, clockwise from north.", unit="degrees", default=90.0, check=number(-360, 360)
        ),
    ]
    centre: Annotated[
        Sequence[float] | str | None,
        Setting(
            "Middle of the survey on the map.",
            "X,Y",
            unit="m",
            otherwise="400000,5600000",
            check=numbers(number(-2e7, 2e7), 2, 2),
            remedy="X,Y in metres, such as 512000,4831000",
        ),
    ]
    max_offset: Annotated[float, Setting("Longest offset.", unit="m", default=1200.0)]
    line_spacing: Annotated[int, Setting("Stations between shot or receiver lines.", "N", default=4)]
    scatter: Annotated[float, Setting("Deviation of land stations from their pegs.", unit="m", default=2.0)]
    velocity: Annotated[
        float, Setting("Velocity at the surface.", "V", unit="m/s", default=2500.0, check=number(50, 20_000))
    ]
    gradient: Annotated[
        float, Setting("Its growth with depth.", "K", unit="1/s", default=0.0, check=number(0, 5))
    ]
    eta: Annotated[
        float,
        Setting(
            "Anisotropy, without a gradient.",
            "ETA",
            default=0.0,
            check=number(*ETA_LIMITS),
            remedy=ETA_REMEDY,
        ),
    ]
    plane: Annotated[Events, _events("Reflectors, by their time at the centre.", "TIME[,DIP[,AZIMUTH]]")]
    diffractor: Annotated[
        Events, _events("Points, by apex time, X east and Y north of the centre.", "TIME[,X,Y]")
    ]
    duration: Annotated[
        float, Setting("Time of the last sample.", unit="s", default=2.0, check=number(0.01, 100))
    ]
    interval: Annotated[float, Setting("Sample interval.", unit="s", default=0.004)]
    frequency: Annotated[float, Setting("Peak frequency of the Ricker wavelet.", unit="Hz", default=20.0)]
    noise: Annotated[
        float,
        Setting("Deviation of white noise; events peak at 1.", "RMS", default=0.001, check=number(0, 1000)),
    ]
    hills: Annotated[
        float | None, Setting("From valley to hilltop.", unit="m", otherwise="none; 40 in a field record")
    ]
    weathering: Annotated[
        float | None,
        Setting(
            "Deviation of the stations' delays.",
            unit="s",
            otherwise="none; 0.004 in a field record",
            check=number(0, 0.1),
        ),
    ]
    shot_depth: Annotated[
        float, Setting("Bury the shots, under the weathering.", unit="m", default=0.0, check=number(0, 200))
    ]
    field: Annotated[
        bool,
        Setting(
            "A raw field record: hills, weathering, spreading, uneven coupling, reversed receivers, "
            "first breaks, ground roll, hum, spikes and noisy traces.",
            default=False,
        ),
    ]
    order: Annotated[str, Setting("Order of the traces.", default="shot", choices=("shot", "cmp"))]
    seed: Annotated[
        int,
        Setting(
            "Of the scatter, the near surface and the noise.",
            "N",
            default=0,
            check=number(0, 2**32 - 1, whole=True),
        ),
    ]
