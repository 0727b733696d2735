"""The eta column of a velocity table."""

import re
from dataclasses import dataclass

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.formats.tables.cells import Table, shown
from dmopipe.formats.tables.velocity_columns import ETAS, Column, folded, words_of
from dmopipe.velocity import ETA_LIMITS, ETA_REMEDY
from dmopipe.velocity.function import EtaForm

_ANISOTROPY = re.compile(r"eta[a-z]?|η|eps(ilon)?|ε|δ|anis\w*|vh(or\w*)?|horizontal")
_PER_CENT = re.compile(r"%|per ?cent|pct")


@dataclass(frozen=True)
class Etas:
    values: np.ndarray | None  # of each row; None if the table is isotropic
    form: EtaForm
    note: str  # what was read, and what was not


def read_etas(table: Table, columns: list[Column | None], kind: str, *, wanted: bool) -> Etas:
    """The etas that go with "rms" or "interval" velocities. A column of zeros is isotropic."""
    usual: EtaForm = "effective" if kind == "rms" else "interval"
    roles = {at: one.role for at, one in enumerate(columns) if one and one.role in ETAS}
    roles = {at: role for at, role in roles.items() if any(table.cells(at))}
    best = [at for at, role in roles.items() if role in ("eta", f"{usual} eta")] or [*roles]
    titles = [shown(title) for title in table.header]
    for at, title in enumerate(table.header if wanted else ()):
        if (at in roles or {"eta", "η"} & {*words_of(title)}) and _PER_CENT.search(folded(title)):
            raise DmopipeError(f"{table.name}: column {shown(title)} is in per cent; give {ETA_REMEDY}")
    if wanted and len(best) > 1:
        raise DmopipeError(
            f"{table.name}: both {titles[best[0]]} and {titles[best[1]]} are eta; "
            "rename one, in the file or with --velocity-columns"
        )
    used = best[0] if best and wanted else None
    ignored = "".join(
        f"; column {titles[at]} is ignored" + (", since --eta is given" if at in best else "")
        for at, title in enumerate(table.header)
        if at != used and (at in roles or (not columns[at] and _is_anisotropy(title)))
    )
    if used is None:
        return Etas(None, usual, ignored)
    values = _numbers(table, used)
    if not values.any():
        return Etas(None, usual, ignored)
    form: EtaForm = (
        usual if roles[used] == "eta" else "interval" if "interval" in roles[used] else "effective"
    )
    span = " to ".join(f"{end:g}" for end in dict.fromkeys((values.min(), values.max())))
    return Etas(values, form, f"; {form} eta {span} from column {titles[used]}{ignored}")


def _numbers(table: Table, column: int) -> np.ndarray:
    if marked := [row for row, cell in enumerate(table.cells(column)) if "%" in cell]:
        raise table.fault(marked[0], column, f"give {ETA_REMEDY}")
    values = min(table.readings([column])[0], key=lambda reading: np.abs(reading).max())
    if (wrong := (values < ETA_LIMITS[0]) | (values > ETA_LIMITS[1])).any():
        raise table.fault(int(wrong.argmax()), column, f"give {ETA_REMEDY}")
    return values + 0.0  # −0 would make another job


def _is_anisotropy(title: str) -> bool:
    words = words_of(title)
    return words == ["delta"] or any(map(_ANISOTROPY.fullmatch, words))
