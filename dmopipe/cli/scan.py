"""`dmopipe scan`."""

import json
import sys
from contextlib import redirect_stdout
from typing import Annotated

import typer

from dmopipe.cli import read_options as read
from dmopipe.cli.cluster_options import Memory, Scheduler, Workers
from dmopipe.cli.progress import printable, showing


def scan(
    files: Annotated[
        list[str],
        typer.Argument(metavar="FILE...|STORE", help="SEG-Y or SU files, a survey store or a cube."),
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    text: Annotated[bool, typer.Option("--text", help="Print the text header too.")] = False,
    quick: Annotated[bool, typer.Option("--quick", help="Read only a sample of the traces.")] = False,
    headers: read.Headers = None,
    sps: read.Sps = None,
    cdp_spacing: read.CdpSpacing = None,
    units: read.Units = None,
    interval: read.Interval = None,
    samples: read.Samples = None,
    start_time: read.StartTime = None,
    sample_format: read.SampleFormat = None,
    allow_truncated: read.AllowTruncated = False,
    workers: Workers = None,
    memory: Memory = None,
    scheduler: Scheduler = None,
) -> None:
    """Show what is in files or a store: traces, sampling, geometry and a suggested grid."""
    from dmopipe.settings.reading import ReadSettings
    from dmopipe.steps.ingest import scan as scanning

    reading = ReadSettings.among(locals()).model_dump(exclude_unset=True)
    with redirect_stdout(sys.stderr), showing("off"):  # standard output is for the answer alone
        summary = scanning.scan(
            files, **reading, quick=quick, workers=workers, memory=memory, scheduler=scheduler
        )
    if as_json:
        print(json.dumps(summary.to_dict(), indent=2))
    else:
        print(printable("\n".join([*summary.text * text, str(summary)])))
