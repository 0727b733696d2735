"""`velan`: picks, and the picture by which to judge them."""

import re
from dataclasses import dataclass
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.formats.velocity_table import is_number
from dmopipe.pipeline.requests import understand
from dmopipe.pipeline.running.cluster import Resources
from dmopipe.pipeline.running.progress import note, warn
from dmopipe.steps.velan.passes import SORTING, Picked, gathers_to_show, pick_velocities
from dmopipe.store.ancestry import refuse_field_files
from dmopipe.store.files import File
from dmopipe.store.lifecycle import refuse_own_input
from dmopipe.store.urls import Location, display
from dmopipe.view.plots.velan import draw_velan
from dmopipe.view.style import picture_format, render, save
from dmopipe.wording import counted

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class VelocityAnalysis:
    """`picks` has `vrms(place, time)`, with inline, crossline, x and y on `place`."""

    picks: "xr.Dataset"
    figure: "Figure"

    def __repr__(self) -> str:
        return f"<velocity analysis at {counted(self.picks.sizes['place'], 'place')}>"

    def _repr_png_(self) -> bytes:
        return render(self.figure)


def velan(
    survey: "Location | xr.Dataset",
    picks: Location,
    *,
    spacing: float | None = None,
    picture: Location | None = None,
    picture_at: tuple[int, int] | None = None,
    workers: int | None = None,
    memory: int | str | None = None,
    scheduler: str | None = None,
    client: "Client | None" = None,
    overwrite: bool = False,
    **settings: Any,
) -> VelocityAnalysis:
    """Pick stacking velocities after DMO, and write them to `picks` as a table that `dmo` reads.

    The settings are those of `dmo`, and `velocity` is the start. Places are `spacing` apart, by default half
    the longest offset. The picture shows the place nearest `picture_at` (inline, crossline), by default a
    central one, and is saved as `picture`, by default beside the picks. `overwrite` replaces both files.

    Returns the picks as a Dataset (`.picks`) and the picture (`.figure`), which a notebook displays.
    """
    resources, table = Resources(workers, memory, scheduler, client), File(picks)
    if spacing is not None and not (isinstance(spacing, Real) and 0 < spacing < np.inf):
        raise DmopipeError(f"--spacing is {spacing!r}; give a positive distance, such as 1000")
    if picture_at is not None and not _is_bin(picture_at):
        raise DmopipeError(f"--picture-at is {picture_at!r}; give INLINE,CROSSLINE")
    if own := [key for key in SORTING if settings.get(key) is not None]:
        raise DmopipeError(f"velan sorts its own gathers, so it takes no {own[0]}; leave it out")
    picture = picture or re.sub(r"(\.[^./\\]*)?$", ".png", display(table.url), count=1)
    picture_format(picture)
    if File(picture).url == table.url:
        raise DmopipeError(f"{table} would be both the picks and the picture; end the picks' name in .csv")
    opened, checked = understand(survey, settings)
    refuse_field_files([table], opened.url)
    inputs = [opened.url, *([] if is_number(checked.velocity) else [str(checked.velocity)])]
    for file in (table, File(picture)):
        refuse_own_input(file.url, inputs)
        if not overwrite and file.exists():
            raise DmopipeError(f"{file} exists; choose another name, or replace it with --overwrite")

    picked = pick_velocities(opened, checked, spacing, resources)
    place = _place_to_show(picked, picture_at)
    figure = draw_velan(picked, place, *gathers_to_show(picked, place, resources))
    save(figure, picture)
    note(f"The picture is in {File(picture)}")
    # Last, so that a job that is stopped leaves nothing to keep the same command from running.
    table.write(picked.table().encode())
    note(f"The picks are in {table} ({counted(len(picked.bins), 'place')})")
    if picked.doubt:
        warn(f"{picked.doubt}: look at the picture before you use them")
    return VelocityAnalysis(_as_dataset(picked), figure)


def _is_bin(value: Any) -> bool:
    return np.shape(value) == (2,) and all(isinstance(number, Integral) for number in value)


def _place_to_show(picked: Picked, wanted: tuple[int, int] | None) -> int:
    """The place nearest the one wanted, or else the most central of those with the usual number of events."""
    grid = picked.job.imaging.grid
    if wanted is not None:
        bins = (np.array(wanted) - grid.first) / grid.step
        return int(np.hypot(*((picked.bins - bins) * grid.spacing).T).argmin())
    counts = np.array(list(map(len, picked.events)))
    distances = np.hypot(*(picked.positions - picked.positions.mean(axis=0)).T)
    return int(np.where(counts >= np.median(counts[counts > 0]), distances, np.inf).argmin())


def _as_dataset(picked: Picked) -> "xr.Dataset":
    import xarray as xr

    units = picked.job.survey.units
    (inline, crossline), (x, y) = picked.numbers.T, picked.positions.T
    return xr.Dataset(
        {"vrms": (("place", "time"), picked.velocities, {"units": f"{units}/s"})},
        coords={
            "time": ("time", picked.times, {"units": "s"}),
            "inline": ("place", inline),
            "crossline": ("place", crossline),
            "x": ("place", x, {"units": units}),
            "y": ("place", y, {"units": units}),
        },
    )
