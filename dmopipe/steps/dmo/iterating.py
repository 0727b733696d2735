"""What a worker does for each task of least squares. Tasks read and write scratch, and return only sums."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from dmopipe.engines.inverse.modelling import Modelling
from dmopipe.engines.inverse.operator import InverseDmo, Part
from dmopipe.engines.inverse.solution import Mixing, Solution, solved_classes
from dmopipe.engines.inverse.solver import Penalty, Vectors, divisor_of, dot, first_vectors, next_vectors
from dmopipe.errors import DmopipeError
from dmopipe.geometry.patches import Box, Fetch, Patch
from dmopipe.geometry.window import Window
from dmopipe.planning.job.reading import Tally, count_fold, positions_of, traces_of
from dmopipe.runtime.tasks import Outcome, until_cancelled
from dmopipe.steps.dmo.work import Work, reader_of, spreader_of, unpacked
from dmopipe.store.chunks import ChunkedArray
from dmopipe.store.fence import FencedFolder
from dmopipe.store.scratch import DamagedPartial, StoredPartial
from dmopipe.surveys.gridding import FIRST_SAMPLE

# Of the operator's reach. Traces near the edge hold reflections from beyond it, which need bins to go to.
_BORDER = 1 / 3
_UNLIT = 0.02  # traces; less is rounding, or the fringe of a neighbour's share


class ScratchLost(DmopipeError):
    pass


@dataclass(frozen=True)
class Iterating:
    """The functions of one job's tasks. Each takes the names of the scratch that it reads and writes."""

    work: Work
    folder: FencedFolder
    illumination: ChunkedArray

    def read(self, part: Part, chunks: np.ndarray, name: str) -> Outcome:
        """The right-hand side and the illumination of some traces: the one reading of their samples."""
        inverse, tally = inverse_of(self.work.packed), Tally()
        modelling = Modelling(inverse, part, illuminate=True)
        batches = traces_of(self.work.job, chunks, inverse.recorded(part), tally)
        energy, count = modelling.add_corrected(until_cancelled(batches))
        illumination, hits = modelling.illumination()
        images = {"right side": modelling.image(), "illumination": illumination, "hits": hits}
        self._write(name, part.classes, modelling.window, images)
        return Outcome(tally.samples, tally.bytes_read, [energy, count])

    def begin(self, tile: Window, sources: list[str], name: str) -> Outcome:
        """A tile's first vectors."""
        inverse, classes = inverse_of(self.work.packed), self._classes
        (rows, columns), wider = inverse.border, tile.padded(*inverse.border)
        divisor, most, lit = np.empty((len(classes), *tile.shape), np.float32), [], 0
        with self._reading(sources) as fetch:
            for number in classes:
                box = _box(classes[number : number + 1], wider)
                hits = fetch("hits", box)[0]
                divisor[number] = divisor_of(fetch("illumination", box)[0], hits, inverse.border)
                hits = hits[rows : hits.shape[0] - rows, columns : hits.shape[1] - columns]
                most.append(hits.max(axis=-1, keepdims=True))
                lit += int(np.count_nonzero(hits > 0.5))
            vectors = first_vectors(fetch("right side", _box(classes, tile)), divisor, self._penalty)
        return Outcome(value=[*self._keep(name, tile, vectors, np.array(most)), lit])

    def apply(self, part: Part, chunks: np.ndarray, sources: list[str], name: str) -> Outcome:
        """N z for some traces, from their positions. Returns z · N z."""
        modelling = Modelling(inverse_of(self.work.packed), part)
        with self._reading(sources) as fetch:
            scaled = fetch("scaled", _box(part.classes, modelling.window))
        modelling.load(scaled)
        modelling.add_predicted(until_cancelled(positions_of(self.work.job, chunks)))
        applied = modelling.image()
        self._write(name, part.classes, modelling.window, {"applied": applied})
        return Outcome(value=[dot(scaled, applied)])

    def step(self, lengths: tuple[float, float], tile: Window, sources: list[str], name: str) -> Outcome:
        """A tile's next vectors."""
        box = _box(self._classes, tile)
        with self._reading(sources) as fetch:
            old = Vectors(*(fetch(field, box) for field in Vectors._fields))
            vectors = next_vectors(old, fetch("applied", box), *lengths, self._penalty)
            most = fetch("most hits", (*box[:3], range(1)))
        return Outcome(value=self._keep(name, tile, vectors, most))

    def finish(self, window: Window, sources: list[str]) -> Outcome:
        """Write a window of the cube from the last image."""
        job, mixing = self.work.job, _mixing_of(self.work.packed)
        with self._reading(sources) as fetch:
            image = job.engine.finish(window, Solution(spreader_of(job), mixing, fetch))
            most = fetch("most hits", (self._classes, window.rows, window.columns, range(1)))[..., 0]
        hits = np.zeros(image.shape[:3], np.float32)
        np.add.at(hits.transpose(2, 0, 1), mixing.gathers, most)
        hits[hits < _UNLIT] = 0
        image[~hits.any(axis=2)] = 0
        self.work.write(window, image, lambda: count_fold(job, window))
        if window.samples.stop == job.imaging.sampling.count:
            axes = self.illumination.shape[2:]
            corner = window.rows.start, window.columns.start, *(0 for _ in axes)
            self.illumination.write(corner, hits.reshape(*hits.shape[:2], *axes))
        return Outcome()

    @property
    def _classes(self) -> range:
        return range(inverse_of(self.work.packed).imaging.classes.count)

    @property
    def _penalty(self) -> Penalty:
        return Penalty(inverse_of(self.work.packed).imaging.classes, self.work.job.imaging.classes)

    def _keep(self, name: str, tile: Window, vectors: Vectors, most: np.ndarray) -> list[float]:
        """Store a tile's vectors, and return its parts of the sums that `Descent` needs."""
        self._write(name, self._classes, tile, vectors._asdict() | {"most hits": most})
        return [dot(vectors.residual, vectors.scaled), dot(vectors.scaled, self._penalty.of(vectors.scaled))]

    def _write(self, name: str, classes: range, window: Window, images: dict[str, np.ndarray]) -> None:
        """Each class is a patch of its own, since some readers want only a few."""
        patches = (
            Patch(key, (classes[at : at + 1], window.rows, window.columns, depths), image[at : at + 1])
            for key, image in images.items()
            for depths in [window.samples[: image.shape[-1]]]
            for at in range(len(classes))
        )
        StoredPartial(self.folder, name).write(patches, {})

    @contextmanager
    def _reading(self, sources: list[str]) -> Iterator[Fetch]:
        try:
            yield reader_of(StoredPartial(self.folder, name) for name in sources)
        except DamagedPartial:
            raise ScratchLost(
                f"{self.folder}: the scratch of least squares does not read back as it was written; check "
                "the disk, and that no twin of this job is running, and run the same command again"
            ) from None


@lru_cache(maxsize=2)
def inverse_of(packed: bytes) -> InverseDmo:
    job = unpacked(packed)
    return InverseDmo(replace(job.imaging, classes=solved_classes(spreader_of(job))), _BORDER)


@lru_cache(maxsize=2)
def _mixing_of(packed: bytes) -> Mixing:
    job = unpacked(packed)
    return Mixing(spreader_of(job), *job.survey.sample_positions(FIRST_SAMPLE))


def _box(classes: range, window: Window) -> Box:
    return classes, window.rows, window.columns, window.samples
