"""A job cut into blocks, and what they are predicted to take."""

import heapq
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

from dmopipe.geometry.window import Window
from dmopipe.store.cube import CubeLayout
from dmopipe.wording import counted, duration_text, size_text

_LISTED_BANDS = 40


@dataclass(frozen=True)
class Block:
    window: Window  # what it writes
    recorded: range  # the samples it reads
    seconds: float
    memory: int  # of its worker's whole process
    bytes_read: int


@dataclass(frozen=True, repr=False)
class Plan:
    """Blocks in the order they start, longest first. Times, memory and bytes are predictions."""

    layout: CubeLayout
    blocks: tuple[Block, ...]
    workers: int
    budget: int  # bytes for each worker
    split: str
    chunk_shape: tuple[int, int, int]  # rows, columns and samples of the cube's chunks
    bytes_stored: int
    notes: tuple[str, ...]

    @cached_property
    def bands(self) -> dict[range, list[Block]]:
        """The blocks of each range of samples, earliest range first."""
        bands: dict[range, list[Block]] = {}
        for block in sorted(self.blocks, key=lambda block: block.window.samples.start):
            bands.setdefault(block.window.samples, []).append(block)
        return bands

    @property
    def cpu_seconds(self) -> float:
        return sum(block.seconds for block in self.blocks)

    @cached_property
    def wall_seconds(self) -> float:
        return max(finishing_times((block.seconds for block in self.blocks), self.workers))

    @property
    def balance(self) -> float:
        """The share of the workers' time, from first start to last end, in which they are busy."""
        return self.cpu_seconds / (self.workers * self.wall_seconds)

    @property
    def memory(self) -> int:
        """Peak bytes of one worker."""
        return max(block.memory for block in self.blocks)

    @property
    def bytes_read(self) -> int:
        return sum(block.bytes_read for block in self.blocks)

    @property
    def read_ratio(self) -> float:
        return self.bytes_read / self.bytes_stored

    @property
    def overlap(self) -> float:
        """Samples of a trace that a second band of time reads too, as a share of the trace."""
        spans = [blocks[0].recorded for blocks in self.bands.values()]
        return (sum(map(len, spans)) - len(set().union(*spans))) / self.layout.sampling.count

    def headline(self) -> str:
        return (
            f"{counted(len(self.blocks), 'block')} in {counted(len(self.bands), 'band')} of time, about "
            f"{duration_text(self.wall_seconds)} on {counted(self.workers, 'worker')}, "
            f"each using up to {size_text(self.memory, up=True)}"
        )

    def summary(self) -> list[tuple[str, str]]:
        """Labels and values for a person to read."""
        tiles = sorted({len(blocks) for blocks in self.bands.values()})
        each = counted(tiles[0], "tile") if len(tiles) == 1 else f"{tiles[0]:,} to {tiles[-1]:,} tiles"
        return [
            ("Blocks", f"{len(self.blocks):,}: {counted(len(self.bands), 'band')} of time, in {each}"),
            ("Overlap in time", f"{self.overlap:.0%} of a trace"),
            ("Bytes read", f"{size_text(self.bytes_read)}, {self.read_ratio:.2f} times those stored"),
            ("Memory per worker", f"{size_text(self.memory, up=True)} of {size_text(self.budget)}"),
            ("Predicted time", f"{duration_text(self.wall_seconds)} on {counted(self.workers, 'worker')}"),
            ("Predicted CPU", duration_text(self.cpu_seconds)),
            ("Load balance", f"{self.balance:.0%}"),
        ]

    def band_table(self) -> list[tuple[str, ...]]:
        """A heading, then a row for each band of time."""
        rows = [("Writes (s)", "Reads (s)", "Tiles", "Longest", "Memory", "Bytes read")]
        for samples, blocks in self.bands.items():
            writes, reads = (self._times(span) for span in (samples, blocks[0].recorded))
            rows.append((
                "{:.3f}-{:.3f}".format(*writes),
                "{:.3f}-{:.3f}".format(*reads) if reads else "nothing",
                f"{len(blocks):,}",
                duration_text(max(block.seconds for block in blocks)),
                size_text(max(block.memory for block in blocks), up=True),
                size_text(sum(block.bytes_read for block in blocks)),
            ))  # fmt: skip
        return list(rows)

    def totals(self) -> dict[str, Any]:
        given = ("workers", "budget", "split")
        reading = ("overlap", "bytes_read", "bytes_stored", "read_ratio")
        names = (*given, "memory", *reading, "cpu_seconds", "wall_seconds", "balance")
        return {name: getattr(self, name) for name in names}

    def to_dict(self) -> dict[str, Any]:
        """The plan as plain data, which `dmopipe plan --json` prints."""
        return {
            **self.totals(),
            "units": self.layout.units,
            "grid": asdict(self.layout.grid),
            "chunk_shape": list(self.chunk_shape),
            "notes": list(self.notes),
            "blocks": [self._describe(block) for block in self.blocks],
        }

    def __repr__(self) -> str:
        table = self.band_table()
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        rows = ["  ".join(map(str.rjust, row, widths)) for row in table]
        if len(rows) > _LISTED_BANDS + 1:
            rows[_LISTED_BANDS:-1] = [f"... and {len(rows) - _LISTED_BANDS - 1} more"]
        return "\n".join(
            [*self.notes, "", *rows, "", *(f"{name:19}{value}" for name, value in self.summary())]
        )

    def _times(self, samples: range) -> list[float]:
        return [round(self.layout.sampling.time(samples[end]), 9) for end in (0, -1)] if samples else []

    def _describe(self, block: Block) -> dict[str, Any]:
        inlines, crosslines = line_numbers(self.layout, block.window)
        return {
            "name": block_name(self.layout, block.window),
            "inlines": inlines,
            "crosslines": crosslines,
            "times": self._times(block.window.samples),
            "times_read": self._times(block.recorded),
            "seconds": round(block.seconds, 4),
            "memory": block.memory,
            "bytes_read": block.bytes_read,
        }


def line_numbers(layout: CubeLayout, window: Window) -> list[list[int]]:
    """The first and last inline of a window, then its first and last crossline."""
    axes = zip(layout.grid.first, layout.grid.step, (window.rows, window.columns), strict=True)
    return [[first + step * span[0], first + step * span[-1]] for first, step, span in axes]


def block_name(layout: CubeLayout, window: Window) -> str:
    """Says what a task does, and which times and lines it covers."""
    start, end = (layout.sampling.time(window.samples[at]) for at in (0, -1))
    digits = 3 if layout.sampling.interval >= 1e-3 else 6
    inlines, crosslines = ("{}-{}".format(*ends) for ends in line_numbers(layout, window))
    return f"dmo {start:.{digits}f}-{end:.{digits}f}s il {inlines} xl {crosslines}"


def finishing_times(seconds: Iterable[float], workers: int) -> list[float]:
    """When each busy worker ends, if every block in turn goes to the first that is free."""
    ends: list[float] = []
    for length in seconds:
        if len(ends) < workers:
            heapq.heappush(ends, length)
        else:
            heapq.heapreplace(ends, ends[0] + length)
    return ends
