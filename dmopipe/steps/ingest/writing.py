"""SEG-Y or SU files into a survey store, in one pass and without a shuffle."""

import os
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

from dmopipe.errors import DmopipeError
from dmopipe.formats.segy.trace_file import TraceFile
from dmopipe.geometry.records import Status
from dmopipe.runtime.cluster import Resources
from dmopipe.runtime.progress import note
from dmopipe.runtime.runner import run_tasks
from dmopipe.runtime.tasks import Outcome, Task
from dmopipe.settings.keywords.reading import Ingest
from dmopipe.settings.public import public
from dmopipe.settings.reading import Locations, ReadSettings
from dmopipe.settings.requests import resources_of
from dmopipe.steps.ingest.inspection import open_input
from dmopipe.steps.ingest.reading import Input, Run
from dmopipe.storage.files import concurrently
from dmopipe.storage.urls import Location
from dmopipe.store.identity import with_defaults
from dmopipe.store.lifecycle import Output, begin
from dmopipe.store.survey import Survey
from dmopipe.store.survey_writer import SurveyWriter, chunk_shape
from dmopipe.surveys.findings import count_reasons, mixed_starts, why_unusable

if TYPE_CHECKING:
    import xarray as xr


@public
def ingest(files: Locations, store: Location | None = None, **settings: Unpack[Ingest]) -> "xr.Dataset":
    """Read SEG-Y or SU files into one survey store, and return it opened.

    Parameters
    ----------
    files : path or URL, or several
        SEG-Y or SU files. Names may hold the patterns `*`, `?` and `[]`.
    store : path, URL or catalog entry
        The survey to write. The same call again resumes. An entry that lists its files can be given alone.

    Examples
    --------
    >>> dmopipe.ingest("shots.sgy", "ingested.zarr").amplitude.dims
    ('trace', 'time')
    """
    from dmopipe.store.opening import open_survey

    if store is None:
        if not isinstance(files, str | os.PathLike):
            raise DmopipeError("no store was given. Name it after the files.")
        store = files
        files = []
    reading, resources = ReadSettings.among(settings), resources_of(settings)
    return open_survey(write_survey(files, store, reading, resources, overwrite=settings["overwrite"]).url)


def write_survey(
    files: Locations,
    store: Location,
    settings: ReadSettings | None = None,
    resources: Resources | None = None,
    *,
    overwrite: bool = False,
    chunks: tuple[int, int] | None = None,
) -> Survey:
    """`ingest` without xarray. `chunks` is (traces, samples), by default to suit the length of the traces."""
    listed, settings = (settings or ReadSettings()).with_catalog(store)
    resources = resources or Resources()
    source = open_input(files or listed, settings, resources)
    if (
        settings.sps
        and (source.sample["status"] == Status.NOT_IN_SPS).any()
        and source.sample["status"].all()
    ):
        raise DmopipeError(f"{source}: {source.advice}")
    for line in source.notes:
        note(line)

    chunks = chunks or chunk_shape(source.traces, source.sampling.count)
    memory = resources.capacity().memory
    layout = {"chunks": chunks, "run": source.run_length(memory, chunks[0])}
    job = {"input": str(source), **with_defaults(settings), "input_version": source.version}
    job["sps"] = str(source.conventions.sps or "")  # the same from any working folder
    output = begin(store, "survey", job, layout=layout, inputs=source.urls, overwrite=overwrite)
    if output.whole:
        note(f"{output.folder} already holds this input.")
    elif (needed := source.run_memory(output.layout["run"])) > memory:
        raise DmopipeError(
            f"{output.folder} was begun with more memory than --memory {memory / 1e6:.0f}MB. "
            f"Give {2 * needed / 1e6 + 1:.0f}MB or more to finish it, or remove it and start again."
        )
    else:
        _write(source, output, resources)
    survey = Survey.open(output.folder.url)
    _report(survey)
    return survey


def _write(source: Input, output: Output, resources: Resources) -> None:
    shape = source.traces, source.sampling.count
    chunks, length = output.layout["chunks"], output.layout["run"]
    writer = SurveyWriter.create(output.folder, shape, chunks, length, source.header_bytes, source.units)
    tasks = [
        Task(
            f"ingest traces {span.start + 1}-{span.stop}",
            partial(_write_run, run, span, writer),
            cost=len(span),
        )
        for span, run in source.runs(length).items()
    ]
    runs = run_tasks("ingest", tasks, resources, output)
    attrs = writer.finish(runs, source.sampling, *_describe_files(source.files))
    attrs["cdp_spacing"] = source.conventions.cdp_spacing
    attrs |= {"crs": source.crs} if source.crs else {}
    attrs |= {"units_assumed": True} if source.units_assumed else {}
    if sum(attrs["left_out"].values()) == source.traces:
        attrs["unusable"] = why_unusable(attrs["left_out"], source.advice)
    output.finish(attrs)


def _write_run(run: Run, span: range, writer: SurveyWriter) -> Outcome:
    headers, amplitude, geometry = run.read()
    return Outcome(amplitude.size, run.size, writer.write_run(span.start, headers, amplitude, geometry))


def _describe_files(files: tuple[TraceFile, ...]) -> tuple[list[dict[str, Any]], bytes]:
    """What `export` needs to write each file again, and all their bytes outside the traces."""
    described, texts, traces = [], bytearray(), 0
    for file, (before, after) in zip(files, concurrently(TraceFile.outside_traces, files), strict=True):
        edges = [len(texts), len(texts) + len(before), len(texts) + len(before) + len(after)]
        described.append(file.describe() | {"first_trace": traces, "file_bytes": edges})
        texts += before + after
        traces += file.layout.traces
    return described, bytes(texts)


def _report(survey: Survey) -> None:
    sampling = survey.sampling
    note(f"{survey}: {survey.traces:,} traces of {sampling.count:,} samples at {sampling.interval:g} s.")
    if not survey.has_positions:
        note(f"It has {survey.attrs['unusable']}")
    elif survey.left_out:
        note(f"Left out of the fold and the grid: {count_reasons(survey.left_out)}.")
    for line in mixed_starts(survey.attrs["start_range"], sampling.start):
        note(line)
