"""The rectangular lattice on which a survey's midpoints cluster.

A peg is a station's planned place, and a skid is a move off it. The thresholds here and in `periodicity`
and `stations` are empirical: tests/geometry/test_finding.py holds the layouts that they must fit.
"""

from dataclasses import dataclass, replace

import numpy as np

from dmopipe.geometry.periodicity import phasors, refine, row_spacing, strongest_axes
from dmopipe.geometry.stations import Stations, long_axis, rotate
from dmopipe.geometry.strays import longest_usual_offset

_POINTS = 16_000  # midpoints that are fitted
_LEAST_PATCH = 100  # midpoints; fewer show no lattice of their own
_FOLD = 8  # aimed at where the midpoints show no lattice


@dataclass(frozen=True)
class Lattice:
    """Rows of midpoints along a heading and across it."""

    heading: float  # radians anticlockwise from east
    spacing: tuple[float, float]  # along the heading, then to its left
    clustered: tuple[bool, bool]  # False where the spacing is only a sensible choice
    node: tuple[float, float]  # x, y of one cluster
    is_line: bool

    def turned(self, quarters: int) -> "Lattice":
        """The same lattice, described from a heading some right angles to the left."""
        order = -1 if quarters % 2 else 1
        (along, across), (on_along, on_across) = self.spacing[::order], self.clustered[::order]
        heading = self.heading + quarters * np.pi / 2
        return replace(self, heading=heading, spacing=(along, across), clustered=(on_along, on_across))


def find_lattice(
    source: np.ndarray, receiver: np.ndarray, traces: int, heading: float | None = None
) -> Lattice:
    """Fit a sample of a survey's traces. Inlines follow the receiver lines unless a heading is given."""
    whole = _fit(source, receiver, traces, heading)
    rows = _largest_patch(source, receiver)
    if rows is None:
        return whole
    # Separate patches look like rows themselves, and need not be a whole number of bins apart.
    part = find_lattice(source[rows], receiver[rows], traces * len(rows) // len(source), heading)
    if part.is_line != whole.is_line or not any(part.clustered):
        return whole
    ratio = np.prod(whole.spacing) / np.prod(part.spacing)
    if ratio > 1.1 or sum(part.clustered) > sum(whole.clustered):
        return part
    if ratio < 0.9:  # a patch of a sample may lack some of the rows
        return part if len(source) == traces else whole
    midpoints = (source[rows] + receiver[rows]) / 2
    return part if _coherence(part, midpoints) > max(0.99, _coherence(whole, midpoints) + 1e-4) else whole


def _largest_patch(source: np.ndarray, receiver: np.ndarray) -> np.ndarray | None:
    """The traces on the fuller side of a wide empty strip across the survey, if there is one."""
    some = _thinned(source, receiver)
    midpoints = (source + receiver) / 2
    offset = np.median(np.hypot(*(receiver[some] - source[some]).T))
    for heading in np.radians((0, 45)):
        for axis, position in enumerate(np.sort(rotate(midpoints[some], heading))):
            gaps = np.diff(position, append=position[-1])
            at = int(gaps.argmax())
            is_wide = gaps[at] > max(0.1 * np.ptp(position), offset)
            if is_wide and min(at + 1, len(some) - at - 1) >= _LEAST_PATCH:
                before = rotate(midpoints, heading)[axis] < position[at] + gaps[at] / 2
                return np.flatnonzero(before if 2 * (at + 1) >= len(some) else ~before)
    return None


def _coherence(lattice: Lattice, midpoints: np.ndarray) -> float:
    cycles = rotate(midpoints - lattice.node, lattice.heading) / np.array(lattice.spacing)[:, None]
    return float(np.abs(phasors(cycles).mean(axis=1, dtype=complex))[list(lattice.clustered)].min(initial=1))


def _fit(source: np.ndarray, receiver: np.ndarray, traces: int, heading: float | None) -> Lattice:
    rows = _thinned(source, receiver)
    offsets = np.hypot(*(receiver[rows] - source[rows]).T)
    usual = offsets <= longest_usual_offset(offsets)  # a mistyped coordinate must not set the scale
    rows, max_offset = rows[usual], float(offsets[usual].max())
    everywhere = (source + receiver) / 2
    centre = np.round(everywhere[rows].mean(axis=0), 3)
    everywhere -= centre
    midpoints, separation = everywhere[rows], receiver[rows] - source[rows]
    sources, receivers = _stations_near(source, receiver, rows)

    pegged = [kind.interval for kind in (sources, receivers) if kind.reused and np.isfinite(kind.interval)]
    interval = min(receivers.interval, *pegged, np.inf)
    if not np.isfinite(interval):
        interval = min(sources.interval, max(max_offset, 50.0))
    # The floor keeps the rounding of the coordinates from passing for a lattice.
    interval = max(interval, max_offset / 400)
    finest = interval / 5.5

    extent = max(np.ptp(midpoints[:, 0]), np.ptp(midpoints[:, 1]))
    axis = long_axis(midpoints if extent > finest else np.concatenate([separation, -separation]))
    track = axis if heading is None else heading
    is_line = _is_line(midpoints, separation, (sources, receivers), track, interval)
    free, play = heading is None, 0.0
    if heading is None:
        heading, play = (axis, 0.0) if is_line else _heading(everywhere, midpoints, receivers, finest, axis)
    wander = not is_line and _shots_wander(sources, receivers)
    step = max(receivers.interval, interval) if wander else interval

    axes = rotate(midpoints, heading)
    extents = np.ptp(axes, axis=1)
    wavenumbers = np.zeros(2)
    for index in range(1 if is_line else 2):
        wide = (is_line * interval / 2.6, 2.2 * interval) if receivers.reused else (0, extents[index] / 8)
        likely = (step / 2.6, step / 1.3 if wander else wide[1]) if receivers.reused else wide
        wavenumbers[index] = 1 / (row_spacing(axes[index], finest, wide, likely) or np.inf)
    sharper = refine(midpoints, heading, wavenumbers, 2 * extent + 1, turn=play > 0)
    if abs(sharper[0] - heading) > play:
        sharper = refine(midpoints, heading, wavenumbers, 2 * extent + 1, turn=False)
    heading, wavenumbers = sharper

    clustered = wavenumbers > 0
    spacing = np.full(2, _plain_spacing(extents, traces, is_line, step, receivers.reused))
    spacing[clustered] = 1 / wavenumbers[clustered]
    slack = _slack(rotate(midpoints, heading), spacing, clustered, (sources, receivers))
    for index in np.flatnonzero(clustered).tolist():
        spacing[index] = roundest(spacing[index], 2 * slack * spacing[index] / extents[index])
    if clustered.any():
        spacing[~clustered] = spacing[clustered][0]
    if free:
        heading = np.radians(roundest(np.degrees(heading), np.degrees(min(2 * slack / (extent or 1), 0.01))))

    axes = rotate(midpoints, heading)
    phase = np.angle(phasors(axes / spacing[:, None]).mean(axis=1, dtype=complex)) / (2 * np.pi)
    x, y = centre + rotate((phase * spacing * clustered)[None], -heading)[:, 0]
    along, across = spacing.tolist()
    return Lattice(float(heading), (along, across), (clustered[0], clustered[1]), (x, y), is_line)


def roundest(value: float, tolerance: float) -> float:
    """The number a surveyor would most likely have chosen, among those this close to a value."""
    for step in (10, 5, 2.5, 1, 0.5, 0.25, 0.125, *10.0 ** -np.arange(1, 9)):
        if abs(round(value / step) * step - value) <= tolerance:
            return round(float(round(value / step) * step), 8)
    return float(value)


def _thinned(source: np.ndarray, receiver: np.ndarray) -> np.ndarray:
    """About _POINTS traces, chosen and sorted by a hash of position, so that their order plays no part."""
    mix = source[:, 0] * 12.9898 + source[:, 1] * 78.233 + receiver[:, 0] * 37.7191 + receiver[:, 1] * 4.14137
    mix = (mix - np.floor(mix)) * 4099.0
    mix *= mix
    mix -= np.floor(mix)
    rows = np.flatnonzero(mix < _POINTS / len(mix))
    if not len(rows):
        rows = np.flatnonzero(mix == mix.min())
    return rows[np.argsort(mix[rows])]


def _stations_near(source: np.ndarray, receiver: np.ndarray, rows: np.ndarray) -> tuple[Stations, Stations]:
    """The stations of all traces about one midpoint. A thinned sample would have gaps in its lines."""
    x, y = source[:, 0] + receiver[:, 0], source[:, 1] + receiver[:, 1]
    distance = np.maximum(np.abs(x - x[rows[0]]), np.abs(y - y[rows[0]]))
    near = np.flatnonzero(distance <= np.quantile(distance[rows], min(_POINTS / len(x), 1.0)))
    return Stations.of(source[near]), Stations.of(receiver[near])


def _is_line(
    midpoints: np.ndarray,
    separation: np.ndarray,
    stations: tuple[Stations, Stations],
    heading: float,
    interval: float,
) -> bool:
    """Whether midpoints form one row, or receivers follow one mildly crooked track and sources keep by it."""
    axes, (sources, receivers) = rotate(midpoints, heading), stations
    length, width = np.ptp(axes, axis=1)
    if width < 0.2 * interval:
        return True
    along, across = np.sqrt((rotate(separation, heading) ** 2).mean(axis=1))
    if across > 0.4 * along or receivers.thickness(heading) >= 0.75 * interval:
        return False
    if np.ptp(np.quantile(axes[1], (0.005, 0.995))) >= 0.3 * length:
        return False
    skidded = across <= 0.2 * along and sources.advance(heading) > 0.3 * interval
    return bool(skidded or sources.thickness(heading) < 0.75 * interval)


def _heading(
    everywhere: np.ndarray, midpoints: np.ndarray, receivers: Stations, finest: float, axis: float
) -> tuple[float, float]:
    """The lattice's axis along the receiver lines, or failing those nearest to east; and how far it may turn.

    Skidded, slanted or staggered stations can make oblique rows of midpoints the clearest, so rows are
    followed only as far as the receiver lines leave room for doubt.
    """
    preferred, play = receivers.heading if receivers.reused or len(midpoints) < _POINTS / 2 else None, np.inf
    if preferred is not None and receivers.reused:
        preferred, error = receivers.sighted(preferred)
        play = 4 * error + 1e-3
    found = strongest_axes(everywhere, finest)
    if found is None:
        return _tightest_heading(midpoints, axis) if preferred is None else preferred, play
    heading, _ = refine(midpoints, *found)
    heading += np.pi / 2 * round(((preferred or 0.0) - heading) / (np.pi / 2) + 0.01)
    return heading if preferred is None or abs(heading - preferred) <= play else preferred, play


def _shots_wander(sources: Stations, receivers: Stations) -> bool:
    """Whether receivers lie in lines that no shot lines cross squarely. They alone then suggest a bin."""
    if not receivers.reused or receivers.heading is None:
        return False
    return sources.heading is None or abs(np.cos(sources.heading - receivers.heading)) > 0.2


def _tightest_heading(midpoints: np.ndarray, axis: float) -> float:
    """The whole degree at which the smallest rectangle holds the midpoints, long side first."""
    headings = np.radians(np.round(np.degrees(axis)) + np.arange(-45, 45))
    areas = [np.ptp(rotate(midpoints[:2000], heading), axis=1).prod() for heading in headings]
    return float(headings[np.argmin(areas)])


def _plain_spacing(extents: np.ndarray, traces: int, is_line: bool, interval: float, pegged: bool) -> float:
    """Half the station interval, or without pegs a bin that gathers a useful fold."""
    spacing = interval / 2
    if not pegged:
        gathering = _FOLD * extents[0] / traces if is_line else np.sqrt(_FOLD * extents.prod() / traces)
        spacing = max(spacing, min(gathering, extents.max() / 8))
    return roundest(spacing, 0.08 * spacing)


def _slack(
    axes: np.ndarray, spacing: np.ndarray, clustered: np.ndarray, stations: tuple[Stations, Stations]
) -> float:
    """How far the fitted rows may be wrong at the ends of the survey, from the scatter about them."""
    if not clustered.any():
        return float(0.1 * spacing.min())
    cycles = axes[clustered] / spacing[clustered, None]
    coherence = np.clip(np.abs(phasors(cycles).mean(axis=1, dtype=complex)), 1e-3, 1)
    scatter = (spacing[clustered] * np.sqrt(-np.log(coherence) / 2) / np.pi).max()
    independent = min(len(kind.positions) for kind in stations)
    return float(np.clip(5 * scatter / np.sqrt(independent), 5e-4 * spacing.min(), 0.12 * spacing.min()))
