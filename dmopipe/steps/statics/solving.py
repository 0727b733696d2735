"""From a survey and settings to a statics table: the start, and then the residuals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.planning.job.prepared import Job
from dmopipe.planning.job.statics import note_missing, table_of
from dmopipe.processing.statics.datum import FloatingDatum
from dmopipe.processing.statics.residual import Residuals, limit_smooth_part
from dmopipe.processing.statics.stations import StaticsTable, Stations
from dmopipe.runtime.cluster import Resources
from dmopipe.runtime.progress import note
from dmopipe.settings.dmo import DmoSettings
from dmopipe.steps.statics.passes import Estimate, estimate_residuals, prepare_search
from dmopipe.storage.files import File
from dmopipe.storage.urls import Location
from dmopipe.store.survey import Survey
from dmopipe.surveys.elevations import elevation_statics
from dmopipe.surveys.station_scan import scan_stations
from dmopipe.wording import counted

# Whatever a catalog says of the cube, pilots are made by NMO alone.
_NMO_STACK = {
    "operator": "none", "engine": "slice", "squeeze": None, "offset_edges": None, "offset_classes": None,
    "azimuth_sectors": 1, "remove_nmo": False,
}  # fmt: skip
_SAMPLED_TRACES = 200_000
_WEAKER = 0.95  # of the stack's power; a start that is already right changes by about 1 %
_STRONGER = 1.08  # steep dips on a line with no statics gain 3 %; delays of 1.2 ms at 25 Hz gain this
_MOST_REVERSED = 0.2  # of the stations. Crews miswire a few in 100, and picks at random reverse about 40
_REMEDY = "condition the survey first, and check --velocity, --window and --max-shift"


@dataclass(frozen=True)
class Solution:
    table: StaticsTable
    residual: np.ndarray  # s, of the shots and then the receivers
    change: float = 0.0
    doubt: str = ""  # why the residuals may be wrong


def solve(
    survey: Survey,
    settings: DmoSettings,
    sps: Sequence[Location] | None,
    search: Mapping[str, Any] | None,
    resources: Resources,
    record: File,
) -> Solution:
    """Without a `search` the table is the start itself. `record` keeps the passes until the job ends."""
    start = _starting_table(survey, settings, sps, resources, needs_elevations=search is None)
    if search is None:
        source, receiver = survey.sample_positions(_SAMPLED_TRACES)
        for text in (*start.notes, *note_missing(start, source, receiver, whole=len(source) == survey.live)):
            note(text)
        kind = "the given statics" if settings.statics_table else "elevation statics"
        note(f"Without --velocity there are no residual statics or gains: the table has {kind} only")
        return Solution(start, np.zeros(len(start.sources) + len(start.receivers)))

    job = Job.prepare(survey, settings.model_copy(update=_NMO_STACK), statics=start, floating=True)
    for text in job.notes:
        if not text.startswith("Operator"):
            note(text)
    if settings.statics_table and job.statics:
        start = _completed(start, survey, job.statics.floating, resources)
    prepared = prepare_search(job, start, search["max_shift"], search["window"])
    estimate = estimate_residuals(prepared, search["passes"], resources, record)
    residuals = estimate.residuals
    if fault := _fault(estimate):
        doubt = f"The residual statics {fault}, so the table keeps the starting statics: {_REMEDY}"
        return Solution(start, np.zeros(len(residuals.shift)), doubt=doubt)
    if estimate.passes > 1 and estimate.powers[-1] < _STRONGER * estimate.powers[0]:
        xy = np.concatenate([start.sources.xy, start.receivers.xy])
        residuals = limit_smooth_part(residuals, xy, len(start.sources))
    change = residuals.distance(Residuals.none(len(residuals.shift)))
    if residuals.traces.any():
        note(_summary(residuals, change, len(start.sources)))
    return Solution(residuals.added_to(start), residuals.shift, change, _doubt(estimate))


def _starting_table(
    survey: Survey,
    settings: DmoSettings,
    sps: Sequence[Location] | None,
    resources: Resources,
    needs_elevations: bool,
) -> StaticsTable:
    if settings.statics_table and (given := table_of(survey, settings, resources)):
        if sps:
            raise DmopipeError("--sps and --statics-table each give the starting statics; leave one out")
        survey.require_positions()
        return given
    datum, velocity = settings.datum, settings.replacement_velocity
    required = needs_elevations or datum is not None
    table = elevation_statics(
        survey, resources, datum=datum, replacement_velocity=velocity, sps=sps, required=required
    )
    if table.datum is None:
        note(f"{survey} has no elevations, so the table has residual statics only, and no datum")
    return table


def _completed(
    table: StaticsTable, survey: Survey, floating: FloatingDatum, resources: Resources
) -> StaticsTable:
    """The table with a row for each station that it lacks, on the floating datum as in `dmo`."""

    def complete(listed: Stations, xy: np.ndarray) -> Stations:
        missing = xy[listed.find(xy) < 0]
        added = replace(Stations.at(missing), static=floating.at(missing))
        names = [item.name for item in fields(Stations)]
        return Stations(*(np.concatenate([getattr(listed, name), getattr(added, name)]) for name in names))

    shots, receivers = (points["xy"] for points in scan_stations(survey, resources))
    return replace(
        table, sources=complete(table.sources, shots), receivers=complete(table.receivers, receivers)
    )


def _summary(residuals: Residuals, change: float, shots: int) -> str:
    gains, largest = np.abs(residuals.gain[residuals.traces > 0]), 1e3 * np.abs(residuals.shift).max()
    text = (
        f"Residual statics: {1e3 * change:.1f} ms rms and {largest:.1f} ms at most; "
        f"gains of {gains.min():.2f} to {gains.max():.2f}"
    )
    for kind, gain in zip(("shot", "receiver"), np.split(residuals.gain, [shots]), strict=True):
        text += f"; {counted(int((gain < 0).sum()), kind)} reversed" if (gain < 0).any() else ""
    if kept := int((residuals.traces == 0).sum()):
        text += f"; {counted(kept, 'station')} with too few traces or no clear peak left as at the start"
    return text


def _fault(estimate: Estimate) -> str:
    """Why the residuals must not be used, if so."""
    first, last = estimate.powers[0], estimate.powers[-1]
    if first > 0 and last < _WEAKER * first and estimate.residuals.traces.any():
        return f"would lower the power of the stack by {100 * (1 - last / first):.0f} %"
    if (turned := int((estimate.residuals.gain < 0).sum())) > _MOST_REVERSED * estimate.seen:
        return f"would reverse {turned:,} of {counted(estimate.seen, 'station')}, which is not plausible"
    return ""


def _doubt(estimate: Estimate) -> str:
    picked, stations = np.count_nonzero(estimate.residuals.traces), len(estimate.residuals.traces)
    if 2 * picked <= estimate.seen:
        return (
            f"Only {picked:,} of {counted(stations, 'station')} match their pilots clearly, "
            f"and the others keep their starting statics: {_REMEDY}"
        )
    if not estimate.is_settled:
        return "The residual statics have not settled: look at the maps, or give more --passes"
    return ""
