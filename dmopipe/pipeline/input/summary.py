"""What `scan` finds."""

from collections import Counter
from dataclasses import asdict, dataclass, field
from typing import Any

from dmopipe.geometry.grid import Grid
from dmopipe.geometry.sampling import Sampling
from dmopipe.pipeline.gridding import describe_grid
from dmopipe.pipeline.input.findings import count_reasons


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

    def __str__(self) -> str:
        return "\n".join(f"{label:<11}{text}" for label, text in self.rows())

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def rows(self) -> list[tuple[str, str]]:
        """Labels and text, for a table."""
        sampling, units = self.sampling, self.units
        formats = Counter(map(_format_of, self.files))
        part = f" (the figures below are of {self.examined:,})" if self.examined < self.traces else ""
        rows = [
            (self.kind.capitalize(), self.name),
            *(("Format", text + f" ({count:,} files)" * (count > 1)) for text, count in formats.items()),
            ("Traces", f"{self.traces:,}{part}"),
            (
                "Samples",
                f"{sampling.count:,} at {sampling.interval:g} s, {sampling.start:g} to {sampling.end:g} s",
            ),
        ]
        if self.kind != "cube":
            rows.append(("Left out", count_reasons(self.left_out) or "none"))
        if self.offsets and self.midpoint_box:
            west, south, east, north = (f"{round(edge, 2):.12g}" for edge in self.midpoint_box)
            rows.append(("Offsets", f"{self.offsets[0]:.0f} to {self.offsets[1]:.0f} {units}"))
            rows.append(("Midpoints", f"x {west} to {east}, y {south} to {north} {units}"))
        if self.max_static:
            rows.append(("Statics", f"up to {self.max_static:g} s, which `dmo --statics` applies"))
        if self.grid:
            rows.append(("Grid", describe_grid(self.grid, units)))
        rows += [("Try", f"--headers {entry}") for entry in self.suggested_headers]
        return rows + [("Note", note) for note in self.notes]


def _format_of(file: dict[str, Any]) -> str:
    revision = f" revision {file['revision']}" if file["revision"] else ""
    return f"{file['kind']}{revision}, {file['byte_order']}-endian, {file['sample_format']} samples"
