"""`dmopipe synth`."""

from typing import Annotated

from typer import Argument, Option

from dmopipe.errors import DmopipeError


def synth(
    path: Annotated[str, Argument(metavar="FILE", help="The SEG-Y file to write.")],
    inlines: Annotated[int, Option(help="Rows of bins; 1 makes a 2-D line.")] = 40,
    crosslines: Annotated[int, Option(help="Bins along an inline.")] = 40,
    bin: Annotated[float, Option(help="Bin size in metres. Stations are two bins apart.")] = 25.0,
    azimuth: Annotated[float, Option(help="Direction of the inlines, clockwise from north.")] = 90.0,
    max_offset: Annotated[float, Option(help="Longest offset in metres.")] = 1200.0,
    line_spacing: Annotated[int, Option(help="Stations between shot lines, and between receiver lines.")] = 4,
    scatter: Annotated[float, Option(help="Deviation of land stations from their pegs, in metres.")] = 2.0,
    velocity: Annotated[float, Option(help="Velocity at the surface in m/s.")] = 2500.0,
    gradient: Annotated[float, Option(help="Its growth with depth, in m/s per metre.")] = 0.0,
    plane: Annotated[
        list[str] | None,
        Option(metavar="TIME[,DIP[,AZIMUTH]]", help="A reflector, by its time at the centre. Repeatable."),
    ] = None,
    diffractor: Annotated[
        list[str] | None,
        Option(metavar="TIME[,X,Y]", help="A point, X east and Y north of the centre. Repeatable."),
    ] = None,
    duration: Annotated[float, Option(help="Time of the last sample in seconds.")] = 2.0,
    interval: Annotated[float, Option(help="Sample interval in seconds.")] = 0.004,
    frequency: Annotated[float, Option(help="Peak frequency of the Ricker wavelet in Hz.")] = 20.0,
    noise: Annotated[float, Option(help="Deviation of white noise; events have a peak of 1.")] = 0.001,
    hills: Annotated[
        float | None, Option(metavar="METRES", help="From valley to hilltop. Default: none; 40 with --field.")
    ] = None,
    weathering: Annotated[
        float | None,
        Option(
            metavar="SECONDS", help="Deviation of the stations' delays. Default: none; 0.004 with --field."
        ),
    ] = None,
    shot_depth: Annotated[
        float, Option(metavar="METRES", help="Bury the shots, under the weathering.")
    ] = 0.0,
    field: Annotated[
        bool,
        Option(
            "--field",
            help="A raw record: hills, weathering, spreading, uneven coupling, reversed receivers, "
            "first breaks, ground roll, hum, spikes and noisy traces.",
        ),
    ] = False,
    order: Annotated[str, Option(metavar="shot|cmp", help="Order of the traces.")] = "shot",
    seed: Annotated[int, Option(help="Seed of the scatter, the near surface and the noise.")] = 0,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the file if it exists.")] = False,
) -> None:
    """Make a land survey or a line of planes and diffractors, with exact traveltimes."""
    options = {
        **locals(),
        "plane": _events("--plane", plane),
        "diffractor": _events("--diffractor", diffractor),
    }
    from dmopipe.steps.synth import synth as write
    from dmopipe.storage.urls import display

    print(f"Wrote {write(**options):,} traces to {display(path)}")


def _events(flag: str, given: list[str] | None) -> list[list[float]]:
    events = []
    for text in given or ():
        try:
            events.append([float(value) for value in text.split(",")])
        except ValueError:
            raise DmopipeError(
                f"{flag} is {text!r}; give numbers with commas between, such as 1.2,30"
            ) from None
    return events
