"""`statics`: a table with a row for each station, and the maps by which to judge it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.formats.tables.statics import statics_text
from dmopipe.formats.tables.velocity_table import is_number
from dmopipe.processing.statics.stations import StaticsTable
from dmopipe.runtime.cluster import Resources
from dmopipe.runtime.progress import note, warn
from dmopipe.settings.requests import understand
from dmopipe.steps.ingest.inspection import expand_patterns
from dmopipe.steps.statics.settings import SearchSettings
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
    from distributed import Client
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


def statics(
    survey: "Location | xr.Dataset",
    table: Location,
    *,
    velocity: float | Location | None = None,
    datum: float | None = None,
    replacement_velocity: float | None = None,
    statics_table: Location | None = None,
    flip_statics: bool | None = None,
    sps: Location | Sequence[Location] | None = None,
    max_shift: float | None = None,
    window: Sequence[float] | None = None,
    passes: int | None = None,
    picture: Location | None = None,
    bin: float | Sequence[float] | None = None,
    origin: Sequence[float] | None = None,
    azimuth: float | None = None,
    corners: Sequence[Sequence[float]] | None = None,
    offset_range: Sequence[float] | None = None,
    stretch_mute: float | None = None,
    top_mute: Sequence[Sequence[float]] | None = None,
    fmax: float | None = None,
    statics: bool | None = None,
    nmo_applied: bool | None = None,
    divergence: bool | None = None,
    workers: int | None = None,
    memory: int | str | None = None,
    scheduler: str | None = None,
    client: "Client | None" = None,
    overwrite: bool = False,
) -> StaticsAnalysis:
    """Find a static and a gain for each shot and receiver, and write them as a table that `dmo` reads.

    The start is elevation statics, or `statics_table`. Given a `velocity`, surface-consistent residual
    statics, gains and polarities are added by correlating NMO-corrected traces with pilots (Ronen and
    Claerbout, 1985). A static is added to a trace's times: t = t_recorded + s_shot + s_receiver.

    Parameters
    ----------
    survey : path, URL, catalog entry or Dataset
        The traces, best after `condition`.
    table : path or URL
        The CSV file to write.
    velocity : number or path, optional
        For NMO, as in `dmo`. Without it there are no residuals.
    datum, replacement_velocity : float, optional
        The elevation that the statics lead to, and the velocity on the way, in the survey's units.
    statics_table : path or URL, optional
        A table to start from, made here or elsewhere. It cannot be `table` itself.
    flip_statics : bool, optional
        The statics of `statics_table` are to be subtracted from times, as in Seismic Unix.
    sps : path or paths, optional
        SPS files with elevations, depths and uphole times. Default: those given at ingest.
    max_shift : float, optional
        The largest residual static of one station, in seconds. Default: 0.03.
    window : (start, end), optional
        The NMO times to correlate, in seconds from the floating datum. Default: all.
    passes : int, optional
        The most readings of the survey. It stops sooner once the residuals settle. Default: 8.
    picture : path or URL, optional
        Where the maps go. Default: beside the table, ending in .png.
    bin, origin, azimuth, corners : optional
        The bins of the pilots, as in `dmo`.
    offset_range, stretch_mute, top_mute, fmax, statics, nmo_applied, divergence : optional
        Which samples count and how they are corrected, as in `dmo`.
    workers, memory, scheduler, client : optional
        Where the tasks run, as in `dmo`.
    overwrite : bool
        Replace the table and the picture.

    Returns
    -------
    StaticsAnalysis
        The table as a Dataset (`.table`), the rms of the residuals in seconds (`.change`), and the maps
        (`.figure`), which a notebook displays.
    """
    given = {
        "velocity": velocity, "datum": datum, "replacement_velocity": replacement_velocity,
        "statics_table": statics_table, "flip_statics": flip_statics, "bin": bin, "origin": origin,
        "azimuth": azimuth, "corners": corners, "offset_range": offset_range, "stretch_mute": stretch_mute,
        "top_mute": top_mute, "fmax": fmax, "statics": statics, "nmo_applied": nmo_applied,
        "divergence": divergence,
    }  # fmt: skip
    resources, file = Resources(workers, memory, scheduler, client), File(table)
    search: SearchSettings | None = SearchSettings.checked(max_shift, window, passes)
    points = expand_patterns(sps) if sps else None
    picture = picture or re.sub(r"(\.[^./\\]*)?$", ".png", display(file.url), count=1)
    picture_format(picture)
    if File(picture).url == file.url:
        raise DmopipeError(f"{file} would be both the table and the picture; end the table's name in .csv")
    address, mark, query = file.url.partition("?") if not file.is_local else (file.url, "", "")
    record = File(f"{address}.passes.json{mark}{query}")

    with as_stored(survey, table, resources) as location:
        if velocity is None and not _catalog_has_velocity(location):
            given["velocity"], search = _NO_VELOCITY, None
        opened, settings = understand(location, given)
        named = None if is_number(settings.velocity) else settings.velocity, settings.statics_table
        inputs = [opened.url, *(str(name) for name in named if name), *(points or ())]
        refuse_field_files([file, File(picture)], opened.url)
        for output in (file, File(picture)):
            refuse_own_input(output.url, inputs)
            if not overwrite and output.exists():
                raise DmopipeError(f"{output} exists; choose another name, or replace it with --overwrite")
        found = solve(opened, settings, points, search, resources, record)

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
