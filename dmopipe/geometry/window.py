"""A box of a cube."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Window:
    """A range of time slices over a tile of bins, as zero-based indices."""

    rows: range
    columns: range
    samples: range

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.rows), len(self.columns), len(self.samples)

    @property
    def bins(self) -> int:
        return len(self.rows) * len(self.columns)

    def holds(self, bins: np.ndarray) -> np.ndarray:
        """Which whole (row, column) pairs (n, 2) lie in the tile."""
        corner = (self.rows.start, self.columns.start)
        return np.all((bins >= corner) & (bins < (self.rows.stop, self.columns.stop)), axis=1)

    def padded(self, rows: int, columns: int) -> "Window":
        """The tile with a border of bins, which may lie off the grid."""
        return Window(
            range(self.rows.start - rows, self.rows.stop + rows),
            range(self.columns.start - columns, self.columns.stop + columns),
            self.samples,
        )

    def within(self, other: "Window") -> "Window":
        """The part of the tile that lies in another."""
        return Window(common(self.rows, other.rows), common(self.columns, other.columns), self.samples)


def common(one: range, other: range) -> range:
    return range(max(one.start, other.start), min(one.stop, other.stop))


def within(inner: range, outer: range) -> slice:
    """Where one range lies in an array that holds another."""
    return slice(inner.start - outer.start, inner.stop - outer.start)


def cut(span: range, length: int) -> list[range]:
    """Consecutive pieces of this length. The last may be shorter."""
    return [span[first : first + length] for first in range(0, len(span), length)]


def lattice(span: range, step: int) -> list[range]:
    """The pieces that cover a span, each from one multiple of `step` to the next."""
    return [range(first, first + step) for first in range(span.start - span.start % step, span.stop, step)]
