"""Velocities given in Python: pairs of time and rms velocity, arrays, or what `velan` returns."""

import os
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.formats.tables.velocity_columns import ETAS, column_guessed

Picks = tuple[tuple[float, ...], ...]  # rows of (time, vrms), or of (x, y, time, vrms), perhaps then eta

_HEADERS = {2: "time,vrms", 3: "time,vrms,eta", 4: "x,y,time,vrms", 5: "x,y,time,vrms,eta"}
_LATEST = 100  # no time in seconds is later, and no velocity in m/s or ft/s is slower


def as_velocity(value: Any) -> Any:
    """Picks, in whatever form, as rows. A number or the name of a table stays what it is."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, str | Real):
        return value
    try:
        rows = _rows(getattr(value, "picks", value))
    except (KeyError, TypeError, ValueError):
        rows = np.empty((0, 0))
    if rows.ndim == 0:
        return float(rows)
    if rows.ndim != 2 or rows.shape[1] not in _HEADERS or not len(rows) or not np.isfinite(rows).all():
        raise DmopipeError(
            f"velocity is {' '.join(repr(value).split()):.60}; give a number, the path of a table, pairs "
            "such as [(0.5, 1800), (2.0, 2500)] of time and rms velocity, or the picks that velan returns"
        )
    return tuple(map(tuple, rows.tolist()))


def picks_text(picks: Picks) -> str:
    """The picks as a velocity table, so that they get the same checks of units and order as a file."""
    rows = (",".join(f"{number:.12g}" for number in row) for row in picks)
    return "\n".join([_HEADERS[len(picks[0])], *rows])


def _rows(value: Any) -> np.ndarray:
    names: tuple[str, ...]
    if hasattr(value, "coords"):  # xarray
        vrms = value["vrms"] if hasattr(value, "data_vars") else value
        names = ("x", "y", "time") if vrms.ndim > 1 else ("time",)
        columns = [
            *(value[name] for name in names),
            vrms,
            *_eta(value, getattr(value, "variables", value.coords)),
        ]
        columns = [column.broadcast_like(vrms).transpose(*vrms.dims) for column in columns]
        rows = np.column_stack([np.asarray(column, float).ravel() for column in columns])
        return rows[~np.isnan(rows[:, len(names)])]  # a place need not have a pick at every time
    if hasattr(value, "keys") and "time" in value:  # a DataFrame, or a dict of columns
        names = ("x", "y", "time", "vrms") if "x" in value else ("time", "vrms")
        columns = [*(value[name] for name in names), *_eta(value, value)]
        return np.column_stack([np.asarray(column, float) for column in columns])
    if hasattr(value, "columns"):
        raise KeyError("time")
    rows = np.array(list(value.items()) if isinstance(value, Mapping) else value, float)
    if rows.ndim != 2 or len(rows) != 2:
        return rows
    # All the times and then all the velocities, unless this can be two rows of picks.
    is_row = rows.shape[1] in (2, 4) or (rows.shape[1] in _HEADERS and rows[0, -2] > _LATEST)
    return rows.T if not is_row or rows[0].max() < _LATEST < rows[1].min() else rows


def _eta(value: Any, names: Iterable[Any]) -> list[Any]:
    """The column of effective eta, if there is one."""
    roles = {name: column.role for name in names if (column := column_guessed(str(name)))}
    found = [name for name, role in roles.items() if role in ETAS]
    effective = [name for name in found if roles[name] != "interval eta"]
    if found and len(effective) != 1:
        raise DmopipeError(f"the picks have {', '.join(found)}; give one column of effective eta, named eta")
    return [value[name] for name in effective]
