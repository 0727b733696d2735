"""How a finished job's tasks really ran, from the records in its store."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from dmopipe.runtime.tasks import window_of
from dmopipe.store.cube import CubeLayout
from dmopipe.view.plots import style
from dmopipe.view.plots.blocks import by_duration, draw_blocks, draw_timeline


@dataclass(frozen=True)
class Timings:
    """Tasks in the order they started, on a clock that stops while none runs, as before a resume."""

    records: list[dict[str, Any]]
    lanes: list[str]  # each task's worker, and its thread if the worker ran several tasks at once
    starts: np.ndarray
    seconds: np.ndarray
    offered: float  # seconds available, summed over the lanes

    @classmethod
    def of(cls, records: list[dict[str, Any]]) -> "Timings":
        records = sorted(records, key=lambda record: record["start"])
        starts, ends = (np.array([record[key] for record in records]) for key in ("start", "end"))
        lanes, latest = _lanes(records), np.maximum.accumulate(ends)
        pauses = np.r_[0, np.maximum(starts[1:] - latest[:-1], 0)]
        # A pause may part two runs with different workers.
        offered = sum(
            len({lanes[at] for at in run}) * (latest[run[-1]] - starts[run[0]])
            for run in np.split(np.arange(len(records)), np.flatnonzero(pauses))
        )
        return cls(records, lanes, starts - starts[0] - pauses.cumsum(), ends - starts, float(offered))

    @property
    def wall_seconds(self) -> float:
        return float((self.starts + self.seconds).max())

    @property
    def balance(self) -> float:
        return float(self.seconds.sum() / self.offered) if self.offered else 1.0

    def efficiency(self, plan: dict[str, Any]) -> float:
        """CPU time, less the share that the plan says is repeated work, over workers × wall time."""
        spent = sum(record["cpu"] for record in self.records)
        one_piece = spent * plan["one_piece_seconds"] / plan["cpu_seconds"]
        return one_piece / self.offered if self.offered else 1.0

    def draw(self, layout: CubeLayout | None = None) -> Figure:
        """The schedule, beside the blocks if the tasks were blocks of this cube."""
        paint = by_duration(self.seconds)
        windows = [window for record in self.records if (window := window_of(record))]
        if layout and windows:
            writing = self.seconds[["window" in record for record in self.records]]
            figure, (blocks, schedule) = style.new_figure(1, 2, size=(11.4, 4.2))
            draw_blocks(blocks, layout, windows, "Blocks", **paint | {"array": writing})
        else:
            figure, schedule = style.new_figure(size=(11.4, 2.8))
        title = f"Measured load balance {self.balance:.0%}"
        shapes = draw_timeline(schedule, self.lanes, self.starts, self.starts + self.seconds, title, **paint)
        style.add_scale(shapes, schedule, "Measured time (s)")
        return figure


def _lanes(records: list[dict[str, Any]]) -> list[str]:
    busy_until: dict[str, list[float]] = defaultdict(list)
    lanes = []
    for record in records:
        threads = busy_until[record["worker"]]
        thread = next((at for at, end in enumerate(threads) if end <= record["start"]), len(threads))
        threads[thread : thread + 1] = [record["end"]]
        lanes.append(record["worker"] + (f" thread {thread + 1}" if thread else ""))
    return lanes
