"""Acquisition layouts. Each lists its traces a gather at a time, so that any size takes little memory.

Positions are along and across the survey's inlines, from its centre.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

Order = Literal["shot", "cmp"]

_LARGEST_ERROR = 4.0  # of a station, in deviations

# One trace: where it was recorded, and its one-based numbers. Row and column are those of the planned bin.
PAIR = np.dtype(
    [("source", "f8", 2), ("receiver", "f8", 2)]
    + [(name, "i8") for name in ("shot", "channel", "row", "column")]
)


@dataclass(frozen=True)
class Line:
    """A straight 2-D line with every offset at every midpoint. Receivers lie ahead of their shot."""

    midpoints: int = 160
    bin: float = 12.5
    offsets: tuple[float, ...] = tuple(range(100, 1601, 100))

    @property
    def shape(self) -> tuple[int, int]:
        return 1, self.midpoints

    @property
    def max_offset(self) -> float:
        return float(np.abs(self.offsets).max())

    def gathers(self, order: Order) -> Iterator[np.ndarray]:
        half = np.array(self.offsets, dtype=float) / 2
        # A shot stands `lag` bins and a remainder behind its midpoint; each remainder is a shot of its own.
        lag = np.floor(half / self.bin + 1e-9).astype(int)
        remainders, remainder = np.unique((lag * self.bin - half).round(6), return_inverse=True)
        channels = np.argsort(remainder, kind="stable") if order == "shot" else np.arange(len(half))
        steps = lag[channels] if order == "shot" else np.zeros_like(lag)
        for start in range(-steps.max(), self.midpoints - steps.min()):
            inside = (start + steps >= 0) & (start + steps < self.midpoints)
            channel, column = channels[inside], start + steps[inside]
            midpoint = (column - (self.midpoints - 1) / 2) * self.bin
            pairs = np.zeros(len(channel), PAIR)
            pairs["source"][:, 0] = midpoint - half[channel]
            pairs["receiver"][:, 0] = midpoint + half[channel]
            pairs["shot"] = (column - lag[channel] + lag.max()) * len(remainders) + remainder[channel] + 1
            pairs["channel"], pairs["row"], pairs["column"] = channel + 1, 1, column + 1
            yield pairs


@dataclass(frozen=True)
class Land:
    """Receiver lines along the inlines and shot lines across them, shot for full fold in every bin.

    Stations are two bins apart and lines `line_spacing` stations apart. Each station stands off its peg by
    a normal error of deviation `scatter` in x and y. Bins and offsets are chosen by the pegs.
    """

    shape: tuple[int, int] = (40, 40)  # inlines, crosslines
    bin: float = 25.0
    max_planned_offset: float = 1200.0
    line_spacing: int = 4
    scatter: float = 0.0
    seed: int = 0

    @property
    def max_offset(self) -> float:
        return self.max_planned_offset + 2 * _LARGEST_ERROR * self.scatter

    def gathers(self, order: Order) -> Iterator[np.ndarray]:
        """Pegs count bins from the survey's corner: a shot's x and a receiver's y are multiples of the line
        spacing, and their other coordinate is odd."""
        rows, columns = self.shape
        reach = int(self.max_planned_offset / self.bin)
        if order == "cmp":
            twice_x = 2 * np.arange(columns)[:, None] + 1
            lines = self._lines(-reach // 2 - 2 * self.line_spacing, reach // 2 + 2 * self.line_spacing)
            shot_x = twice_x // 2 - twice_x // 2 % (2 * self.line_spacing) + lines
            for row in range(rows):
                receiver_y = self._lines(row - reach // 2 - 1, row + reach // 2 + 1)
                x, twice = shot_x[..., None], twice_x[..., None]
                yield self._pairs(x, 2 * row + 1 - receiver_y, twice - x, receiver_y)
            return
        for x in self._lines(-reach // 2, columns + reach // 2):
            receiver_x = np.arange(max(x - reach, -x) | 1, min(x + reach, 2 * columns - x) + 1, 2)
            for y in range((-reach // 2 - 1) | 1, rows + reach // 2 + 2, 2):
                yield self._pairs(x, y, receiver_x, self._lines(y - reach, y + reach)[:, None])

    def _lines(self, first: int, last: int) -> np.ndarray:
        """The pegs of the lines between two pegs."""
        spacing = 2 * self.line_spacing
        return spacing * np.arange(-(-first // spacing), last // spacing + 1)

    def _pairs(self, *pegs: np.ndarray | int) -> np.ndarray:
        """The recorded traces among these shot x, shot y, receiver x and receiver y."""
        source, receiver = np.stack(np.broadcast_arrays(*pegs), axis=-1).reshape(-1, 2, 2).transpose(1, 0, 2)
        size, bins = np.array(self.shape[::-1]), (source + receiver) // 2
        kept = ((bins >= 0) & (bins < size)).all(axis=1)
        kept &= np.hypot(*(receiver - source).T) * self.bin <= self.max_planned_offset
        source, receiver, spacing = source[kept], receiver[kept], 2 * self.line_spacing
        reach = int(self.max_planned_offset / self.bin) + 1

        pairs = np.empty(len(source), PAIR)
        for name, peg in (("source", source), ("receiver", receiver)):
            pairs[name] = (peg - size / 2) * self.bin + self.scatter * _errors(peg, self.seed)
        pairs["column"], pairs["row"] = bins[kept].T + 1
        shot_line, shot_point = ((source + reach) // (spacing, 2)).T
        pairs["shot"] = shot_line * (self.shape[0] // 2 + reach + 1) + shot_point + 1
        station, receiver_line = ((receiver - source + reach) // (2, spacing)).T
        pairs["channel"] = receiver_line * (reach + 1) + station + 1
        return pairs


Layout = Line | Land


def scramble(keys: np.ndarray, seed: int) -> np.ndarray:
    """64 random bits for each row of whole numbers: the same row and seed always give the same bits."""
    bits = np.full(len(keys), seed, dtype=np.uint64)
    for key in keys.astype(np.int64).view(np.uint64).T:
        bits += key + np.uint64(0x9E3779B97F4A7C15)
        for multiplier in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):  # the SplitMix64 generator's mixer
            bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(multiplier)
        bits ^= bits >> np.uint64(31)
    return bits


def _errors(pegs: np.ndarray, seed: int) -> np.ndarray:
    """Two unit normal errors for each peg, by the Box-Muller transform."""
    radius, turn = (scramble(pegs, seed).view(np.uint32).reshape(-1, 2).T + 0.5) / 2**32
    length = np.minimum(np.sqrt(-2 * np.log(radius)), _LARGEST_ERROR)
    return length[:, None] * np.stack([np.cos(2 * np.pi * turn), np.sin(2 * np.pi * turn)], axis=1)
