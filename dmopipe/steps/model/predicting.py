"""What a worker does for `model`: one run of traces."""

import pickle
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from dmopipe.engines.inverse.modelling import Modelling
from dmopipe.engines.inverse.operator import InverseDmo, Part
from dmopipe.formats.segy.trace_headers import clear_statics, mark_live
from dmopipe.geometry.records import Status, midpoints, offsets
from dmopipe.geometry.traces import Traces
from dmopipe.geometry.window import Window
from dmopipe.planning import costs
from dmopipe.planning.inversion import Share, share_out, within_memory
from dmopipe.runtime.tasks import until_cancelled
from dmopipe.store.cube import Cube
from dmopipe.store.survey import Survey
from dmopipe.surveys.rewriting import Run, judge_samples, read_run

_CELL = 8  # bins along the side of the smallest tile of midpoints that is modelled alone
_BATCH = 4096  # traces
_PLACED = (Status.LIVE, Status.DEAD, Status.NOT_FINITE, Status.ALL_ZERO)  # at worst their samples are bad


@dataclass(frozen=True)
class Predicting:
    packed: bytes  # the Imaging
    cube: Cube
    like: Survey
    memory: int

    def refuse_short_memory(self) -> None:
        middle = np.array([self.cube.grid.shape]) // 2 // _CELL
        within_memory(self.memory, lambda size: replace(self, memory=size)._shares(middle, np.ones(1)))

    def run(self, columns: list[str], span: range) -> Run:
        imaging = _inverse_of(self.packed).imaging
        run = read_run(self.like, span, np.empty((len(span), 0), np.float32), columns)
        geometry, run.amplitude = run.geometry, np.zeros((len(span), imaging.sampling.count), np.float32)
        wanted = np.flatnonzero(on_cube(self.cube, geometry) & (offsets(geometry) <= imaging.max_offset))
        bins = imaging.grid.nearest(midpoints(geometry[wanted]))
        cells, cell_of, counts = np.unique(bins // _CELL, axis=0, return_inverse=True, return_counts=True)
        order = np.argsort(cell_of.ravel(), kind="stable")
        for share in self._shares(cells, counts):
            self._predict(share.part, run, wanted[order[np.isin(cell_of.ravel()[order], share.rows)]])

        geometry["start"], geometry["static"] = imaging.sampling.start, 0
        geometry["status"][geometry["status"] == Status.LIVE] = Status.DEAD
        geometry["status"][wanted] = Status.LIVE
        judge_samples(geometry, run.amplitude, Status.DEAD)
        mark_live(run.headers, geometry["status"] == Status.LIVE)
        clear_statics(run.headers)
        return run

    def _shares(self, cells: np.ndarray, counts: np.ndarray) -> list[Share]:
        inverse, tiles = (
            _inverse_of(self.packed),
            _CELL * (np.repeat(cells, 2, axis=1) + np.array([0, 1, 0, 1])),
        )
        if inverse.imaging.grid.is_line:
            tiles[:, 1] = 1
        farthest = np.full(len(cells), inverse.imaging.max_offset)
        budget = {"workers": 1, "memory": self.memory, "held": costs.PROCESS_BYTES}
        return share_out(inverse, tiles, farthest, counts, **budget, usable=0.5)  # the run has the rest

    def _predict(self, part: Part, run: Run, rows: np.ndarray) -> None:
        modelling = Modelling(_inverse_of(self.packed), part)
        modelling.load(self._read(modelling.window, part.classes))
        for first in until_cancelled(range(0, len(rows), _BATCH)):
            some = rows[first : first + _BATCH]
            ends = run.geometry["source"][some], run.geometry["receiver"][some]
            traces = Traces(run.amplitude[some], 0, *ends, np.zeros(len(some)))
            modelling.predict(traces)
            run.amplitude[some] = traces.amplitude

    def _read(self, window: Window, classes: range) -> np.ndarray:
        """The cube (class, row, column, time), a few offset classes at a time."""
        sectors, axes = self.cube.classes.sectors, len(self.cube.layout.class_axes)
        nearest, farthest = classes[0] // sectors, classes[-1] // sectors
        between = (range(nearest, farthest + 1), range(sectors))[:axes]
        values = self.cube.amplitude.read(window.rows, window.columns, *between, window.samples)
        values = values.reshape(*window.shape[:2], -1, len(window.samples)).transpose(2, 0, 1, 3)
        return values[classes.start - nearest * sectors :][: len(classes)]


def on_cube(cube: Cube, geometry: np.ndarray) -> np.ndarray:
    """Which GEOMETRY rows are seismic traces with a midpoint in one of the cube's bins."""
    middles = midpoints(geometry)
    is_placed = np.isin(geometry["status"], _PLACED) & np.isfinite(middles).all(axis=1)
    return is_placed & cube.whole.holds(cube.grid.nearest(np.nan_to_num(middles).clip(-1e12, 1e12)))


@lru_cache(maxsize=2)
def _inverse_of(packed: bytes) -> InverseDmo:
    return InverseDmo(pickle.loads(packed))
