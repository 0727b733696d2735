"""A job cut into blocks, and what they are predicted to take."""

import hashlib
import heapq
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dmopipe.geometry.window import Window
from dmopipe.planning.schedule import Graph, Schedule
from dmopipe.runtime.machine import Machine
from dmopipe.store.cube import CubeLayout
from dmopipe.wording import counted, duration_text, size_text

LONGEST_BLOCK = 90.0  # seconds of work that an interruption may lose, unless shorter blocks cost too much
_LISTED_BANDS = 40
_MODEL_ERROR = 0.1  # deviation of a task's time from the predicted, as cost_model.py measures it
_MOST_CPU = 1.1  # a choice: times the CPU of the job in one piece, beyond which a plan is penalised
_MOST_READ = 1.25  # likewise, times the survey's bytes


@dataclass(frozen=True)
class Block:
    """A task, and its predicted costs."""

    window: Window  # what it makes
    recorded: range  # the samples of the survey that it reads
    seconds: float
    memory: int  # of its worker's whole process
    bytes_read: int

    def name(self, layout: CubeLayout) -> str:
        return block_name(layout, self.window)


@dataclass(frozen=True, eq=False)
class Group(Block):
    """A task that owns chunks of traces. Its window holds their midpoints, and its NMO samples."""

    chunks: np.ndarray
    farthest: float  # offset
    reached: Window  # holds its partial image

    def origin(self) -> dict[str, Any]:
        """Plain data from which another run can spread the same traces."""
        spans = (*vars(self.window).values(), *vars(self.reached).values(), self.recorded)
        ends = [(span.start, span.stop) for span in spans]
        return {"spans": ends, "chunks": self.chunks.tolist(), "farthest": self.farthest}

    @classmethod
    def from_origin(cls, origin: dict[str, Any]) -> "Group":
        spans = [range(*ends) for ends in origin["spans"]]
        chunks, farthest = np.array(origin["chunks"], int), origin["farthest"]
        return cls(Window(*spans[:3]), spans[6], 0.0, 0, 0, chunks, farthest, Window(*spans[3:6]))

    def name(self, layout: CubeLayout) -> str:
        """Made from the chunks' numbers, so that another run knows the same work."""
        digest = hashlib.sha256(np.sort(self.chunks).astype("<i8").tobytes()).hexdigest()[:12]
        return f"{block_name(layout, self.window, 'spread')} traces {digest}"


@dataclass(frozen=True, repr=False, eq=False)
class Plan:
    """Tasks in the order they start. Times, memory and bytes are predictions.

    The `blocks` read the survey. Either each writes its own window of the cube, or they are Groups, whose
    partial images are added, by the `sums` where they cross a network, and finished by the `tiles`.
    """

    layout: CubeLayout
    blocks: tuple[Block, ...]
    workers: int
    budget: int  # bytes for each worker
    split: str
    chunk_shape: tuple[int, int, int]  # rows, columns and samples of the cube's chunks
    bytes_stored: int
    notes: tuple[str, ...]
    machine: Machine
    one_piece_seconds: float  # the CPU of the job as a single block
    graph: Graph  # of the blocks, sums and tiles
    sums: tuple[Block, ...] = ()
    tiles: tuple[Block, ...] = ()
    traffic: int = 0  # bytes of partial images that pass between tasks, or to and from scratch
    kept: np.ndarray | None = None  # bytes that each task leaves in scratch, if they go that way

    @property
    def writers(self) -> tuple[Block, ...]:
        return self.tiles or self.blocks

    @cached_property
    def bands(self) -> dict[range, list[Block]]:
        """The blocks of each range of samples, earliest range first."""
        bands: dict[range, list[Block]] = {}
        for block in sorted(self.blocks, key=lambda block: block.window.samples.start):
            bands.setdefault(block.window.samples, []).append(block)
        return bands

    @cached_property
    def schedule(self) -> Schedule:
        return self.graph.simulate(self.workers, self.machine.network)

    @cached_property
    def scratch(self) -> int:
        """The most bytes of partial images in the output's folder at one time."""
        if self.kept is None:
            return 0
        ends, edges = self.schedule.ends, self.graph.edges
        freed = ends.copy()
        np.maximum.at(freed, edges["maker"], ends[edges["taker"]])
        order = np.argsort(np.r_[ends, freed], kind="stable")
        return max(int(np.cumsum(np.r_[self.kept, -self.kept][order]).max()), 1)

    @property
    def cpu_seconds(self) -> float:
        return float(self.graph.seconds.sum())

    @property
    def wall_seconds(self) -> float:
        return self.schedule.wall_seconds

    @property
    def ideal_seconds(self) -> float:
        return self.one_piece_seconds / self.workers

    @property
    def balance(self) -> float:
        """The share of the workers' time, from first start to last end, in which they are busy."""
        return self.cpu_seconds / (self.workers * self.wall_seconds)

    @property
    def efficiency(self) -> float:
        """The CPU of the job in one piece, over workers times wall time."""
        return self.ideal_seconds / self.wall_seconds

    @cached_property
    def score(self) -> float:
        """Wall time with errors in the tasks' times, penalised for repeated work and long tasks."""
        seconds, walls = self.graph.seconds, []
        for seed in range(int(np.clip(200 // len(seconds), 1, 8))):
            errors = np.random.default_rng(seed).normal(1, _MODEL_ERROR, len(seconds)).clip(0.5)
            errors *= seconds.sum() / (errors @ seconds)
            walls.append(self.graph.simulate(self.workers, self.machine.network, errors).wall_seconds)
        long = max(seconds.max() / LONGEST_BLOCK, 1) ** 0.27  # halving long tasks is worth a fifth more time
        cpu = self.cpu_seconds / self.one_piece_seconds
        return float(np.mean(walls) * waste(cpu, self.read_ratio) * long)

    @property
    def memory(self) -> int:
        """Peak bytes of one worker."""
        return max(block.memory for block in (*self.blocks, *self.sums, *self.tiles))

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
        tiles = f", finished in {counted(len(self.tiles), 'tile')}" if self.tiles else ""
        scratch = f", and {size_text(self.scratch, up=True)} of scratch" if self.scratch else ""
        return (
            f"{counted(len(self.blocks), 'block')} in {counted(len(self.bands), 'band')} of time{tiles}, "
            f"about {duration_text(self.wall_seconds)} on {counted(self.workers, 'worker')}, "
            f"each using up to {size_text(self.memory, up=True)}{scratch}"
        )

    def summary(self) -> list[tuple[str, str]]:
        counts = sorted({len(blocks) for blocks in self.bands.values()})
        unit = "group" if self.tiles else "tile"
        each = counted(counts[0], unit) if len(counts) == 1 else f"{counts[0]:,} to {counts[-1]:,} {unit}s"
        owning = "its part of the cube, and reads all traces that reach it"
        if self.tiles:
            owning = f"its traces; {size_text(self.traffic)} of partial images go to "
            owning += counted(len(self.tiles), "tile")
        scratch = f"{size_text(self.scratch, up=True)} in the output's folder" if self.scratch else "none"
        return [
            ("Blocks", f"{len(self.blocks):,}: {counted(len(self.bands), 'band')} of time, in {each}"),
            ("A block owns", owning),
            ("Overlap in time", f"{self.overlap:.0%} of a trace"),
            ("Bytes read", f"{size_text(self.bytes_read)}, {self.read_ratio:.2f} times those stored"),
            ("Scratch", scratch),
            ("Memory per worker", f"{size_text(self.memory, up=True)} of {size_text(self.budget)}"),
            ("Predicted time", f"{duration_text(self.wall_seconds)} on {counted(self.workers, 'worker')}"),
            ("Predicted CPU", duration_text(self.cpu_seconds)),
            ("Load balance", f"{self.balance:.0%}"),
            ("Parallel efficiency", f"{self.efficiency:.0%}"),
        ]

    def band_table(self) -> list[tuple[str, ...]]:
        rows = [("Owns (s)", "Reads (s)", "Blocks", "Longest", "Memory", "Bytes read")]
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
        names: tuple[str, ...] = (*given, "memory", *reading, "cpu_seconds", "wall_seconds", "balance")
        names += ("one_piece_seconds", "efficiency", "traffic", "scratch")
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
            "tiles": [self._describe(block) for block in self.tiles],
        }

    def __repr__(self) -> str:
        table = self.band_table()
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        rows = ["  ".join(map(str.rjust, row, widths)) for row in table]
        if len(rows) > _LISTED_BANDS + 1:
            rows[_LISTED_BANDS:-1] = [f"... and {len(rows) - _LISTED_BANDS - 1} more"]
        summary = [f"{name:21}{value}" for name, value in self.summary()]
        return "\n".join([*self.notes, "", *rows, "", *summary])

    def _times(self, samples: range) -> list[float]:
        return [round(self.layout.sampling.time(samples[end]), 9) for end in (0, -1)] if samples else []

    def _describe(self, block: Block) -> dict[str, Any]:
        inlines, crosslines = line_numbers(self.layout, block.window)
        return {
            "name": block.name(self.layout),
            "inlines": inlines,
            "crosslines": crosslines,
            "times": self._times(block.window.samples),
            "times_read": self._times(block.recorded),
            "seconds": round(block.seconds, 4),
            "memory": block.memory,
            "bytes_read": block.bytes_read,
        }


def waste(cpu: float = 1.0, read: float = 1.0) -> float:
    """The factor on a plan's time for using so many times the CPU and reading of the job in one piece."""
    return (max(cpu / _MOST_CPU, 1) * max(read / _MOST_READ, 1)) ** 3


def line_numbers(layout: CubeLayout, window: Window) -> list[list[int]]:
    """The first and last inline of a window, then its first and last crossline."""
    axes = zip(layout.grid.first, layout.grid.step, (window.rows, window.columns), strict=True)
    return [[first + step * span[0], first + step * span[-1]] for first, step, span in axes]


def block_name(layout: CubeLayout, window: Window, verb: str = "dmo") -> str:
    start, end = (layout.sampling.time(window.samples[at]) for at in (0, -1))
    digits = 3 if layout.sampling.interval >= 1e-3 else 6
    inlines, crosslines = ("{}-{}".format(*ends) for ends in line_numbers(layout, window))
    return f"{verb} {start:.{digits}f}-{end:.{digits}f}s il {inlines} xl {crosslines}"


def finishing_times(seconds: Iterable[float], workers: int) -> list[float]:
    """When each busy worker ends, if every block in turn goes to the first that is free."""
    ends: list[float] = []
    for length in seconds:
        if len(ends) < workers:
            heapq.heappush(ends, length)
        else:
            heapq.heapreplace(ends, ends[0] + length)
    return ends
