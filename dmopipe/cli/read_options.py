"""The flags of `scan` and `ingest` that say how files are read."""

from typing import Annotated

import typer

Headers = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=BYTE[:TYPE],...",
        help="Fields that are not at their standard bytes, as in source_x=181,source_y=185.",
    ),
]
Sps = Annotated[
    list[str] | None,
    typer.Option(metavar="FILE", help="Take positions from SPS files. Repeat it for S, R and X, or use a *."),
]
CdpSpacing = Annotated[
    float | None,
    typer.Option(metavar="DISTANCE", help="Place the traces of a 2-D line by their cdp and offset headers."),
]
Units = Annotated[
    str | None, typer.Option(metavar="m|ft", help="Units of the positions. Default: the header's, or m.")
]
Interval = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="Sample interval, in place of the headers'.")
]
Samples = Annotated[int | None, typer.Option(metavar="N", help="Samples a trace, in place of the headers'.")]
StartTime = Annotated[
    float | None,
    typer.Option(metavar="SECONDS", help="Time of the first sample, in place of the recording delay."),
]
SampleFormat = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="ibm, ieee, int16, ... or a SEG-Y code, in place of the header's."),
]
AllowTruncated = Annotated[
    bool, typer.Option("--allow-truncated", help="Keep the whole traces of a file that is cut off.")
]
