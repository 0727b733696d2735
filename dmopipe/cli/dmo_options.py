"""The flags that describe a DMO job, declared once for the commands that share them."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any

from typer import Argument, Option

Store = Annotated[str, Argument(metavar="STORE", help="A survey made by ingest, or CATALOG.yaml::NAME.")]


def _text(metavar: str, help: str) -> Any:
    """A flag whose text is checked with the settings, so that Python and job files get the same errors."""
    return Annotated[str | None, Option(metavar=metavar, help=help)]


def _switch(help: str) -> Any:
    return Annotated[bool | None, Option(help=help, show_default=False)]


FLAGS = {
    "velocity": _text("V", "A number, or a table of time,vrms or time,vint or depth,vint."),
    "bin": _text("DX[,DY]", "Bin size along the inlines, and across them. Default: from the midpoints."),
    "origin": _text("X,Y", "Centre of the first bin. Default: from the midpoints."),
    "azimuth": _text(
        "DEGREES", "Direction of the inlines, clockwise from north. Default: from the midpoints."
    ),
    "corners": Annotated[
        list[str] | None,
        Option(metavar="IL,XL,X,Y", help="A corner of your own grid. Give three or four; two for a line."),
    ],
    "operator": _text("NAME", "none (NMO stack), ellipse, squeezed, shifted or exact. Default: squeezed."),
    "squeeze": _text("S", "The factor S of squeezed. Default: fitted to the exact operator."),
    "engine": _text("NAME", "slice, pyramid, spiral, fk or dip. Default: slice."),
    "weight": _text("NAME", "black, gardner or beasley. Default: black."),
    "offset_edges": _text("A,B,...", "Make gathers with these edges of offset classes, not a stack."),
    "offset_classes": _text("N", "Make gathers with N classes, uniform in offset squared."),
    "azimuth_sectors": _text("N", "Make gathers with N sectors of azimuth, the first centred on north."),
    "offset_range": _text("MIN,MAX", "Use only these offsets."),
    "stretch_mute": _text("RATIO", "Largest recorded time over NMO time. Default: 1.5."),
    "top_mute": _text("OFFSET:TIME,...", "Mute before these recorded times, in seconds; linear between."),
    "fmax": _text("HZ", "Highest frequency that must pass; lower is faster. Default: 80 % of Nyquist."),
    "statics": _switch("Apply the statics in the trace headers."),
    "statics_table": _text("FILE", "Statics and gains of the stations. A static is added to times."),
    "flip_statics": _switch("Subtract the table's statics, or else the headers', as sustatic does."),
    "datum": _text("ELEVATION", "Time zero of the cube. Without a table, asks for elevation statics."),
    "replacement_velocity": _text("V", "The velocity between the ground and the datum."),
    "remove_nmo": _switch("Put the moveout back into the gathers, for velocity analysis elsewhere."),
    "nmo_applied": _switch("The input is already NMO-corrected."),
    "divergence": _switch("Correct the input for spherical spreading."),
    "split": _text("time|space|both", "How to cut the job into blocks. Default: whichever is fastest."),
}


def with_settings(*names: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command these flags, or all of them, in its `**settings`. One left out arrives as None."""

    def extend(command: Callable[..., None]) -> Callable[..., None]:
        own = [
            item for item in inspect.signature(command).parameters.values() if item.kind != item.VAR_KEYWORD
        ]
        shared = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=FLAGS[name])
            for name in names or FLAGS
        ]
        arguments = [item for item in own if item.kind != item.KEYWORD_ONLY]
        parameters = [*arguments, *shared, *own[len(arguments) :]]
        vars(command)["__signature__"] = inspect.Signature(parameters)
        command.__annotations__ = {item.name: item.annotation for item in parameters}
        return command

    return extend
