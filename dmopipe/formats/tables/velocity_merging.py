"""The check that the rows at one place of a velocity table are one function, and not several run together."""

import re

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.formats.tables.cells import Table, shown
from dmopipe.formats.tables.velocity_columns import column_named, words_of

_PLACE_WORD = re.compile(
    r"sp|vp|shot(point)?|station|stn|sta|ffid|trace|ensemble|loc(ation)?|well|func(tion)?|lat|lon"
)
_REMEDY = "give places as cdp, as inline,crossline or as x,y"


def refuse_merging(
    table: Table, places: np.ndarray, levels: np.ndarray, velocities: np.ndarray, unused: list[int]
) -> None:
    """Refuse rows of one place that an unused column, or a gap, parts into functions.

    A column parts them if its title is that of a place, or if the rows are in order only within its values.
    """
    place = np.unique(places, axis=0, return_inverse=True)[1].ravel()
    as_written, by_level = np.arange(len(levels)), np.argsort(levels, kind="stable")
    for column in unused:
        cells = np.array([cell[:40] for cell in table.cells(column)])
        cells = cells[np.maximum.accumulate(np.where(cells != "", as_written, 0))]  # a blank repeats
        part = np.unique(place * len(cells) + np.unique(cells, return_inverse=True)[1], return_inverse=True)[
            1
        ]
        if part.max() == place.max():
            continue
        title, sizes = table.header[column], np.bincount(part)
        if (
            column_named(title)
            or any(map(_PLACE_WORD.fullmatch, words_of(title)))
            or (sizes.mean() >= 1.5 and _ordered_only_within(part, place, levels, as_written))
            or (sizes.min() >= 2 and _ordered_only_within(part, place, velocities, by_level))
        ):
            raise DmopipeError(
                f"{table.name}: column {shown(title)} seems to say where the picks are; {_REMEDY}. "
                "If it holds one of those, name the columns with --velocity-columns; if no place, remove it"
            )
    restarts = np.diff(levels) < 0
    few = not place.any() and 0 < restarts.sum() < len(restarts) / 2
    if few and np.array_equal(np.diff(table.lines) > 1, restarts):
        raise DmopipeError(
            f"{table.name}, line {table.lines[restarts.argmax() + 1]}: another function seems to start; "
            f"keep one, or add columns that {_REMEDY}"
        )


def _ordered_only_within(part: np.ndarray, place: np.ndarray, values: np.ndarray, order: np.ndarray) -> bool:
    """Whether values, taken in this order, run one way in every part but not at every place."""

    def one_way(group: np.ndarray) -> bool:
        rows = order[np.argsort(group[order], kind="stable")]
        steps = np.diff(values[rows])[np.diff(group[rows]) == 0]
        return bool((steps >= 0).all() or (steps <= 0).all())

    return one_way(part) and not one_way(place)
