"""Whether the positions in trace headers can be distances on a map, judging by a sample."""

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.formats.segy.headers import scaled
from dmopipe.formats.segy.positions import MAX_OFFSET, agree, most, seismic_rows
from dmopipe.geometry.records import offsets

_ANGLES = {2: ("arc seconds", 3600), 3: ("degrees", 1), 4: ("degrees, minutes and seconds", 10_000)}
_ARC_SECOND = (10, 110)  # on the ground: from metres of longitude in the Arctic to feet of latitude
_MAP_SIZE = 6.2e7  # the largest coordinates in use are eastings with zone 60 written before them


def check_lengths(values: dict[str, np.ndarray], name: str, *, units_given: bool) -> list[str]:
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
    return []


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
