"""The contract between an engine and the tasks that use it."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Protocol

import numpy as np

from dmopipe.geometry.traces import Traces
from dmopipe.geometry.window import Window
from dmopipe.processing.imaging import Imaging

if TYPE_CHECKING:
    from dmopipe.engines.slices.spreading import Spreader


class Summed(Protocol):
    """What `Engine.finish` makes an image of. The rows leave out the tile's halo."""

    def sums(self, tile: Window, layers: range) -> Iterator[np.ndarray]:
        """Rows (column, layer, time)."""

    def divisors(self, tile: Window) -> Iterator[np.ndarray]:
        """Rows (column, class, time)."""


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
    def spreader(self) -> "Spreader | None":
        """Set if `run` can be done in two halves: this one, and then `finish`."""
        return None

    def with_halo(self, window: Window) -> Window:
        """The window of the partial images that `finish` reads to make this one."""
        raise NotImplementedError

    def finish(self, window: Window, summed: Summed) -> np.ndarray:
        """The image that `run` would give, from what the spreader made."""
        raise NotImplementedError

    def finishing_memory(self, window: Window) -> int:
        """Peak bytes of `finish`, with what it fetches."""
        raise NotImplementedError
