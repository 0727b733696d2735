"""Partial images as patches: boxes of a larger array, which is their sum."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from dmopipe.geometry.window import common, within

Box = tuple[range, range, range, range]  # layers, rows, columns, samples
Fetch = Callable[[str, Box], np.ndarray]  # the sum of all patches of one name, over a box


class Patch(NamedTuple):
    name: str  # of the array that it is a part of
    box: Box
    values: np.ndarray  # float32

    def within(self, box: Box) -> "Patch | None":
        """A view of the part that lies in a box."""
        shared = common_box(self.box, box)
        return Patch(self.name, shared, self.values[_inside(shared, self.box)]) if all(shared) else None


def as_box(spans: Iterable[range]) -> Box:
    layers, rows, columns, depths = spans
    return layers, rows, columns, depths


def common_box(one: Box, other: Box) -> Box:
    return as_box(map(common, one, other))


def add_up(patches: Iterable[Patch], name: str, box: Box) -> np.ndarray:
    """The sum over a box of the patches of this name. One that fills the box alone is not copied."""
    parts = (part for patch in patches if patch.name == name and (part := patch.within(box)))
    first, total = next(parts, None), None
    for part in parts:
        total = _spread_out(first, box) if total is None else total
        total[_inside(part.box, box)] += part.values
    if total is not None:
        return total
    return first.values if first and first.box == box else _spread_out(first, box)


def select(patches: Iterable[Patch], boxes: Mapping[str, Box]) -> list[Patch]:
    """Views of what lies in the box that is given for each name."""
    return [part for patch in patches if patch.name in boxes and (part := patch.within(boxes[patch.name]))]


def merged(patches: Iterable[Patch]) -> list[Patch]:
    """One patch in place of all that have the same name and layers."""
    alike = defaultdict(list)
    for patch in patches:
        alike[patch.name, patch.box[0]].append(patch)
    result = []
    for (name, _), parts in alike.items():
        axes = zip(*(part.box for part in parts), strict=True)
        box = as_box(range(min(s.start for s in spans), max(s.stop for s in spans)) for spans in axes)
        result.append(Patch(name, box, add_up(parts, name, box)))
    return result


class RunningTotal:
    """Sums of patches, in place. A task (`maker`) that runs twice is added only once."""

    def __init__(self, boxes: Mapping[str, Box]) -> None:
        self._totals = {name: Patch(name, box, _spread_out(None, box)) for name, box in boxes.items()}
        self._makers: set[str] = set()

    def __iter__(self) -> Iterator[Patch]:
        return iter(self._totals.values())

    def add(self, maker: str, patches: Iterable[Patch]) -> None:
        if maker not in self._makers:
            self._makers.add(maker)
            for patch in patches:
                if (total := self._totals.get(patch.name)) and (part := patch.within(total.box)):
                    total.values[_inside(part.box, total.box)] += part.values


def _spread_out(part: Patch | None, box: Box) -> np.ndarray:
    values = np.zeros([len(span) for span in box], np.float32)
    if part:
        values[_inside(part.box, box)] = part.values
    return values


def _inside(inner: Box, outer: Box) -> tuple[slice, ...]:
    return tuple(map(within, inner, outer))
