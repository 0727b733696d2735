"""Partial images, and the vectors of least squares, in the working folder of the cube that they are for.

Each is cut into cells with checksums, so that a tile of any plan reads little more than it needs. An index,
written last, lists the cells and says which traces made them.
"""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import product, starmap
from typing import Any

import google_crc32c
import numpy as np

from dmopipe.geometry.patches import Box, Patch, as_box, common_box
from dmopipe.geometry.window import lattice
from dmopipe.storage.files import MissingFile, if_readable
from dmopipe.store.fence import ROOT, FencedFolder

_CELL_BINS = 32  # a cell is 32 × 32 bins, or 1,024 on a line
_FILE_BYTES = 16 << 20  # about
_PREFIX = "partial-"


class DamagedPartial(Exception):
    def __init__(self, partial: "StoredPartial") -> None:
        self.partial = partial


@dataclass(frozen=True)
class StoredPartial:
    """The partial image of the task of this name. Cheap to pickle."""

    folder: FencedFolder
    name: str

    def write(self, patches: Iterable[Patch], origin: dict[str, Any]) -> None:
        """`origin` says what it was made from."""
        cells, waiting, file, size = [], [], 0, 0
        for cell in (cell for patch in patches for cell in _cells(patch)):
            data = np.ascontiguousarray(cell.values, "<f4").reshape(-1).view(np.uint8)
            ends = [(span.start, span.stop) for span in cell.box]
            cells.append((cell.name, ends, file, size, google_crc32c.value(data)))
            waiting.append(data)
            if (size := size + len(data)) >= _FILE_BYTES:
                self.folder.write(self._key(file), *waiting)
                waiting, file, size = [], file + 1, 0
        self.folder.write(self._key(file), *waiting)
        self.folder.write_json(self._key("json"), {"origin": origin, "files": file + 1, "cells": cells})
        # In a bucket nothing stops a worker that was cut off from writing here after its job has ended.
        if self.folder.file(ROOT).exists():
            self.folder.remove(self.folder.work)

    def index(self) -> dict[str, Any] | None:
        """None unless it was written to its end."""
        found = None
        with if_readable():  # a power cut may have cut it short
            found = self.folder.read_json(self._key("json"))
        return found if found and {"origin", "files", "cells"} <= found.keys() else None

    def read(self, index: dict[str, Any], name: str, box: Box) -> Iterator[Patch]:
        """The cells of a name that meet a box."""

        def fetch(cell: tuple[Box, int, int, int]) -> Patch:
            own, file, start, checksum = cell
            values = np.empty([len(span) for span in own], "<f4")
            try:
                size = self.folder.file(self._key(file)).read_into(values, start)
            except MissingFile:
                size = 0
            if size != values.nbytes or google_crc32c.value(values.reshape(-1).view(np.uint8)) != checksum:
                raise DamagedPartial(self)
            return Patch(name, own, values)

        named = (cell[1:] for cell in index["cells"] if cell[0] == name)
        cells = ((as_box(starmap(range, ends)), file, at, crc) for ends, file, at, crc in named)
        return self.folder.map(fetch, (cell for cell in cells if all(common_box(cell[0], box))))

    def remove(self) -> None:
        files = (self.index() or {}).get("files", 0)
        for key in ("json", *range(files)):
            self.folder.file(self._key(key)).remove()

    def _key(self, ending: object) -> str:
        return f"{self.folder.work}/{_PREFIX}{hashlib.sha256(self.name.encode()).hexdigest()[:24]}.{ending}"


def remove_partials(folder: FencedFolder, kept: Iterable[StoredPartial]) -> None:
    """Remove what earlier runs left, but for these."""
    wanted = {partial._key("") for partial in kept}
    keys = (f"{folder.work}/{name}" for name in folder.children(folder.work) if name.startswith(_PREFIX))
    stale = [folder.file(key) for key in keys if key.rpartition(".")[0] + "." not in wanted]
    list(folder.map(lambda file: file.remove(), stale))


def _cells(patch: Patch) -> Iterator[Patch]:
    layers, rows, columns, depths = patch.box
    width = _CELL_BINS if len(rows) > 1 else _CELL_BINS**2
    for down, across in product(lattice(rows, _CELL_BINS), lattice(columns, width)):
        if cell := patch.within((layers, down, across, depths)):
            yield cell
