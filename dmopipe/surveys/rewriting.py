"""A new survey from traces that are not in files: those of another survey, or of a Dataset.

It is stored as if one big-endian SEG-Y file of IEEE samples had been ingested, which `export` can then write.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from dmopipe import __version__
from dmopipe.errors import DmopipeError
from dmopipe.formats.segy.crs import crs_cards
from dmopipe.formats.segy.headers import TRACE_HEADER_BYTES
from dmopipe.formats.segy.samples import IEEE
from dmopipe.formats.segy.trace_headers import mark_dead, to_standard, write_positions, write_sampling
from dmopipe.formats.segy.writer import file_header
from dmopipe.geometry.records import GEOMETRY, Status, bad_samples
from dmopipe.geometry.sampling import Sampling
from dmopipe.geometry.traces import Traces
from dmopipe.geometry.window import cut
from dmopipe.runtime.cluster import Resources
from dmopipe.runtime.progress import note
from dmopipe.runtime.runner import run_tasks
from dmopipe.runtime.tasks import Outcome, Task, until_cancelled
from dmopipe.storage.urls import Location, display
from dmopipe.store.lifecycle import Output, begin
from dmopipe.store.survey import NUMBERINGS, Survey, inherited
from dmopipe.store.survey_writer import SurveyWriter, chunk_shape
from dmopipe.surveys.findings import count_reasons
from dmopipe.wording import size_text

Change = Callable[[Traces], tuple[np.ndarray, dict[str, int]]]  # new samples, and counts of what was done

BATCH = 256  # traces that a change gets at a time; with their spectra they stay in cache
_BYTES_A_TRACE = 1200  # beside its samples: header, positions and sort keys
_WORKING_CHUNKS = 6  # whole chunks in the course of being read, changed and written


@dataclass
class Run:
    """Consecutive traces of the new survey."""

    headers: np.ndarray  # big-endian
    amplitude: np.ndarray
    geometry: np.ndarray
    columns: dict[str, np.ndarray]
    counts: dict[str, int] = field(default_factory=dict)
    bytes_read: int = 0


@dataclass(frozen=True)
class NewSurvey:
    """All that is known of a survey before its traces are made."""

    traces: int
    sampling: Sampling
    units: str
    columns: dict[str, tuple[np.dtype, dict[str, Any]]]  # type and attributes of further values of a trace
    attrs: dict[str, Any]
    sort: bool = True  # each run by midpoint

    def write(
        self, output: Output, title: str, maker: Callable[[range], Callable[[], Run]], resources: Resources
    ) -> Survey:
        """`maker(span)` returns a function that a worker calls to make those traces."""
        if output.whole:
            note(f"{output.folder} already holds this survey")
            return Survey.open(output.folder.url)
        chunks, length = output.layout["chunks"], output.layout["run"]
        shape = self.traces, self.sampling.count
        writer = SurveyWriter.create(
            output.folder, shape, chunks, length, TRACE_HEADER_BYTES, self.units, self.columns
        )
        tasks = [
            Task(
                f"{title} traces {span.start + 1}-{span.stop}",
                partial(_write_run, maker(span), span.start, writer, self.sampling, self.sort),
                cost=len(span),
            )
            for span in cut(range(self.traces), length)
        ]
        runs = run_tasks(title, tasks, resources, output)
        cards = [f"Written by dmopipe {__version__} {title}", *crs_cards(str(self.attrs.get("crs") or ""))]
        text = file_header(self.sampling, self.units, cards)
        attrs = writer.finish(runs, self.sampling, [self._as_file(output, len(text))], text)
        counts = Counter[str]()
        for run in runs:
            counts.update(run["counts"])
        attrs |= {"cdp_spacing": None, **self.attrs, "columns": list(self.columns), "counts": dict(counts)}
        if sum(attrs["left_out"].values()) == self.traces:
            attrs["unusable"] = f"no live trace ({count_reasons(attrs['left_out'])}); check what made it"
        output.finish(attrs)
        if attrs["left_out"]:
            note(f"Left out of the fold and the grid: {count_reasons(attrs['left_out'])}.")
        return Survey.open(output.folder.url)

    def _as_file(self, output: Output, text_bytes: int) -> dict[str, Any]:
        return {
            "name": str(output.folder).removesuffix(".zarr") + ".sgy",
            "kind": "SEG-Y",
            "revision": "1.0",
            "byte_order": "big",
            "sample_format": IEEE.name,
            "header_bytes": TRACE_HEADER_BYTES,
            "traces": self.traces,
            "first_trace": 0,
            "file_bytes": [0, text_bytes, text_bytes],
        }


def rewrite_survey(
    survey: Survey, out: Location, *, change: Change, sampling: Sampling, **rest: Any
) -> Survey:
    """Pass the live traces through `change`, in their input order. One that comes back all zero is dead."""
    return survey_like(
        survey, out, make=partial(_changed, survey, change, sampling), sampling=sampling, **rest
    )


def survey_like(
    survey: Survey,
    out: Location,
    *,
    title: str,
    job: Mapping[str, Any],
    make: Callable[[list[str], range], Run],
    sampling: Sampling,
    resources: Resources,
    overwrite: bool = False,
    attrs: Mapping[str, Any] | None = None,
    inputs: Sequence[Location] = (),
) -> Survey:
    """A survey with the traces of another. `make(columns, span)` gives a run, and may use half the memory."""
    chunks, memory = chunk_shape(survey.traces, sampling.count), resources.capacity().memory
    longest = max(sampling.count, survey.sampling.count)
    working = _WORKING_CHUNKS * 4 * longest * chunks[0]
    per_chunk = chunks[0] * (4 * longest + _BYTES_A_TRACE)

    def refuse_short_memory(length: int) -> None:
        if (needed := 2 * (working + per_chunk * length // chunks[0])) > memory:
            raise DmopipeError(
                f"--memory {size_text(memory)} is too little for {title} on {survey}; "
                f"give at least {size_text(needed, up=True)}"
            )

    refuse_short_memory(chunks[0])
    # A run of the same length as the input's reads each stored chunk once.
    steps = min(-(-survey.numbering.chunks[0] // chunks[0]), (memory // 2 - working) // per_chunk)
    layout, identity = {"chunks": chunks, "run": steps * chunks[0]}, {"survey": survey.fingerprint, **job}
    output = begin(out, "survey", identity, layout=layout, inputs=[survey.url, *inputs], overwrite=overwrite)
    if not output.whole:
        refuse_short_memory(output.layout["run"])
    kept = [survey.array(name) for name in survey.attrs.get("columns", ()) if name not in NUMBERINGS]
    lineage = {
        "parent": display(survey.url),
        "field_files": survey.field_files,
        "sps": ", ".join(survey.sps),
        "cdp_spacing": survey.cdp_spacing,
        **inherited(survey.attrs),
    }
    columns = {array.name: (array.dtype, array.attrs) for array in kept}
    new = NewSurvey(survey.traces, sampling, survey.units, columns, {**lineage, **(attrs or {})})
    return new.write(output, title, lambda span: partial(make, list(columns), span), resources)


def judge_samples(geometry: np.ndarray, amplitude: np.ndarray, silent: Status) -> None:
    """Leave out the live traces that are not finite, and give this status to those that are all zero."""
    live, (not_finite, all_zero) = geometry["status"] == Status.LIVE, bad_samples(amplitude)
    geometry["status"][live & not_finite] = Status.NOT_FINITE
    geometry["status"][live & all_zero] = silent


def _write_run(
    make: Callable[[], Run], first: int, writer: SurveyWriter, sampling: Sampling, sort: bool
) -> Outcome:
    run = make()
    geometry = run.geometry
    write_sampling(run.headers, sampling, geometry["start"])
    write_positions(run.headers, geometry["source"], geometry["receiver"])
    mark_dead(run.headers, geometry["status"] == Status.DEAD)
    written = writer.write_run(first, run.headers, run.amplitude, geometry, run.columns, sort=sort)
    return Outcome(run.amplitude.size, run.bytes_read, written | {"counts": run.counts})


def _changed(survey: Survey, change: Change, sampling: Sampling, names: list[str], span: range) -> Run:
    before, counts = survey.sampling, Counter[str]()
    # The changed traces take the place of those that were read, so only one copy of the run is held.
    room = np.empty(len(span) * max(before.count, sampling.count), np.float32)
    read = room[-len(span) * before.count :].reshape(len(span), -1)
    run = read_run(survey, span, read, names)
    run.amplitude = room[: len(span) * sampling.count].reshape(len(span), -1)
    for batch in until_cancelled(cut(range(len(span)), BATCH)):
        rows = slice(batch.start, batch.stop)
        geometry, made = run.geometry[rows], run.amplitude[rows]
        live = geometry["status"] == Status.LIVE
        if live.any():
            ends = geometry["source"][live], geometry["receiver"][live]
            samples, done = change(Traces(read[rows][live], 0, *ends, geometry["start"][live] - before.start))
            made[live] = samples
            counts.update({name: int(count) for name, count in done.items()})
        made[~live] = 0
        judge_samples(geometry, made, Status.DEAD)
    run.geometry["start"] = (run.geometry["start"] + (sampling.start - before.start)).round(9)
    run.counts = dict(counts)
    return run


def read_run(survey: Survey, span: range, amplitude: np.ndarray, names: list[str]) -> Run:
    """A range of the input's traces in their order, with as many samples as the given array holds."""
    header, arrays = survey.array("header"), {name: survey.array(name) for name in names}
    run = Run(
        np.empty((len(span), TRACE_HEADER_BYTES), np.uint8),
        amplitude,
        np.empty(len(span), GEOMETRY),
        {name: np.empty(len(span), array.dtype) for name, array in arrays.items()},
    )
    for rows, wanted, numbers in survey.find_input(span):
        places, kept = numbers - span.start, slice(None) if wanted.all() else wanted
        amplitude[places] = survey.amplitude.read(rows, range(amplitude.shape[1]))[kept]
        run.headers[places] = header.read(rows)[kept, :TRACE_HEADER_BYTES]
        run.geometry[places] = survey.read_geometry(rows.start // survey.chunk_shape[0])[kept]
        for name, array in arrays.items():
            run.columns[name][places] = array.read(rows)[kept]
        run.bytes_read += len(rows) * (4 * amplitude.shape[1] + TRACE_HEADER_BYTES)
    to_standard(run.headers, survey.files(), lambda: np.array(span))
    return run
