"""`dmopipe plot`."""

from typing import Annotated

from typer import Argument, Option

from dmopipe.errors import DmopipeError


def plot(
    paths: Annotated[
        list[str],
        Argument(
            metavar="STORE... PICTURE",
            help="Cubes or surveys to draw side by side, or a statics table; then the .png, .pdf, .svg or "
            ".jpg to write.",
        ),
    ],
    inline: Annotated[str | None, Option(metavar="N|FIRST:LAST", help="Default: the middle one.")] = None,
    crossline: Annotated[
        str | None, Option(metavar="N|FIRST:LAST", help="With --inline N, the gather of that bin.")
    ] = None,
    time: Annotated[str | None, Option(metavar="T|FIRST:LAST", help="In seconds.")] = None,
    offset: Annotated[float | None, Option(help="Of gathers, only the class nearest this offset.")] = None,
    azimuth: Annotated[float | None, Option(help="Of gathers, only the sector nearest this azimuth.")] = None,
    fold: Annotated[bool, Option("--fold", help="Draw the fold map.")] = False,
    clip: Annotated[
        float | None, Option(help="Amplitude at which colours saturate. Default: the 99.5th percentile.")
    ] = None,
    velocity: Annotated[
        str | None,
        Option(metavar="V|TABLE", help="Draw the DMO operators at --time and --offset; needs no store."),
    ] = None,
    gain: Annotated[
        str,
        Option(
            metavar="auto|none|agc|POWER",
            help="Display gain. auto evens out fading events, unless --clip is given; POWER is one of time.",
        ),
    ] = "auto",
    shot: Annotated[int | None, Option(metavar="N", help="Of surveys, draw this field record.")] = None,
    spectrum: Annotated[bool, Option("--spectrum", help="Of surveys, draw amplitude spectra.")] = False,
    elevation: Annotated[bool, Option("--elevation", help="Of a survey, draw the elevations.")] = False,
) -> None:
    """Draw a plane of a cube, shot records, spectra, maps, statics, or the DMO operators.

    One value of --inline, --crossline or --time picks that plane; FIRST:LAST limits that axis.
    """
    from dmopipe.steps.plot import plot as draw
    from dmopipe.storage.urls import display

    draw(
        paths[:-1],
        paths[-1],
        inline=_place("--inline", inline),
        crossline=_place("--crossline", crossline),
        time=_place("--time", time),
        offset=offset,
        azimuth=azimuth,
        fold=fold,
        clip=clip,
        velocity=velocity,
        gain=gain,
        shot=shot,
        spectrum=spectrum,
        elevation=elevation,
    )
    print(f"Wrote {display(paths[-1])}")


def _place(flag: str, text: str | None) -> float | list[float] | None:
    if text is None:
        return None
    try:
        ends = [float(end) for end in text.split(":")]
    except ValueError:
        ends = []
    if len(ends) not in (1, 2):
        raise DmopipeError(f"{flag} is {text!r}; give one number, or FIRST:LAST")
    return ends if len(ends) == 2 else ends[0]
