"""A stored or lazy cube to draw, and how much of it one picture may read."""

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.geometry.window import Window
from dmopipe.storage.urls import display
from dmopipe.store.cube import Cube

Place = float | Sequence[float] | None  # a value picks a plane; a pair limits an axis

READ_BYTES = 2 * 10**9  # of chunks fetched for one panel
HELD_VALUES = 16 * 10**6  # kept in memory for one panel
_AS_STORED = "read-amplitude-"  # begins the name of an opened Dask array, until it is changed
_DIMS = ("inline", "crossline", "offset", "azimuth", "time")


@dataclass(frozen=True)
class Volume:
    """Axes, and readers that give (row, column, class[, time]) for a window."""

    name: str
    inlines: np.ndarray
    crosslines: np.ndarray
    times: np.ndarray
    offsets: np.ndarray  # the middle of each class; empty for a stack
    azimuths: np.ndarray  # of each sector; empty if there are none
    bin: tuple[float, float]
    units: str
    chunks: tuple[int, int, int]
    read: Callable[[Window], np.ndarray]
    read_fold: Callable[[Window], np.ndarray]

    @classmethod
    def of(cls, source: Any) -> "Volume":
        """From a cube's path, Dataset or DataArray: what a user has selected or computed is what is drawn."""
        if not hasattr(source, "coords"):
            return cls.of_cube(Cube.open(source))
        if not hasattr(source, "data_vars"):
            source = source.to_dataset(name="amplitude")
        volume = _from_dataset(source)
        as_stored = getattr(source.amplitude.data, "name", "").startswith(_AS_STORED)
        if as_stored and "source" in source.encoding:
            # The store's own chunks are finer than Dask's, so more of a plane is affordable.
            cube = Cube.open(source.encoding["source"])
            return replace(volume, chunks=cube.chunk_shape, read=cube.read)
        return volume

    @classmethod
    def of_cube(cls, cube: Cube) -> "Volume":
        grid, classes = cube.grid, cube.classes
        return cls(
            short_name(cube.url),
            grid.inlines,
            grid.crosslines,
            cube.sampling.times(),
            classes.middles,
            classes.azimuths,
            grid.bin,
            cube.units,
            cube.chunk_shape,
            cube.read,
            cube.read_fold,
        )

    @property
    def is_line(self) -> bool:
        return len(self.inlines) == 1

    @property
    def classes(self) -> int:
        return max(len(self.offsets), 1) * max(len(self.azimuths), 1)

    @property
    def whole(self) -> Window:
        return Window(range(len(self.inlines)), range(len(self.crosslines)), range(len(self.times)))

    def locate(self, name: str, place: Place) -> range:
        """The indices that a value or a pair of limits selects along "inline", "crossline" or "time"."""
        axis = {"inline": self.inlines, "crossline": self.crosslines, "time": self.times}[name]
        if place is None:
            return range(len(axis))
        try:
            ends = np.array(place, dtype=float)
        except (TypeError, ValueError):
            ends = np.empty(0)
        if isinstance(place, Real):
            # Any time has a nearest sample, but a line's number either exists or does not.
            slack = abs(axis[1] - axis[0]) / 2 if name == "time" and len(axis) > 1 else 0
            found = np.flatnonzero(np.abs(axis - ends) <= slack + 1e-9)[:1]
        elif ends.shape == (2,):
            found = np.flatnonzero((axis >= ends.min() - 1e-9) & (axis <= ends.max() + 1e-9))
        else:
            raise DmopipeError(f"--{name} is {place!r:.60}; give one number, or a first and a last")
        if not len(found):
            step = f" in steps of {abs(axis[1] - axis[0]):g}" if len(axis) > 1 else ""
            raise DmopipeError(
                f"--{name} is {':'.join(f'{end:.10g}' for end in ends.ravel())}; "
                f"choose from {axis.min():.10g} to {axis.max():.10g}{' s' if name == 'time' else ''}{step}"
            )
        return range(found[0], found[-1] + 1)

    def affordable(self, window: Window, budget: int = READ_BYTES) -> Window:
        """The window, or as much of the middle of its tile as a picture can read and hold."""
        while True:
            spans = window.rows, window.columns, window.samples
            fetched = math.prod(_chunked(*pair) for pair in zip(spans, self.chunks, strict=True))
            too_much = math.prod(window.shape) * self.classes > HELD_VALUES
            too_slow = 4 * fetched * self.classes > budget
            # Less than a chunk is no quicker to read.
            sizes = [len(spans[axis]) / (1 if too_much else self.chunks[axis]) for axis in (0, 1)]
            if not (too_much or too_slow) or max(sizes) <= 1:
                return window
            if sizes[0] > sizes[1]:
                window = replace(window, rows=narrowed(window.rows))
            else:
                window = replace(window, columns=narrowed(window.columns))


def listed(stores: Any) -> list[Any]:
    """One store or several, as a list."""
    return list(stores) if isinstance(stores, list | tuple) else [stores]


def short_name(url: str) -> str:
    return os.path.basename(display(url).rstrip("/"))


def middle(span: range, length: int) -> range:
    """At most this much of a span, about the same centre."""
    return span[max(len(span) - length, 0) // 2 :][:length]


def narrowed(span: range) -> range:
    return middle(span, len(span) * 7 // 8)


def _chunked(span: range, step: int) -> int:
    """The length of the chunks that a span touches."""
    return (span[-1] // step - span[0] // step + 1) * step


def _from_dataset(dataset: Any) -> Volume:
    if "amplitude" not in dataset or not {"inline", "crossline", "time"} <= set(dataset.coords):
        raise DmopipeError(
            "the Dataset is not a cube: it needs `amplitude` and the coordinates inline, crossline and time"
        )
    dims = [dim for dim in _DIMS if dim in dataset.coords or dim in dataset.dims]
    axes = {dim: np.atleast_1d(dataset[dim].values) if dim in dims else np.empty(0) for dim in _DIMS}
    for dim in ("inline", "crossline", "time"):
        steps = np.diff(axes[dim])
        if not len(axes[dim]) or not np.allclose(steps, steps[:1], rtol=1e-3):
            raise DmopipeError(f"the Dataset's {dim} values are absent or uneven; select a slice of them")

    def arranged(name: str, order: list[str]) -> Any:
        if name not in dataset:
            raise DmopipeError(f"the Dataset has no `{name}`; keep it when you select variables")
        variable = dataset[name].variable
        if not set(variable.dims) <= set(order):
            raise DmopipeError(f"the Dataset's `{name}` has dimensions {variable.dims}; select among {order}")
        return variable.set_dims({dim: len(axes[dim]) for dim in order})

    def read(window: Window) -> np.ndarray:
        rows, columns, samples = (slice(span.start, span.stop) for span in vars(window).values())
        values = arranged("amplitude", dims)[rows, columns, ..., samples].values
        return values.reshape(*window.shape[:2], -1, window.shape[2])

    def read_fold(window: Window) -> np.ndarray:
        rows, columns, _ = (slice(span.start, span.stop) for span in vars(window).values())
        return arranged("fold", dims[:-1])[rows, columns].values.reshape(*window.shape[:2], -1)

    along, across = dataset.attrs.get("grid", {}).get("bin", (1.0, 1.0))
    chunks = arranged("amplitude", dims).chunksizes
    rows, columns, samples = (max(chunks.get(dim, (1,))) for dim in ("inline", "crossline", "time"))
    source, operator = dataset.encoding.get("source"), dataset.attrs.get("job", {}).get("operator", "")
    return Volume(
        name=short_name(source) if source else operator and f"operator {operator}",
        **{f"{dim}s": values for dim, values in axes.items()},
        bin=(along, across),
        units=dataset.attrs.get("units", "m"),
        chunks=(rows, columns, samples),
        read=read,
        read_fold=read_fold,
    )
