"""What `scan` finds."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.formats.segy.headers import text_lines
from dmopipe.geometry.grid import Grid
from dmopipe.geometry.sampling import Sampling
from dmopipe.storage.urls import Location, display
from dmopipe.store.chunks import BadChunk
from dmopipe.store.cube import Cube
from dmopipe.store.index import ChunkIndex
from dmopipe.store.survey import Survey
from dmopipe.surveys.findings import count_reasons, mixed_starts
from dmopipe.surveys.gridding import describe_grid, survey_grid


@dataclass(frozen=True)
class Summary:
    """What is in some SEG-Y or SU files, a survey store or a cube. Lengths are in `units`."""

    name: str
    kind: str  # "files", "survey" or "cube"
    traces: int
    sampling: Sampling
    units: str
    examined: int  # traces that the counts and ranges below are of
    left_out: dict[str, int] = field(default_factory=dict)
    offsets: tuple[float, float] | None = None
    midpoint_box: tuple[float, float, float, float] | None = None  # least x and y, greatest x and y
    max_static: float = 0.0
    grid: Grid | None = None  # a cube's own, or else the one that `dmo` would find
    suggested_headers: list[str] = field(default_factory=list)
    files: list[dict[str, Any]] = field(default_factory=list)
    text: list[str] = field(default_factory=list)  # the first file's text header
    notes: list[str] = field(default_factory=list)
    crs: str | None = None  # the coordinate system, in the words of the input

    def __str__(self) -> str:
        return "\n".join(f"{label:<11}{text}" for label, text in self.rows())

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def rows(self) -> list[tuple[str, str]]:
        """Labels and text, for a table."""
        sampling, units = self.sampling, self.units
        formats = Counter(map(_format_of, self.files))
        part = f" (the figures below are of {self.examined:,})" if self.examined < self.traces else ""
        times = f"{sampling.start:g} to {sampling.end:g} s"
        rows = [
            (self.kind.capitalize(), self.name),
            *(("Format", text + f" ({count:,} files)" * (count > 1)) for text, count in formats.items()),
            ("Traces", f"{self.traces:,}{part}"),
            ("Samples", f"{sampling.count:,} at {sampling.interval:g} s, {times}"),
        ]
        if self.kind != "cube":
            rows.append(("Left out", count_reasons(self.left_out) or "none"))
        if self.offsets and self.midpoint_box:
            west, south, east, north = (f"{round(edge, 2):.12g}" for edge in self.midpoint_box)
            rows.append(("Offsets", f"{self.offsets[0]:.0f} to {self.offsets[1]:.0f} {units}"))
            rows.append(("Midpoints", f"x {west} to {east}, y {south} to {north} {units}"))
        if self.crs:
            rows.append(("CRS", self.crs))
        if self.max_static:
            rows.append(("Statics", f"up to {self.max_static:g} s, which `dmo --statics` applies"))
        if self.grid:
            rows.append(("Grid", describe_grid(self.grid, units)))
        rows += [("Try", f"--headers {entry}") for entry in self.suggested_headers]
        return rows + [("Note", note) for note in self.notes]


def _format_of(file: dict[str, Any]) -> str:
    revision = f" revision {file['revision']}" if file["revision"] else ""
    return f"{file['kind']}{revision}, {file['byte_order']}-endian, {file['sample_format']} samples"


def summary_of_store(location: Location, kind: str = "survey") -> Summary:
    if kind == "cube":
        cube = Cube.open(location)
        traces = math.prod(cube.layout.shape[:-1])
        name, crs = display(cube.url), cube.attrs.get("crs")
        return Summary(name, kind, traces, cube.sampling, cube.units, traces, grid=cube.grid, crs=crs)
    survey = Survey.open(location)
    files = survey.files()
    summary = Summary(
        name=str(survey),
        kind=kind,
        traces=survey.traces,
        sampling=survey.sampling,
        units=survey.units,
        examined=survey.traces,
        left_out=survey.left_out,
        max_static=survey.attrs["max_static"],
        files=files,
        crs=survey.attrs.get("crs"),
        text=text_lines(survey.outside_traces(files[0])[0]),
        notes=mixed_starts(survey.attrs["start_range"], survey.sampling.start),
    )
    if not survey.has_positions:
        return with_note(summary, f"It has {survey.attrs['unusable']}")
    index = survey.read_index()
    return with_geometry(summary, index, partial(survey_grid, survey, index=index))


def with_geometry(summary: Summary, index: ChunkIndex, find: Callable[[], Grid]) -> Summary:
    west, south = np.nanmin(index.box[:, :2], 0).tolist()
    east, north = np.nanmax(index.box[:, 2:], 0).tolist()
    offsets = float(np.nanmin(index.offsets)), float(np.nanmax(index.offsets))
    summary = replace(summary, offsets=offsets, midpoint_box=(west, south, east, north))
    try:
        return replace(summary, grid=find())
    except BadChunk:
        raise
    except DmopipeError as error:
        return with_note(summary, "No grid is suggested: " + " ".join(str(error).split()))


def with_note(summary: Summary, note: str) -> Summary:
    return replace(summary, notes=[*summary.notes, note])
