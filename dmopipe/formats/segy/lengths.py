"""Whether the positions in trace headers can be distances on a map, judging by a sample."""

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.formats.segy.headers import scaled
from dmopipe.formats.segy.positions import MAX_OFFSET, agree, most, seismic_rows
from dmopipe.geometry.records import offsets
from dmopipe.geometry.sampling import Sampling

_ANGLES = {2: ("arc seconds", 3600), 3: ("degrees", 1), 4: ("degrees, minutes and seconds", 10_000)}
_ARC_SECOND = (10, 110)  # on the ground: from metres of longitude in the Arctic to feet of latitude
_MAP_SIZE = 6.2e7  # the largest coordinates in use are eastings with zone 60 written before them
# Generous bounds on land surveys, in metres and seconds.
_WIDEST_STATIONS = 150
_FASTEST_ROCK = 7000
_SHORTEST_SPREAD = 120  # for each second of a record that is sampled for deep targets, at 2 ms or more
_FOOT = 0.3048
_MILE_STEP = 27.5  # ft; stations in feet are mostly 55, 82.5, 110, 165, 220 or 330 apart


def check_lengths(
    values: dict[str, np.ndarray], name: str, sampling: Sampling, units: str, *, units_given: bool
) -> list[str]:
    """Refuse coordinates that are angles. Returns notes on lesser doubts."""
    rows, stated = seismic_rows(values)
    placed = rows["source"].any(axis=1) & rows["receiver"].any(axis=1)
    if not placed.any():
        return []
    rows, stated = rows[placed], np.abs(stated[placed])
    distance, (x, y) = offsets(rows), rows["source"][0]
    size = np.median(np.abs(np.concatenate([rows["source"], rows["receiver"]])), axis=0)
    if not distance.any() and len(np.unique(stated)) > 1:
        return [
            f"Every source lies on its receiver, yet the offset header reaches {stated.max():.0f}. "
            "Give the true positions with --headers or --sps, or on a 2-D line with --cdp-spacing."
        ]
    ratio = float(np.median(stated) / (np.median(distance) or np.inf))
    vouched = most(agree(distance, stated, slack=1) & (stated > 1))
    scalar = _scalar_that_fits(values["scalar"], ratio)

    angles = _labelled_angles(values["coordinate_units"], size, ratio)
    angles = angles or _unlabelled_angles(size, distance, ratio, misscaled=bool(scalar))
    if angles and not (units_given or vouched):
        raise DmopipeError(
            f"{name}: positions such as ({x:.10g}, {y:.10g}) are in {angles}, and DMO needs distances on "
            "a map. Project them, or give --sps; if they are lengths after all, give --units."
        )
    if _disagree(ratio):
        remedy = (
            f"If the coordinate scalar is wrong, give --headers scalar={scalar}."
            if scalar
            else "If the positions are wrong, see --units and --headers."
        )
        return [
            f"The offset header is {ratio:.3g} times the distance from source to receiver, which is "
            f"what counts. {remedy}"
        ]
    if not vouched and (size.max() > _MAP_SIZE or np.median(distance) > MAX_OFFSET):
        return [
            f"Positions such as ({x:.10g}, {y:.10g}), with offsets near {np.median(distance):.0f}, fit no "
            "map. If their bytes, type or scalar are wrong, give --headers, as in scalar=-100."
        ]
    return [] if ratio else _odd_sizes(rows, values["scalar"], sampling, units)


def doubt_metres(rows: np.ndarray, *, other_doubts: bool) -> list[str]:
    """A note for live GEOMETRY rows in no stated unit, if there is reason to think that it may be feet."""
    interval = _station_interval(rows)
    steps = interval / _MILE_STEP
    like_feet = interval > _WIDEST_STATIONS or (steps > 1.5 and abs(steps - round(steps)) < 0.02)
    if not (like_feet or other_doubts):
        return []
    stations = (
        f", though stations {interval:.4g} apart suggest feet" if like_feet and not other_doubts else ""
    )
    return [
        f"No unit of length is stated, so metres are assumed{stations}. "
        "If the positions are in feet, give --units ft."
    ]


def _odd_sizes(rows: np.ndarray, scalars: np.ndarray, sampling: Sampling, units: str) -> list[str]:
    """With no offset header to vouch for the scalar: whether stations, offsets and record suit each other."""
    metres = _FOOT if units == "ft" else 1
    distance, interval = offsets(rows), _station_interval(rows)
    record = sampling.count * sampling.interval + max(sampling.start, 0)
    if interval * metres > _WIDEST_STATIONS or np.median(distance) * metres > _FASTEST_ROCK * record:
        size, step = "large", -1
    elif sampling.interval >= 0.002 and 0 < distance.max() * metres < _SHORTEST_SPREAD * record:
        size, step = "small", 1
    else:
        return []
    # The power of ten that brings stations nearest to a usual 30 m apart.
    change = step * max(round(step * np.log10(30 / (interval * metres or 30))), 1)
    power = round(np.log10(np.median(scaled(np.ones(len(scalars)), scalars)))) + change
    scalar = 10**power if power >= 0 else -(10**-power)
    return [
        f"Stations {interval:.4g} {units} apart, with offsets up to {distance.max():.4g} {units}, are very "
        f"{size} for a record of {record:.3g} s, and no offset header confirms them. If the coordinate "
        f"scalar is wrong, give the true one: --headers scalar={scalar} would put them "
        f"{interval * 10.0**change:.4g} {units} apart. If the unit is wrong, give --units."
    ]


def _station_interval(rows: np.ndarray) -> float:
    """The usual distance from a station to the next, at the end that has more of them; 0 if unknown."""
    stations = max((np.unique(rows[end] @ [1, 1j]) for end in ("receiver", "source")), key=len)
    if len(stations) < 3:
        return 0.0
    some = stations[:: len(stations) // 100 + 1]
    return float(np.median([np.partition(np.abs(stations - station), 1)[1] for station in some]))


def _disagree(ratio: float) -> bool:
    """Whether offset headers, at this ratio to the distances, contradict them. It is 0 if there are none."""
    return bool(ratio) and not 0.8 < ratio < 1.25


def _labelled_angles(codes: np.ndarray, size: np.ndarray, ratio: float) -> str | None:
    """The unit of angle that the headers state, unless the positions are only fit for a map."""
    for code, (angles, per_degree) in _ANGLES.items():
        # Angles are often multiplied up to fill the field, with no scalar that says so.
        if most(codes == code) and (_disagree(ratio) or not 360 * per_degree < size.max() <= _MAP_SIZE):
            return f"{angles} (the coordinate units are {code})"
    return None


def _unlabelled_angles(
    size: np.ndarray, distance: np.ndarray, ratio: float, *, misscaled: bool
) -> str | None:
    times = f"offsets are {ratio:,.0f} times the distances between them"
    if size.max() <= 360 and size.min() <= 90:
        if ratio > 20_000:
            return f"degrees ({times})"
        if not ratio and 0 < distance.max() < 0.5:
            return f"degrees (no source is over {distance.max():.2g} from its receiver)"
    elif size.max() <= 360 * 3600 and size.min() <= 90 * 3600 and _ARC_SECOND[0] < ratio < _ARC_SECOND[1]:
        return None if misscaled else f"arc seconds ({times})"
    return None


def _scalar_that_fits(scalars: np.ndarray, ratio: float) -> int | None:
    """Another power of ten, if there is one, under which distances would be those of the offset header."""
    if not _disagree(ratio):
        return None
    exponent = np.log10(ratio * np.median(scaled(np.ones(len(scalars)), scalars)))
    power = round(exponent)
    if abs(exponent - power) > 0.01 or not -7 <= power <= 4:
        return None
    return 10**power if power >= 0 else -(10**-power)
