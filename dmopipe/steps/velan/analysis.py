"""`velan`: picks, and the picture by which to judge them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.planning.job.prepared import Job
from dmopipe.processing.picking.events import PICK
from dmopipe.runtime.progress import note, warn
from dmopipe.settings.dmo import DmoSettings
from dmopipe.settings.keywords.analysis import Velan
from dmopipe.settings.public import public
from dmopipe.settings.requests import resources_of, understand
from dmopipe.steps.velan.eta import EtaScan, scan_eta
from dmopipe.steps.velan.journal import Journal
from dmopipe.steps.velan.numbering import by_cdp
from dmopipe.steps.velan.passes import (
    WITHOUT_DMO,
    job_with,
    pass_memory,
    pick_velocities,
    scanned_velocities,
    table_times,
)
from dmopipe.steps.velan.picked import Picked
from dmopipe.steps.velan.picture import draw_picks, panel
from dmopipe.steps.velan.places import Places
from dmopipe.steps.velan.start import PLAUSIBLE, first_scan, scan_memory
from dmopipe.storage.files import File
from dmopipe.storage.urls import Location, display
from dmopipe.store.ancestry import refuse_field_files
from dmopipe.store.catalog import find_entry
from dmopipe.store.lifecycle import refuse_own_input
from dmopipe.store.survey import Survey
from dmopipe.surveys.datasets import as_stored
from dmopipe.velocity.field import VelocityField
from dmopipe.view.plots.style import picture_format, render, save
from dmopipe.wording import counted, size_text

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

_SORTING = {"offset_classes": 24, "offset_edges": None, "azimuth_sectors": 1, "remove_nmo": False}
_LOOSE = 0.04  # a typical error, beyond which the user is warned
_LEAST_FOLD = 10
_FIRST_PASSES = ("velan, pass 1", "velan, eta pass 1")  # work worth keeping after an error


@dataclass(frozen=True, repr=False)
class VelocityAnalysis:
    """What `velan` found.

    Attributes
    ----------
    picks
        `vrms(place, time)` and its `error`, with inline, crossline, x and y on `place`. With
        anisotropy also the effective `eta(place, time)`, and after a scan `eta_error(time)`.
    figure
        The picture, which a notebook displays.
    change
        The share of the start within which the picks lie, at nine events in ten.
    error
        The median error at the events, as a share of the velocity.
    doubt
        Why the picks may be wrong; empty if nothing speaks against them.
    """

    picks: "xr.Dataset"
    figure: "Figure"
    change: float
    error: float
    doubt: str

    def __repr__(self) -> str:
        return f"<velocity analysis at {counted(self.picks.sizes['place'], 'place')}>"

    def _repr_png_(self) -> bytes:
        return render(self.figure)


@public
def velan(survey: "Location | xr.Dataset", picks: Location, **settings: Unpack[Velan]) -> VelocityAnalysis:
    """Pick stacking velocities after DMO, and write them as a table that `dmo` reads.

    The picks follow the semblance (Neidell and Taner, 1971) of DMO gathers. `velocity` is the start; without
    one, a scan of CMP supergathers makes it. If no reflection stands out, it writes the picture and raises.
    The picks keep the start's eta, unless `scan_eta` finds one from long offsets or conflicting dips.

    Parameters
    ----------
    survey : path, URL, catalog entry or Dataset
        The traces: a store, or any Dataset that `write_survey` takes.
    picks : path or URL
        The file to write. With statics, its times count from the floating datum.

    Returns
    -------
    VelocityAnalysis
        The picks, their error, their change from the start, and the picture.

    Examples
    --------
    >>> found = dmopipe.velan("survey.zarr", "picks.csv", velocity=2400, passes=2)
    >>> float(found.picks.vrms.median().round(-2))
    2500.0
    """
    resources, table, spacing = resources_of(settings), File(picks), settings["spacing"]
    picture = settings["picture"] or re.sub(r"(\.[^./\\]*)?$", ".png", display(table.url), count=1)
    picture_format(picture)
    if File(picture).url == table.url:
        raise DmopipeError(f"{table} would be both the picks and the picture; end the picks' name in .csv")

    with as_stored(survey, picks, resources) as location:
        opened, checked, has_start = _understand(location, dict(settings))
        checked = _for_scan(checked, settings["operator"]) if settings["scan_eta"] else checked
        refuse_field_files([table], opened.url)
        for file in (table, File(picture)):
            refuse_own_input(file.url, [opened.url, *checked.tables])
            if not settings["overwrite"] and file.exists():
                raise DmopipeError(f"{file} exists; choose another name, or replace it with --overwrite")

        job = Job.prepare(opened, checked.model_copy(update=_SORTING), floating=True, resources=resources)
        address, mark, query = table.url.partition("?") if not table.is_local else (table.url, "", "")
        wanted = [job.identity, spacing, PICK.names, settings["scan_eta"]]
        journal = Journal(File(f"{address}.unfinished{mark}{query}"), wanted, resources)
        try:
            picked, scan = _analyse(job, has_start, settings, journal)
        except DmopipeError as error:
            if type(error) is DmopipeError and not any(map(journal.has, _FIRST_PASSES)):  # refused
                journal.remove()
            raise
        doubt = _doubt(picked)
        figure = draw_picks(picked, settings["picture_at"], doubt, resources)
        journal.remove()
        save(figure, picture)
        if not picked.count:
            raise DmopipeError(_why_nothing(picked.job, File(picture)))
        note(f"The picture is in {File(picture)}")
        # Last, so that a job that is stopped leaves nothing to keep the same command from running.
        form = settings["format"]
        table.write((picked.table() if form == "csv" else by_cdp(picked, form)).encode())
    places = counted(len(picked.bins), "place")
    note(f"The picks are in {table} ({places}, typically within {100 * picked.error:.1f} %)")
    if scan:
        (note if scan.is_determined else warn)(scan.describe(has_start=picked.etas is not None))
    if form != "csv" and picked.etas is not None:
        warn(f"--format {form} has no place for eta, so {table} lacks it; use --format csv to keep it")
    if doubt:
        warn(f"{doubt}: look at the picture before you use them")
    return VelocityAnalysis(picked.dataset(), figure, picked.change, picked.error, doubt)


def _understand(location: Location, settings: dict[str, Any]) -> tuple[Survey, DmoSettings, bool]:
    """The survey, the settings, and whether they hold a start. If not, the fastest rock stands in for it."""
    entry = find_entry(location)
    section = entry.metadata.section("dmo") if entry else None
    if settings.get("velocity") is not None or (section and "velocity" in section.keywords()):
        return *understand(location, settings), True
    survey, checked = understand(location, settings | {"velocity": f"{PLAUSIBLE[1]:g} m/s"})
    if checked.nmo_applied:
        raise DmopipeError("--nmo-applied needs --velocity; give the velocities that were applied")
    return survey, checked, False


def _for_scan(checked: DmoSettings, operator: str | None) -> DmoSettings:
    """A scan for eta needs the exact operator: the errors of any other would pass for eta."""
    if operator not in (None, "exact"):
        raise DmopipeError(f"--scan-eta cannot work with --operator {operator}; use exact")
    if checked.nmo_applied:
        raise DmopipeError("--scan-eta must redo the NMO; give traces without it, and no --nmo-applied")
    return checked.model_copy(update={"operator": "exact"})


def _analyse(
    job: Job, has_start: bool, settings: Mapping[str, Any], journal: Journal
) -> tuple[Picked, EtaScan | None]:
    for text in job.notes:
        if has_start or not text.startswith(("Velocity", "Operator")):
            note(text)
    places = Places.find(job, settings["spacing"], journal)
    windows = [places.supergather(job, place) for place in places.used]
    windows += [panel(job, places.bins[place], places.halves[place]) for place in places.used]
    budget = journal.resources.capacity().memory
    if not has_start:
        _refuse_small_budget(scan_memory(job), budget)
        plain = job_with(job, job.imaging.velocity, **WITHOUT_DMO)
        job = job_with(
            job, first_scan(plain, places, table_times(job), journal).with_eta(job.settings.eta or 0)
        )
        for text in job.notes:
            if text.startswith(("Operator", "Mute")):
                note(text)
    _refuse_small_budget(pass_memory(job, windows), budget)
    scan = scan_eta(job, places, journal) if settings["scan_eta"] else None
    if scan and scan.is_determined:
        job = job_with(job, VelocityField.uniform(scan.earth.function))
    picked = pick_velocities(job, places, settings["passes"], journal)
    return replace(picked, eta_errors=scan.errors if scan else None), scan


def _refuse_small_budget(needed: int, budget: int) -> None:
    if needed > budget:
        raise DmopipeError(
            f"--memory {size_text(budget)} for each worker cannot hold the gathers of one place; "
            f"give at least {size_text(needed, up=True)}"
        )


def _doubt(picked: Picked) -> str:
    if not picked.count:
        return "No reflection stands out"
    reasons = {
        "have not settled": not picked.settled,
        f"rest on only {counted(picked.count, 'event')}": picked.count < max(len(picked.bins), 2),
        f"are uncertain by about {100 * picked.error:.0f} %": picked.error > _LOOSE,
    }
    found = " and ".join(reason for reason, holds in reasons.items() if holds)
    return found and f"The picks {found}"


def _why_nothing(job: Job, picture: File) -> str:
    start = f"no reflection stands out in {display(job.survey.url)}"
    if (fold := job.survey.live / np.prod(job.imaging.grid.shape)) < _LEAST_FOLD:
        return (
            f"{start}, whose mean fold is {fold:.2g}; look at {picture}, then ingest more shots, "
            "or give dmo velocities from elsewhere"
        )
    scanned = scanned_velocities(job)
    return (
        f"{start} between {scanned[0]:.0f} and {scanned[-1]:.0f} {job.survey.units}/s; look at {picture}, "
        "then try `dmopipe condition`, statics, or another --velocity"
    )
