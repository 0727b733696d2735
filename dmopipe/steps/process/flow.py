"""The course of `process`."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.formats.tables.velocity_table import is_number, read_velocity
from dmopipe.geometry.grid import Grid
from dmopipe.runtime.cluster import Resources
from dmopipe.runtime.progress import note, quietly, warn
from dmopipe.settings.declaring import among
from dmopipe.settings.dmo import DmoSettings
from dmopipe.settings.keywords.imaging import Process, Stacking
from dmopipe.settings.keywords.reading import as_list
from dmopipe.settings.public import public
from dmopipe.settings.reading import Locations, ReadSettings
from dmopipe.settings.requests import resources_of
from dmopipe.steps.condition.choosing import choose_conditioning
from dmopipe.steps.ingest.writing import write_survey
from dmopipe.steps.process.recipe import Recipe, table_name
from dmopipe.steps.process.workspace import Workspace
from dmopipe.steps.run.flow import run_steps
from dmopipe.steps.run.receipts import copy_table, read_receipt
from dmopipe.storage.urls import Location, absolute, display
from dmopipe.store.opening import open_cube
from dmopipe.store.survey import Survey
from dmopipe.surveys.elevations import NoElevations, elevation_statics
from dmopipe.surveys.gridding import describe_grid, numbered_grid, survey_grid

if TYPE_CHECKING:
    import xarray as xr

MOST_ROUNDS = 3
# A twentieth of a period at 50 Hz: velocities picked on traces so little out of step will not improve.
_SETTLED_STATICS = 0.001  # s rms
# With less variation of rms velocity than this, every operator is close to the ellipse.
_NEARLY_CONSTANT = 0.05
_START = ("velocity", "velocity_columns", "eta")
_GRID = ("bin", "origin", "azimuth", "corners", "header_grid")


@public
def process(files: Locations, folder: Location, **settings: Unpack[Process]) -> "xr.Dataset":
    """Take raw field records to a DMO stack, choosing each step from the data, and return the cube.

    It ingests and conditions the traces, finds velocities and statics in turn, stacks, and writes a report.
    Every choice goes into `job.yaml`, which `run` takes after an edit. `velocity` is only a start, and the
    datum lies by default just above the highest station. `overwrite` replaces edits too.

    Parameters
    ----------
    files : path or URL, or several
        SEG-Y or SU files. `*` matches any part of a name.
    folder : path or URL
        For stack.zarr, picks.csv, statics.csv, job.yaml and report.html. The same call again resumes.

    Examples
    --------
    >>> dmopipe.process("shots.sgy", "processed").attrs["job"]["operator"]
    'squeezed'
    """
    return open_cube(process_files(files, folder, settings))


def process_files(files: Locations, folder: Location, keywords: Mapping[str, Any]) -> str:
    """`process` without xarray. Returns the cube's URL."""
    given, overwrite = among(keywords, Stacking), bool(keywords.get("overwrite"))
    reading, resources = ReadSettings.among(keywords), resources_of(keywords)
    settings = DmoSettings.checked({"velocity": 1.0} | given)
    chosen = settings.model_dump(include=set(given))
    if isinstance(start := chosen.get("velocity"), str):
        chosen["velocity"] = float(start) if is_number(start) else _named(start)
    ingest = {"files": list(map(_named, as_list(files))), **reading.model_dump(exclude_defaults=True)}
    if reading.sps:
        ingest["sps"] = list(map(_named, reading.sps))
    work = Workspace.open(folder, ingest | chosen, overwrite)

    survey = write_survey(files, work.file("raw.zarr").url, reading, resources, overwrite=overwrite)
    survey.require_positions()
    grid = survey_grid(survey, settings)
    if not _among(chosen, _GRID):
        theirs = numbered_grid(survey, survey.read_index())
        if theirs and (grid.is_line or not theirs.is_line):  # one inline number must not flatten a swath
            chosen["header_grid"] = True
            grid = survey_grid(survey, settings.model_copy(update={"header_grid": True}))
            note("Grid: taken from the inline and crossline numbers at bytes 189 and 193")
    note(f"Grid: {describe_grid(grid, survey.units)}")
    recipe = Recipe(ingest, _among(chosen, _GRID))
    recipe.elevations = _datum(survey, resources, _among(chosen, ("datum", "replacement_velocity")))
    _choose_conditioning(recipe, survey)
    _settle(recipe, _among(chosen, _START), work, survey.units, grid, resources)

    work.write_job(recipe.text())
    run_steps(work.job.url, resources, overwrite, ("dmo", "report"))
    note(f"The cube is in {work.file('stack.zarr')}, and the report in {work.file('report.html')}")
    note(f"To change a choice, edit {work.job} and give it to `dmopipe run`")
    return work.file("stack.zarr").url


def _datum(survey: Survey, resources: Resources, given: dict[str, Any]) -> dict[str, Any] | None:
    try:
        table = elevation_statics(survey, resources, **given)
    except NoElevations:
        if given.get("datum"):
            raise
        note("Datum: the survey has no elevations, so the ground is taken as flat, and as time zero")
        return None
    note(table.notes[0])
    return {"datum": table.datum, "replacement_velocity": table.replacement_velocity}


def _choose_conditioning(recipe: Recipe, survey: Survey) -> None:
    choices = choose_conditioning(survey, for_imaging=True)
    recipe.conditioning, recipe.reasons = choices.settings, list(choices.lines)
    if choices.decays and not choices.settings.get("agc"):
        recipe.imaging["divergence"] = True
        recipe.reasons.append("Spreading: undone while stacking, with the picked velocities")
    if choices.fmax < 0.8 * survey.sampling.nyquist:
        recipe.imaging["fmax"] = choices.fmax
    for line in recipe.reasons:
        note(line)


def _settle(
    recipe: Recipe, start: dict[str, Any], work: Workspace, units: str, grid: Grid, resources: Resources
) -> None:
    """Pick velocities and find statics in turn, as each needs the other, until the statics stand still."""
    velan = start | {"operator": "squeezed", "passes": 1}
    for number in range(1, MOST_ROUNDS + 1):
        recipe.rounds.append((velan, {}))
        kept = [work.file(table_name(kind, number, 0)) for kind in ("picks", "statics")]
        if number > work.rounds_kept:
            work.write_job(recipe.text())
            with quietly():
                run_steps(work.job.url, resources, work.overwrite, ("condition", "velan", "statics"))
        picks, statics = kept if number <= work.rounds_kept else map(work.file, ("picks.csv", "statics.csv"))
        change = read_receipt(statics)["change"]
        function = read_velocity(picks.url, units=units, grid=grid)[0].reference
        velocities = np.array(function.velocities)
        note(
            f"Round {number}: velocities of {velocities.min():.0f} to {velocities.max():.0f} {units}/s; "
            f"the statics moved by {1e3 * change:.1f} ms rms"
        )
        if number > 1 and (change < _SETTLED_STATICS or number == MOST_ROUNDS):
            break
        # The picks belong to the moveout of the operator that they were made with, so dmo takes the last.
        operator, reason = _choose_operator(velocities, has_eta=bool(function.etas))
        velan = {"operator": operator}
        if number > work.rounds_kept:
            for table, copy in zip((picks, statics), kept, strict=True):
                copy_table(table, copy)
            work.keep_round(number)
    recipe.dmo["operator"] = operator
    note(f"Operator: {operator}, as {reason}")
    for table in (picks, statics):
        if doubt := read_receipt(table)["doubt"]:
            warn(f"{table}: {doubt}")
    if change >= _SETTLED_STATICS:
        warn(f"The statics have not settled: look at the report, and add a round to {work.job} if need be")


def _choose_operator(velocities: np.ndarray, *, has_eta: bool) -> tuple[str, str]:
    if has_eta:
        return "exact", "only it follows eta at every dip"
    variation = velocities.max() / velocities.min() - 1
    if variation < _NEARLY_CONSTANT:
        return "squeezed", f"velocity varies by only {variation:.0%} with time"
    return "exact", f"velocity varies by {variation:.0%} with time, which bends the rays"


def _among(values: Mapping[str, Any], names: Sequence[str]) -> dict[str, Any]:
    return {name: values[name] for name in names if name in values}


def _named(location: Location) -> str:
    """As a job file in another folder must name it, without credentials."""
    if not isinstance(location, str | os.PathLike):
        raise DmopipeError(f"process reads files, not a {type(location).__name__}; give paths or URLs")
    return display(absolute(location))
