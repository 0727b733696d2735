"""What is in SEG-Y or SU files, or in a store. Nothing is written."""

from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.formats.segy.headers import text_lines
from dmopipe.geometry.finding import find_grid, span_of
from dmopipe.geometry.grid import Grid
from dmopipe.geometry.records import live_rows, midpoints
from dmopipe.geometry.strays import refuse_strays
from dmopipe.runtime.runner import run_tasks
from dmopipe.runtime.tasks import Outcome, Task
from dmopipe.settings.keywords.reading import Scan, as_list
from dmopipe.settings.public import public
from dmopipe.settings.reading import Locations, ReadSettings
from dmopipe.settings.requests import resources_of
from dmopipe.steps.ingest.inspection import open_input
from dmopipe.steps.ingest.reading import Input, Run
from dmopipe.storage.files import File
from dmopipe.storage.urls import Location, absolute, display, split_entry
from dmopipe.store.index import ChunkIndex, add_tallies, index_row, tally
from dmopipe.store.status import store_kind
from dmopipe.surveys.findings import mixed_starts, why_unusable
from dmopipe.surveys.gridding import SAMPLE, numbered_by_cdp
from dmopipe.surveys.summary import Summary, summary_of_store, with_geometry, with_note
from dmopipe.wording import flag

_OUTLINE_POINTS = 24  # outermost midpoints that each run reports, one for each direction


@public
def scan(files: Locations, **settings: Unpack[Scan]) -> Summary:
    """Describe field files, a survey or a cube: traces, sampling, geometry and grid.

    Parameters
    ----------
    files : path or URL, or several
        SEG-Y or SU files, which are read as `ingest` would read them, or one store.

    Returns
    -------
    Summary
        Print it, or take its fields or `to_dict()`.

    Examples
    --------
    >>> dmopipe.scan("shots.sgy").sampling.interval
    0.004
    """
    reading = ReadSettings.among(settings)
    given = as_list(files)
    if len(given) == 1:
        is_entry = split_entry(absolute(given[0]))[1] is not None
        if (is_entry or not File(given[0]).exists()) and (kind := store_kind(given[0])):
            return _of_store(given[0], kind, reading)
        listed, reading = reading.with_catalog(given[0])
        given = as_list(listed) if is_entry else given
    resources = resources_of(settings)
    source = open_input(given, reading, resources)
    if settings["quick"] or len(source.sample) == source.traces:
        return _of_files(source, [_examine(source.sample, 1.0)])
    share = SAMPLE / source.traces
    tasks = [
        Task(f"scan traces {span.start + 1}-{span.stop}", partial(_examine_run, run, share), cost=len(span))
        for span, run in source.runs(source.run_length(resources.capacity().memory, 1)).items()
    ]
    return _of_files(source, run_tasks("scan", tasks, resources))


def _examine_run(run: Run, share: float) -> Outcome:
    _, amplitude, geometry = run.read()
    return Outcome(amplitude.size, run.size, _examine(geometry, share))


def _examine(geometry: np.ndarray, share: float) -> dict[str, Any]:
    """Counts and ranges of some traces, a random share of the live ones, and the outermost."""
    live = live_rows(geometry)
    turns = np.linspace(0, 2 * np.pi, _OUTLINE_POINTS if len(live) else 0, endpoint=False)
    middle = midpoints(live)
    outermost = [np.argmax(middle[:, 0] * np.cos(turn) + middle[:, 1] * np.sin(turn)) for turn in turns]
    return {
        **tally(geometry),
        "traces": len(geometry),
        "index": index_row(geometry),
        "sample": live[np.random.default_rng(0).random(len(live)) < share],
        "outline": live[np.unique(outermost).astype(int)],
    }


def _of_files(source: Input, runs: list[dict[str, Any]]) -> Summary:
    totals = add_tallies(runs, source.sampling.start)
    summary = Summary(
        name=str(source),
        kind="files",
        traces=source.traces,
        sampling=replace(source.sampling, start=totals["start"]),
        units=source.units,
        examined=sum(run["traces"] for run in runs),
        left_out=totals["left_out"],
        max_static=totals["max_static"],
        suggested_headers=source.suggested_headers,
        files=[file.describe() for file in source.files],
        text=text_lines(source.files[0].outside_traces()[0]),
        crs=source.crs,
        notes=source.notes + mixed_starts(totals["start_range"], totals["start"]),
    )
    index = ChunkIndex.from_rows(np.array([run["index"] for run in runs], float))
    if not index.live.any():
        return with_note(summary, f"It has {why_unusable(summary.left_out, source.advice)}")

    def grid() -> Grid:
        sample, outline = (np.concatenate([run[key] for run in runs]) for key in ("sample", "outline"))
        both, spacing = np.concatenate([sample, outline]), source.conventions.cdp_spacing
        sample = sample if len(sample) else both
        refuse_strays(both["source"], both["receiver"])
        traces, span = source.traces - sum(summary.left_out.values()), span_of(midpoints(both))
        size = (spacing,) if spacing else None
        found = find_grid(sample["source"], sample["receiver"], bin=size, traces=traces, span=span)
        return numbered_by_cdp(found, spacing) if spacing else found

    return with_geometry(summary, index, grid)


def _of_store(location: Location, kind: str, settings: ReadSettings) -> Summary:
    if given := sorted(settings.model_fields_set):
        raise DmopipeError(
            f"{flag(given[0])} says how to read files, and {display(location)} is a store. Leave it out."
        )
    return summary_of_store(location, kind)
