"""The cube store: `amplitude(inline, crossline[, offset[, azimuth]], time)` and `fold`, with MDIO's names."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.geometry.classes import Classes
from dmopipe.geometry.grid import Grid
from dmopipe.geometry.sampling import Sampling
from dmopipe.geometry.window import Window
from dmopipe.storage.files import MissingFile
from dmopipe.storage.folder import Folder, to_json
from dmopipe.storage.urls import Location
from dmopipe.store.catalog import store_url
from dmopipe.store.chunks import CHECKSUM_BYTES, BadChunk, ChunkedArray, Index
from dmopipe.store.fence import JOB, ROOT
from dmopipe.store.lifecycle import Output
from dmopipe.store.status import open_store, read_claim, read_root

_CHUNK_VALUES = 1 << 20  # 4 MB; a chunk holds at least one offset class, however large


class Coordinate(NamedTuple):
    dims: tuple[str, ...]
    values: np.ndarray
    attrs: dict[str, Any]


@dataclass(frozen=True)
class CubeLayout:
    """The axes of a cube, on disk or lazy."""

    grid: Grid
    sampling: Sampling
    classes: Classes
    units: str

    @classmethod
    def from_attrs(cls, attrs: dict[str, Any]) -> "CubeLayout":
        def frozen(fields: dict[str, Any]) -> dict[str, Any]:
            return {key: tuple(value) if isinstance(value, list) else value for key, value in fields.items()}

        grid, classes = frozen(attrs["grid"]), frozen(attrs["classes"])
        return cls(Grid(**grid), Sampling(**attrs["sampling"]), Classes(**classes), attrs["units"])

    @property
    def attrs(self) -> dict[str, Any]:
        return asdict(self)

    @property
    def class_axes(self) -> dict[str, int]:
        """The length of each axis between crossline and time. Azimuth always comes with offset."""
        if self.classes.sectors > 1:
            return {"offset": self.classes.offsets, "azimuth": self.classes.sectors}
        return {"offset": self.classes.offsets} if self.classes.offset_edges else {}

    @property
    def dims(self) -> tuple[str, ...]:
        return ("inline", "crossline", *self.class_axes, "time")

    @property
    def shape(self) -> Index:
        return (*self.grid.shape, *self.class_axes.values(), self.sampling.count)

    @property
    def whole(self) -> Window:
        return Window(*map(range, (*self.grid.shape, self.sampling.count)))

    def coordinates(self) -> dict[str, Coordinate]:
        """Every coordinate, in a form that xarray takes as it is."""
        length = {"units": self.units}
        centres = self.grid.to_map(np.moveaxis(np.indices(self.grid.shape), 0, -1))
        found = {
            "inline": Coordinate(("inline",), self.grid.inlines.astype(np.int32), {}),
            "crossline": Coordinate(("crossline",), self.grid.crosslines.astype(np.int32), {}),
            "time": Coordinate(("time",), self.sampling.times().round(9), {"units": "s"}),
            "cdp_x": Coordinate(("inline", "crossline"), centres[..., 0], length),
            "cdp_y": Coordinate(("inline", "crossline"), centres[..., 1], length),
        }
        if edges := self.classes.offset_edges:
            found["offset"] = Coordinate(("offset",), self.classes.middles, length | {"edges": list(edges)})
        if self.classes.sectors > 1:
            found["azimuth"] = Coordinate(("azimuth",), self.classes.azimuths, {"units": "degrees"})
        return found


class FlatDatum(NamedTuple):
    """Time zero of a cube made with statics. A table made elsewhere may not state the first two."""

    datum: float | None  # an elevation
    replacement_velocity: float | None
    floating_datum_time: float  # mean two-way seconds down to the level from which velocities are timed

    @property
    def attrs(self) -> dict[str, float]:
        return {key: value for key, value in self._asdict().items() if value is not None}


@dataclass(frozen=True)
class Cube:
    """A cube being written or read. Arrays come and go as (row, column, class[, time]). Cheap to pickle."""

    layout: CubeLayout
    amplitude: ChunkedArray
    fold: ChunkedArray
    attrs: dict[str, Any]

    @classmethod
    def create(cls, output: Output, layout: CubeLayout, chunk_shape: tuple[int, int, int]) -> "Cube":
        """Lay out the cube in chunks of (rows, columns, samples). A resumed cube keeps the chunks it has."""
        folder = output.folder
        # Of two runs of one job with different plans, the first to get here decides for both.
        agreed = folder.file(_layout_key(folder.token))
        agreed.create(to_json(layout.attrs | {"chunk_shape": chunk_shape}).encode())
        chunk_shape = json.loads(agreed.read())["chunk_shape"]

        rows, columns, samples = map(min, chunk_shape, (*layout.grid.shape, layout.sampling.count))
        axes = list(layout.class_axes.values())
        tile = (rows, columns, *axes)
        if axes:
            per_offset = rows * columns * samples * layout.classes.sectors
            axes[0] = min(axes[0], max(_CHUNK_VALUES // per_offset, 1))
        for name, (dims, values, attrs) in layout.coordinates().items():
            ChunkedArray.save(folder, name, values, dims, attrs)
        mapped = {"coordinates": "cdp_x cdp_y"}
        fold = ChunkedArray.create(folder, "fold", layout.shape[:-1], tile, "i4", layout.dims[:-1], mapped)
        chunks = (rows, columns, *axes, samples)
        amplitude = ChunkedArray.create(folder, "amplitude", layout.shape, chunks, "f4", layout.dims, mapped)
        return cls(layout, amplitude, fold, layout.attrs)

    @classmethod
    def open(cls, location: Location) -> "Cube":
        """A whole cube."""
        store = open_store(location, "cube")
        amplitude, fold = store.array("amplitude"), store.array("fold")
        try:
            layout = CubeLayout.from_attrs(store.attrs)
        except (AttributeError, KeyError, TypeError):
            layout = None
        if layout is None or (layout.dims, layout.shape) != (amplitude.dims, amplitude.shape):
            raise DmopipeError(
                f"{store.folder}: the grid in its attributes does not fit its amplitudes, "
                "as happens when part of a cube is saved; use the whole cube"
            )
        return cls(layout, amplitude, fold, store.attrs)

    @classmethod
    def peek(cls, location: Location) -> "Cube | None":
        """A cube that may be unfinished, for `read_so_far`; None until its job has laid it out."""
        folder = Folder(store_url(location))
        if read_root(folder):
            return cls.open(location)
        attrs = folder.read_json(_layout_key((read_claim(folder) or {}).get("token", "")))
        if attrs is None or not folder.file("amplitude/zarr.json").exists():
            return None
        arrays = ChunkedArray.open(folder, "amplitude"), ChunkedArray.open(folder, "fold")
        return cls(CubeLayout.from_attrs(attrs), *arrays, attrs)

    @property
    def url(self) -> str:
        return self.amplitude.folder.url

    @property
    def grid(self) -> Grid:
        return self.layout.grid

    @property
    def sampling(self) -> Sampling:
        return self.layout.sampling

    @property
    def classes(self) -> Classes:
        return self.layout.classes

    @property
    def units(self) -> str:
        return self.layout.units

    @property
    def time_zero(self) -> FlatDatum | None:
        """The flat datum, if statics took the cube to one."""
        if "floating_datum_time" not in self.attrs:
            return None
        return FlatDatum._make(self.attrs.get(key) for key in FlatDatum._fields)

    @property
    def chunk_shape(self) -> tuple[int, int, int]:
        """Rows, columns and samples. A written window starts on a multiple of each."""
        chunks = self.amplitude.chunks
        return chunks[0], chunks[1], chunks[-1]

    @property
    def whole(self) -> Window:
        return self.layout.whole

    def fingerprint(self) -> str:
        """Changes when the amplitudes do, also if edited in place: it covers each chunk's checksum."""
        array = self.amplitude

        def checksum(index: Index) -> bytes:
            try:
                return array.folder.file(array.key(index)).read(
                    array.chunk_bytes - CHECKSUM_BYTES, array.chunk_bytes
                )
            except MissingFile:
                raise array.fault(index, "is missing") from None

        # A cube saved by another program has no checksums, so the time of saving stands in for them.
        content: Any = (
            array.folder.file(ROOT).stamp()
            if array.rewritten
            else list(array.folder.map(checksum, array.indices()))
        )
        return hashlib.sha256(repr((self.layout, content)).encode()).hexdigest()[:24]

    def require_zero_offset(self) -> None:
        """Refuse a cube that is not what `dmo` takes a reflection to be: unmigrated, and without moveout."""
        if "migration" in (job := self.attrs.get("job", {})):
            raise DmopipeError(
                f"{self.amplitude.folder} is migrated already; give the stack that `dmo` wrote"
            )
        if job.get("remove_nmo"):
            raise DmopipeError(
                f"{self.amplitude.folder} holds gathers with moveout; make them again without --remove-nmo"
            )

    def read(self, window: Window) -> np.ndarray:
        return self.amplitude.read(*self._box(window)).reshape(self._shape(window))

    def read_fold(self, window: Window) -> np.ndarray:
        return self.fold.read(window.rows, window.columns).reshape(self._shape(window)[:3])

    def read_so_far(self, window: Window) -> np.ndarray:
        """Like `read`, with NaN where nothing is written yet."""
        return self.amplitude.read(*self._box(window), gaps=np.nan).reshape(self._shape(window))

    def write(self, window: Window, amplitude: np.ndarray, fold: np.ndarray | None = None) -> None:
        """Write a block. The fold of a tile belongs to the block that holds the tile's last sample."""
        box = self._box(window)
        corner, shape = tuple(span.start for span in box), tuple(map(len, box))
        self.amplitude.write(corner, amplitude.reshape(shape))
        if self._owns_fold(window):
            if fold is None:
                raise ValueError(f"{window} holds the last sample, so it must bring the fold")
            self.fold.write(corner[:-1], fold.reshape(shape[:-1]))

    def intact(self, windows: list[Window]) -> list[bool]:
        """Whether all that was written for each window is still there, before a resumed job relies on it.

        Local chunks are checked against their checksums, since a power cut can leave them full of zeros.
        """
        lost = {array.name: set(array.absent()) for array in (self.amplitude, self.fold)} if windows else {}

        def is_sound(array: ChunkedArray, index: Index) -> bool:
            if index in lost[array.name]:
                return False
            with suppress(BadChunk):
                return not array.folder.is_local or array.read_chunk(index) is not None
            return False

        return [all(is_sound(*chunk) for chunk in self._chunks(window)) for window in windows]

    def _chunks(self, window: Window) -> Iterator[tuple[ChunkedArray, Index]]:
        yield from ((self.amplitude, index) for index in self.amplitude.indices(*self._box(window)))
        if self._owns_fold(window):
            yield from ((self.fold, index) for index in self.fold.indices(window.rows, window.columns))

    def _owns_fold(self, window: Window) -> bool:
        return window.samples.stop == self.sampling.count

    def _box(self, window: Window) -> tuple[range, ...]:
        return (window.rows, window.columns, *map(range, self.layout.class_axes.values()), window.samples)

    def _shape(self, window: Window) -> Index:
        return (len(window.rows), len(window.columns), self.classes.count, len(window.samples))


def refuse_dataset(cube: object) -> None:
    """For a step that reads a cube from its store."""
    if hasattr(cube, "data_vars"):
        raise DmopipeError(
            "the cube is a Dataset; give the path of a stored cube, as dmo(survey, out) writes"
        )


def _layout_key(token: str) -> str:
    return f"{JOB}/layout-{token}.json"
