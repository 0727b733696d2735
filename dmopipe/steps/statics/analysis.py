"""`statics`: a table with a row for each station, and the maps by which to judge it."""

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.formats.tables.statics import statics_text
from dmopipe.processing.statics.stations import StaticsTable
from dmopipe.runtime.progress import note, warn
from dmopipe.settings.keywords.analysis import Statics
from dmopipe.settings.public import public
from dmopipe.settings.requests import resources_of, understand
from dmopipe.steps.ingest.inspection import expand_patterns
from dmopipe.steps.statics.solving import solve
from dmopipe.storage.files import File
from dmopipe.storage.urls import Location, display
from dmopipe.store.ancestry import refuse_field_files
from dmopipe.store.catalog import find_entry
from dmopipe.store.lifecycle import refuse_own_input
from dmopipe.surveys.datasets import as_stored
from dmopipe.view.plots.statics import draw_statics
from dmopipe.view.plots.style import picture_format, render, save
from dmopipe.wording import counted

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

_NO_VELOCITY = 2000.0  # stands in, so that the other settings of dmo can be checked


@dataclass(frozen=True, repr=False)
class StaticsAnalysis:
    """`table` has `static` (s), `residual` (s), `gain` and `elevation` on `station`, with kind, x and y."""

    table: "xr.Dataset"
    change: float  # rms seconds by which residuals moved the starting statics, weighting stations by traces
    figure: "Figure"
    doubt: str = ""  # why the residuals may be wrong

    def __repr__(self) -> str:
        stations = counted(self.table.sizes["station"], "station")
        return f"<statics of {stations}, with residuals of {1e3 * self.change:.1f} ms rms>"

    def _repr_png_(self) -> bytes:
        return render(self.figure)


@public
def statics(survey: "Location | xr.Dataset", table: Location, **settings: Unpack[Statics]) -> StaticsAnalysis:
    """Find a static and a gain for each shot and receiver, and write them as a table that `dmo` reads.

    The start is elevation statics, or `statics_table`. Given a `velocity`, surface-consistent residual
    statics, gains and polarities are added by correlating NMO-corrected traces with pilots (Ronen and
    Claerbout, 1985). A static is added to a trace's times: t = t_recorded + s_shot + s_receiver.

    Parameters
    ----------
    survey : path, URL, catalog entry or Dataset
        The traces: a store, or any Dataset that `write_survey` takes.
    table : path or URL
        The CSV file to write. It cannot be `statics_table` itself.

    Returns
    -------
    StaticsAnalysis
        The `table` as a Dataset, the rms `change` by the residuals in seconds, and the maps as `figure`.

    Examples
    --------
    >>> dmopipe.statics("survey.zarr", "statics.csv", velocity=2500).change < 0.002
    True
    """
    given: dict[str, Any] = dict(settings)
    resources, file, search = resources_of(given), File(table), given
    points = expand_patterns(given["sps"]) if given["sps"] else None
    picture = given["picture"] or re.sub(r"(\.[^./\\]*)?$", ".png", display(file.url), count=1)
    picture_format(picture)
    if File(picture).url == file.url:
        raise DmopipeError(f"{file} would be both the table and the picture; end the table's name in .csv")
    address, mark, query = file.url.partition("?") if not file.is_local else (file.url, "", "")
    record = File(f"{address}.passes.json{mark}{query}")

    with as_stored(survey, table, resources) as location:
        if given["velocity"] is None and not _catalog_has_velocity(location):
            given["velocity"], search = _NO_VELOCITY, {}
        opened, checked = understand(location, given)
        inputs = [opened.url, *checked.tables, *(points or ())]
        refuse_field_files([file, File(picture)], opened.url)
        for output in (file, File(picture)):
            refuse_own_input(output.url, inputs)
            if not given["overwrite"] and output.exists():
                raise DmopipeError(f"{output} exists; choose another name, or replace it with --overwrite")
        found = solve(opened, checked, points, search or None, resources, record)

        figure = draw_statics(found.table, opened.units)
        save(figure, picture)
        note(f"The maps are in {File(picture)}")
        # Last, so that a job that is stopped leaves nothing to keep the same command from running.
        file.write(statics_text(found.table, opened.units).encode())
        record.remove()
    shots, receivers = (
        counted(len(found.table.sources), "shot"),
        counted(len(found.table.receivers), "receiver"),
    )
    note(f"The statics are in {file} ({shots}, {receivers})")
    if found.doubt:
        warn(found.doubt)
    return StaticsAnalysis(
        _as_dataset(found.table, found.residual, opened.units), found.change, figure, found.doubt
    )


def _catalog_has_velocity(location: Location) -> bool:
    entry = find_entry(location)
    section = entry.metadata.section("dmo") if entry else None
    return bool(section and "velocity" in section.keywords())


def _as_dataset(table: StaticsTable, residual: np.ndarray, units: str) -> "xr.Dataset":
    import xarray as xr

    xy, elevation, static, gain = (
        np.concatenate([getattr(table.sources, name), getattr(table.receivers, name)])
        for name in ("xy", "elevation", "static", "gain")
    )
    stated = {"datum": table.datum, "replacement_velocity": table.replacement_velocity}
    return xr.Dataset(
        {
            "static": ("station", static, {"units": "s", "long_name": "static, added to times"}),
            "residual": ("station", residual, {"units": "s", "long_name": "static less the starting one"}),
            "gain": ("station", gain, {"long_name": "multiplier, negative if reversed"}),
            "elevation": ("station", elevation, {"units": units}),
        },
        coords={
            "kind": (
                "station",
                np.repeat(["source", "receiver"], [len(table.sources), len(table.receivers)]),
            ),
            "x": ("station", xy[:, 0], {"units": units}),
            "y": ("station", xy[:, 1], {"units": units}),
        },
        attrs={name: value for name, value in stated.items() if value is not None},
    )
