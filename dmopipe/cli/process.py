"""`dmopipe process`."""

from typing import Annotated, Any

import typer

from dmopipe.cli import read_options as read
from dmopipe.cli.cluster_options import Dashboard, Memory, Overwrite, Scheduler, Workers
from dmopipe.cli.dmo_options import with_settings
from dmopipe.cli.progress import showing
from dmopipe.errors import DmopipeError


@with_settings("datum", "replacement_velocity", "velocity", "bin", "origin", "azimuth", "corners")
def process(
    paths: Annotated[
        list[str],
        typer.Argument(metavar="FILE... FOLDER", help="SEG-Y or SU files, then a folder for the results."),
    ],
    *,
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
    dashboard: Dashboard = None,
    overwrite: Overwrite = False,
    **settings: Any,
) -> None:
    """Take raw field records to a stack and a report. --velocity is only a start, and is not needed."""
    from dmopipe.runtime.cluster import Resources
    from dmopipe.settings.reading import ReadSettings
    from dmopipe.steps.process.flow import process_files

    if len(paths) < 2:
        raise DmopipeError(f"only {paths[0]} was named; give the files, and then a folder for the results")
    reading, resources = ReadSettings.among(locals()), Resources(workers, memory, scheduler)
    with showing(dashboard):
        process_files(paths[:-1], paths[-1], reading, settings, resources, overwrite)
