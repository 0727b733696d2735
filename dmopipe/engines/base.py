"""The contract between an engine and the tasks that use it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from dmopipe.geometry.patches import Box, Fetch, Patch
from dmopipe.geometry.traces import Traces
from dmopipe.geometry.window import Window
from dmopipe.processing.imaging import Imaging


class Spreader(ABC):
    """The linear half of an engine, which tasks can share out by traces and by NMO time.

    A task owns the NMO samples `owned`, and spreads them for the sake of the output samples `wanted`.
    """

    @abstractmethod
    def spread(
        self,
        owned: range,
        tile: Window,
        batches: Iterable[Traces],
        source: tuple[Window, float] | None = None,
    ) -> list[Patch]:
        """What the traces leave on a tile, whose samples are the wanted ones.

        `source` bounds their midpoints and their offset. With it, the patches cover no more than was touched.
        """

    @abstractmethod
    def boxes(self, owned: range, wanted: range, tile: Window) -> dict[str, Box]:
        """The parts of those patches that `Engine.finish` reads for a tile that is `behind` its window."""

    @abstractmethod
    def recorded(self, owned: range, wanted: range) -> range:
        """The recorded samples that it needs."""

    @abstractmethod
    def trace_cost(self, owned: range, wanted: range, offsets: np.ndarray) -> np.ndarray:
        """Predicted CPU seconds, without reading, for one trace of each offset."""

    @abstractmethod
    def canvases(self, owned: range, wanted: range) -> Iterator[tuple[Callable, np.ndarray, np.ndarray]]:
        """Of each canvas: how far an offset reaches, and its layers' longest offsets and floats a bin."""


@dataclass(frozen=True)
class Partials:
    """Partial images, as `Engine.finish` reads them."""

    owners: tuple[range, ...]  # the bands of NMO samples that were spread apart
    wanted: range  # the output samples that they were spread for
    fetch: Fetch


class Engine(ABC):
    """Applies an operator to one block at a time. The result must not depend on the window's edges.

    An engine is sent to workers, so it stays small: it builds its tables on first use.
    """

    def __init__(self, imaging: Imaging) -> None:
        self.imaging = imaging

    @abstractmethod
    def recorded(self, samples: range) -> range:
        """The recorded samples that can reach these output samples."""

    @abstractmethod
    def reach(self, samples: range, offsets: np.ndarray) -> np.ndarray:
        """How far from the centre of a bin a midpoint can lie and still touch it. Grows with offset."""

    def may_touch(self, window: Window, source: np.ndarray, receiver: np.ndarray) -> np.ndarray:
        """Which traces `run` needs, of those within `reach`: an engine may also judge their azimuths."""
        return np.ones(len(source), dtype=bool)

    @abstractmethod
    def trace_cost(self, samples: range, offsets: np.ndarray) -> np.ndarray:
        """Predicted CPU seconds, without reading, for one trace of each offset that lies inside the tile."""

    @abstractmethod
    def window_cost(self, window: Window) -> float:
        """Predicted CPU seconds that do not depend on the traces."""

    @abstractmethod
    def memory(self, window: Window) -> int:
        """Peak bytes of `run`, its result included and its input batch not."""

    @abstractmethod
    def run(self, window: Window, batches: Iterable[Traces]) -> np.ndarray:
        """The normalised image, float32 (row, column, class, time).

        The batches hold at least the `recorded` samples of at least every trace that `may_touch` it.
        """

    def notes(self, source: np.ndarray, receiver: np.ndarray) -> list[str]:
        """What the user should know about this job, given a sample of its positions (n, 2)."""
        return []

    @property
    def spreader(self) -> Spreader | None:
        """Set if `run` can be done in two halves: this one, and then `finish`."""
        return None

    def behind(self, window: Window) -> Window:
        """The tile and the samples of the partial images that a window is finished from."""
        raise NotImplementedError

    def finish(self, window: Window, partials: Partials) -> np.ndarray:
        """The image that `run` would give, from what the spreader made."""
        raise NotImplementedError

    def finishing_memory(self, window: Window) -> int:
        """Peak bytes of `finish`, with what it fetches."""
        raise NotImplementedError
