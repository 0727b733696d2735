"""How a migration is cut up to fit in memory.

The cube is transposed through scratch arrays: slabs of inlines and times are split into wavenumbers, groups
of wavenumbers are migrated, and the slabs are joined again. One scratch chunk is one slab of one group, so
that every task reads and writes whole chunks.
"""

from dataclasses import dataclass
from math import ceil

from dmopipe.errors import DmopipeError
from dmopipe.geometry.window import Window, cut
from dmopipe.planning.costs import PROCESS_BYTES
from dmopipe.processing.migration import PhaseShift
from dmopipe.runtime.cluster import Capacity
from dmopipe.store.cube import Cube

_USABLE = 0.8  # of what the process leaves of the budget; the rest is for small arrays and the transforms
_LARGEST_TASK = 400e6  # bytes: larger tasks are no faster, and lose more work when they are killed
_LONGEST_TASK = 60.0  # predicted seconds
_TASKS_A_WORKER = 4
_LEAST_SAMPLES = 16


@dataclass(frozen=True)
class Parts:
    rows: int  # of a slab
    samples: int
    wavenumbers: int  # of a group
    chunk_shape: tuple[int, int, int]  # of the output; a slab holds whole chunks

    @classmethod
    def fitting(cls, stack: Cube, shift: PhaseShift, capacity: Capacity) -> "Parts":
        """The largest slabs and groups that fit. Slabs follow the input's chunks where memory allows."""
        (height, _), count, classes = stack.grid.shape, stack.sampling.count, stack.classes.count
        least = cls(1, min(_LEAST_SAMPLES, count), 1, (1, 1, 1)).memory(stack, shift)
        if capacity.memory < least:
            raise DmopipeError(
                f"--memory is {capacity.memory / 1e6:g}MB, too little to migrate "
                f"{stack.amplitude.folder}; give at least {ceil(least / 1e6)}MB"
            )
        room = min(_USABLE * (capacity.memory - PROCESS_BYTES) - _in_transit(stack), _LARGEST_TASK)
        traces = max(int(room / _slab_bytes(stack, shift, 1, 1)), _LEAST_SAMPLES)  # rows times samples
        rows, columns, samples = stack.chunk_shape
        while rows * samples > traces:
            rows, samples = (ceil(rows / 2), samples) if rows > 1 else (1, ceil(samples / 2))
        slab_samples = min(traces // (rows * samples) * samples, count)
        shared = ceil(height / capacity.workers / rows)
        slab_rows = min(min(traces // (rows * slab_samples), shared) * rows, height)
        wavenumbers = min(
            (room - shift.plane_bytes()) / _wavenumber_bytes(stack),
            _LONGEST_TASK / (classes * shift.plane_seconds()),
            ceil(shift.wavenumbers / (_TASKS_A_WORKER * capacity.workers)),
        )
        return cls(slab_rows, slab_samples, max(int(wavenumbers), 1), (rows, columns, samples))

    def memory(self, stack: Cube, shift: PhaseShift) -> int:
        """The budget that the larger kind of task needs."""
        group = shift.plane_bytes() + self.wavenumbers * _wavenumber_bytes(stack)
        slab = _slab_bytes(stack, shift, self.rows, self.samples)
        return PROCESS_BYTES + int((max(group, slab) + _in_transit(stack)) / _USABLE)

    def slabs(self, whole: Window) -> list[Window]:
        return [
            Window(rows, whole.columns, samples)
            for rows in cut(whole.rows, self.rows)
            for samples in cut(whole.samples, self.samples)
        ]

    def groups(self, shift: PhaseShift) -> list[range]:
        return cut(range(shift.wavenumbers), self.wavenumbers)


def _in_transit(stack: Cube) -> int:
    """Chunks of the input or the output, as they are read or written."""
    return 2 * stack.amplitude.chunk_bytes


def _slab_bytes(stack: Cube, shift: PhaseShift, rows: int, samples: int) -> int:
    """The slab, its padded copy, its spectrum, and a scratch chunk of up to the spectrum's size."""
    return 4 * 4 * (shift.padded[1] + 2) * rows * samples * stack.classes.count


def _wavenumber_bytes(stack: Cube) -> int:
    """One complex plane of each class, and a scratch chunk of up to that size."""
    return 2 * 8 * stack.grid.shape[0] * stack.classes.count * stack.sampling.count
