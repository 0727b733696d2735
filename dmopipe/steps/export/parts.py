"""What the exports of cubes and of surveys share."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from dmopipe.errors import DmopipeError
from dmopipe.storage.files import Buffer

Piece = tuple[int, Buffer]  # bytes, and where in the file they go


@dataclass(frozen=True)
class Part:
    """As much of a file as fits in memory."""

    name: str
    samples: int
    pieces: Callable[[], Iterable[Piece]]


def how_many_fit(memory: int, each: int) -> int:
    """How many items of this size a part may hold. Half of the memory is left for buffers and Python."""
    if memory < 2 * each:
        raise DmopipeError(
            f"--memory {memory / 1e6:g}MB is too little. Give {2 * each / 1e6 + 1:.0f}MB or more."
        )
    return memory // 2 // each
