"""Elevation statics: the vertical way from every station of a survey to a flat datum."""

from collections.abc import Sequence

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.formats.sps.points import Points, read_points
from dmopipe.formats.tables.velocity_columns import LENGTHS
from dmopipe.processing.statics.stations import StaticsTable, Stations
from dmopipe.runtime.cluster import Resources
from dmopipe.storage.urls import Location
from dmopipe.store.survey import Survey
from dmopipe.surveys.station_scan import scan_stations

DEFAULT_VELOCITY = {"m": 2000.0, "ft": 6500.0}  # usual for rock just below the weathering
_VELOCITIES = (250.0, 8000.0)  # m/s, from dry sand to the fastest rock
_ROCK = 1200.0  # m/s; anything slower is weathering, and no velocity to replace it with
_ELEVATIONS = (-1000.0, 9000.0)  # m; all land lies between
_NEIGHBOURS = 4  # stations from which a missing value is interpolated


class NoElevations(DmopipeError):
    """Neither the headers nor the SPS files say how high the stations are."""


def elevation_statics(
    survey: Survey,
    resources: Resources | None,
    *,
    datum: float | None = None,
    replacement_velocity: float | None = None,
    sps: Sequence[Location] | None = None,
    required: bool = True,
) -> StaticsTable:
    """A row for every station. The table's `notes` say what was found and chosen.

    A station's static is (datum − elevation + depth) / replacement velocity. A receiver's also takes out
    the weathering that the uphole times of nearby shots show: their depth / velocity − uphole time.
    `sps` defaults to the files given at ingest, and overrules the headers. A survey with no elevations
    raises `NoElevations`, or if they are not `required` gets statics of zero and no datum.
    """
    check_datum(datum, replacement_velocity, survey.units)
    survey.require_positions()
    shots, receivers = scan_stations(survey, resources)
    if not any(np.nan_to_num(points["elevation"]).any() for points in (shots, receivers)):
        shots["elevation"][:] = receivers["elevation"][:] = np.nan
    origin, files = "the trace headers", survey.sps if sps is None else sps
    if files:
        listed = read_points(files, survey.units)
        if sum(_overrule(*pair) for pair in zip((shots, receivers), listed, strict=True)):
            origin = "SPS"
    notes = _fill_elevations(shots, receivers, survey)
    if np.isnan(shots["elevation"]).any():
        if not required:
            return StaticsTable(Stations.at(shots["xy"]), Stations.at(receivers["xy"]))
        raise NoElevations(
            f"{survey} has no elevations: bytes 41-48 of its trace headers are zero, and no SPS record gives "
            "one. Ingest it with --sps, or give a --statics-table in place of --datum"
        )

    units, heights = survey.units, np.r_[shots["elevation"], receivers["elevation"]]
    datum_choice = velocity_choice = ""
    if datum is None:
        datum, datum_choice = float(10 * np.ceil(heights.max() / 10)), " (just above the highest station)"
    holes = (shots["depth"] > 0) & (shots["uphole"] > 0)
    if replacement_velocity is None:
        replacement_velocity, velocity_choice = _choose_velocity(shots, holes, units)
    down = [
        (datum - points["elevation"] + points["depth"]) / replacement_velocity
        for points in (shots, receivers)
    ]
    if holes.any():
        measured = np.c_[shots["depth"], shots["uphole"]][holes]
        hole = _interpolate(shots["xy"][holes], measured, receivers["xy"])
        uphole = np.where(receivers["uphole"] > 0, receivers["uphole"], hole[:, 1])
        down[1] += (receivers["depth"] == 0) * (hole[:, 0] / replacement_velocity - uphole)
    used = (", shot depths" if shots["depth"].any() else "") + (", uphole times" if holes.any() else "")
    summary = (
        f"Elevation statics: from {origin} (elevations {heights.min():g} to {heights.max():g} {units}{used}) "
        f"to a datum of {datum:g} {units}{datum_choice} "
        f"at {replacement_velocity:g} {units}/s{velocity_choice}"
    )
    sources, groups = (
        Stations(points["xy"], points["elevation"], static, np.ones(len(static)))
        for points, static in zip((shots, receivers), down, strict=True)
    )
    return StaticsTable(sources, groups, float(datum), float(replacement_velocity), (summary, *notes))


def check_datum(datum: float | None, velocity: float | None, units: str) -> None:
    """Refuse impossible values, such as those in the wrong unit."""
    for name, value, limits, unit in (
        ("--datum", datum, _ELEVATIONS, units),
        ("--replacement-velocity", velocity, _VELOCITIES, f"{units}/s"),
    ):
        low, high = np.divide(limits, LENGTHS[units])
        if value is not None and not low <= value <= high:
            raise DmopipeError(f"{name} is {value:g}; give {low:.0f} to {high:.0f} {unit}")


def _overrule(points: Points, listed: Points) -> bool:
    """Put the values of SPS records in place of the headers'. Whether they gave any elevation."""
    rows = Stations.at(listed["xy"]).find(points["xy"])
    found, gave = np.flatnonzero(rows >= 0), False
    for name in ("elevation", "depth", "uphole"):
        values = listed[name][rows[found]]
        if np.nan_to_num(values).any():
            points[name][found] = np.where(np.isnan(values), points[name][found], values)
            gave |= name == "elevation"
    return gave


def _fill_elevations(shots: Points, receivers: Points, survey: Survey) -> list[str]:
    """Give stations without an elevation that of their neighbours, if any station has one."""
    xy, heights = (np.concatenate([shots[name], receivers[name]]) for name in ("xy", "elevation"))
    known = np.isfinite(heights) & (heights != 0)
    if not known.any():
        return []
    low, high = np.divide(_ELEVATIONS, LENGTHS[survey.units])
    for row in np.flatnonzero(known & ((heights < low) | (heights > high)))[:1]:
        raise DmopipeError(
            f"{survey}: the station at ({xy[row, 0]:.10g}, {xy[row, 1]:.10g}) has an elevation of "
            f"{heights[row]:g} {survey.units}, which no land has; correct it or the scalar in bytes 69-70, "
            "or give the elevations in SPS files"
        )
    # Zero is a blank header unless the ground round about is near sea level, and all shots or all
    # receivers at zero are blank in any case.
    doubtful = np.flatnonzero(~known)
    nearby = _interpolate(xy[known], heights[known, None], xy[doubtful])[:, 0]
    is_shot = np.arange(len(xy)) < len(shots["xy"])
    kind_known = np.where(is_shot, known[is_shot].any(), known[~is_shot].any())[doubtful]
    blank = np.isnan(heights[doubtful]) | ~kind_known | (np.abs(nearby) * LENGTHS[survey.units] > 20)
    heights[doubtful[blank]] = nearby[blank]
    shots["elevation"], receivers["elevation"] = heights[is_shot], heights[~is_shot]
    note = f"{blank.sum():,} of {len(xy):,} stations have no elevation, and take their neighbours'"
    return [f"Elevation statics: {note}"] if blank.any() else []


def _choose_velocity(shots: Points, holes: np.ndarray, units: str) -> tuple[float, str]:
    candidates = (
        (shots["velocity"][shots["velocity"] > 0], 0, "the headers' subweathering velocity"),
        (shots["depth"][holes] / shots["uphole"][holes], -2, "shot depth over uphole time"),
    )
    for values, decimals, origin in candidates:
        if len(values) and _ROCK <= np.median(values) * LENGTHS[units] <= _VELOCITIES[1]:
            return float(np.median(values).round(decimals)), f" ({origin})"
    return DEFAULT_VELOCITY[units], " (assumed; give --replacement-velocity)"


def _interpolate(xy: np.ndarray, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Values (n, k) at other positions, from the nearest few by inverse squared distance."""
    from scipy.spatial import KDTree

    distance, rows = KDTree(xy).query(wanted, k=list(range(1, min(_NEIGHBOURS, len(xy)) + 1)))
    weights = 1 / (distance**2 + 1e-6)
    return np.einsum("nk,nkv->nv", weights / weights.sum(axis=1, keepdims=True), values[rows])
