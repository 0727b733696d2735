"""`dmopipe ingest`."""

from typing import Annotated

import typer

from dmopipe.cli import read_options as read
from dmopipe.cli.cluster_options import Dashboard, Memory, Overwrite, Scheduler, Workers
from dmopipe.cli.progress import showing


def ingest(
    paths: Annotated[
        list[str], typer.Argument(metavar="FILE... STORE", help="SEG-Y or SU files, then the store to write.")
    ],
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
) -> None:
    """Read SEG-Y or SU files into one survey store."""
    from dmopipe.runtime.cluster import Resources
    from dmopipe.settings.reading import ReadSettings
    from dmopipe.steps.ingest.writing import write_survey

    settings = ReadSettings.among(locals())
    with showing(dashboard):
        write_survey(
            paths[:-1], paths[-1], settings, Resources(workers, memory, scheduler), overwrite=overwrite
        )
