"""Periodograms of midpoints.

The coherence of points at wavenumber k is |mean exp(2πi k·x)|. It is 1 for points on rows 1/k apart,
exp(−2π²σ²k²) if they scatter about those rows by σ, and near zero for points with no such order.
"""

import numpy as np

from dmopipe.geometry.stations import long_axis, rotate

CLEAR = 0.6  # coherence that rows of midpoints reach, but variations of fold do not
_SCATTERED = 0.33  # coherence that rows keep when their stations are a third of a bin off their pegs
_CELLS = 256  # along each side of the map's periodogram
_PEAKS = 48


def phasors(cycles: np.ndarray) -> np.ndarray:
    """exp(2πi cycles). Whole cycles are dropped first, so that the quick single precision suffices."""
    angle = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    return np.cos(angle) + 1j * np.sin(angle)


def row_spacing(
    position: np.ndarray, finest: float, wide: tuple[float, float], likely: tuple[float, float]
) -> float | None:
    """The distance between the clusters of points on an axis, or None if they do not cluster.

    A period that is less than clear counts only within the range `wide`: longer ones are the pattern of
    the fold, and shorter ones are harmonics. One too faint for scatter to explain must also be `likely`.
    """
    extent = float(np.ptp(position))
    if extent < finest:
        return None
    cell = max(finest / 4, extent / 2**18)
    size = 1 << int(np.ceil(np.log2(max(3 * extent / cell, 2048))))
    distance = position - position.min()
    weight = _taper(distance / extent)
    spectrum = np.abs(np.fft.rfft(np.bincount(np.rint(distance / cell).astype(np.intp), weight), size))
    spectrum /= weight.sum()
    inner = spectrum[1 : int(size * min(cell / finest, 0.25))]
    peaks = 1 + np.flatnonzero((inner > spectrum[: len(inner)]) & (inner >= spectrum[2 : len(inner) + 2]))
    # Equal harmonics must not crowd out their fundamental.
    peaks = np.sort(peaks[np.argsort(0.2 * peaks / size - spectrum[peaks])[:_PEAKS]])
    below, top, above = spectrum[peaks - 1], spectrum[peaks], spectrum[peaks + 1]
    periods = size * cell / (peaks + 0.5 * (below - above) / (below - 2 * top + above))
    real = (top > _noise_floor(weight, True)) & (periods <= 1.05 * extent)
    low, high = np.where(top[:, None] >= _SCATTERED, wide, likely).T
    real &= (top >= CLEAR) | ((periods >= low) & (periods <= high))
    periods, top = periods[real], top[real]
    for at, (period, strength) in enumerate(zip(periods, top, strict=True)):
        # Scatter weakens harmonics, so a finer period that is stronger than that allows is the real one.
        # Skids do not: the shots that kept their pegs give every harmonic of the shortest likely period.
        is_sharp = strength >= CLEAR or (strength >= _SCATTERED and likely[0] <= period <= 2 * likely[0])
        harmonic = 0.05 + (strength if is_sharp else strength**2)
        if (top[at + 1 :] <= np.where(periods[at + 1 :] > period / 1.3, strength, harmonic)).all():
            return float(period)
    return None


def strongest_axes(xy: np.ndarray, finest: float) -> tuple[float, np.ndarray, float] | None:
    """Heading, two wavenumbers and patch size of the best pair of perpendicular periods in a dense patch.

    The second wavenumber is zero if only one direction shows order. None means that none does.
    """
    best, best_score = None, 0.0
    size, extent = finest / 2 * _CELLS, max(np.ptp(xy[:, 0]), np.ptp(xy[:, 1]))
    while best_score < 0.05:
        patch = _densest_patch(xy, size)
        axis = long_axis(patch)
        score, heading, wavenumbers = _best_pair(rotate(patch, axis), size, len(patch) == len(xy))
        if score > best_score:
            best, best_score = (axis + heading, wavenumbers, size), score
        if size > 2 * extent:
            break
        size *= 4
    return best


def refine(
    xy: np.ndarray, heading: float, wavenumbers: np.ndarray, size: float, *, turn: bool = True
) -> tuple[float, np.ndarray]:
    """Sharpen a heading and two wavenumbers that hold over tiles of some size, until they hold everywhere.

    Each tile has its own phase, so no count of rows between distant tiles is guessed before the
    wavenumbers are good enough to give it. A wavenumber of zero stays zero.
    """
    x, y = xy[:, 0] - xy[:, 0].min(), xy[:, 1] - xy[:, 1].min()
    extent = max(x.max(), y.max())
    size = max(size, extent / 1000)
    while True:
        tile = (x / size).astype(np.intp) * (int(y.max() / size) + 1) + (y / size).astype(np.intp)
        count = np.maximum(np.bincount(tile), 1)
        local = np.column_stack([axis - (np.bincount(tile, axis) / count)[tile] for axis in (x, y)])
        for _ in range(2):
            step = _newton_step(rotate(local, heading), tile, count, wavenumbers, turn)
            wavenumbers, heading = wavenumbers + step[:2], heading + step[2]
        if size > extent:
            return heading, wavenumbers
        size *= 3


def _newton_step(
    axes: np.ndarray, tile: np.ndarray, count: np.ndarray, wavenumbers: np.ndarray, turn: bool
) -> np.ndarray:
    """The change of (wavenumber along, wavenumber across, heading) that makes the tiles most coherent."""
    normal, gradient = np.zeros((3, 3)), np.zeros(3)
    for axis in np.flatnonzero(wavenumbers).tolist():
        waves = phasors(wavenumbers[axis] * axes[axis])
        real, imaginary = ((np.bincount(tile, part) / count)[tile] for part in (waves.real, waves.imag))
        slopes = np.stack([axes[axis], turn * (1 - 2 * axis) * wavenumbers[axis] * axes[1 - axis]])
        which = np.array([axis, 2])
        normal[np.ix_(which, which)] += np.einsum("in,jn->ij", slopes * (real**2 + imaginary**2), slopes)
        gradient[which] += np.einsum("in,n->i", slopes, waves.real * imaginary - waves.imag * real)
    return np.linalg.lstsq(2 * np.pi * normal, gradient, rcond=1e-12)[0]


def _densest_patch(xy: np.ndarray, size: float) -> np.ndarray:
    """The points in a square of this size, placed where there are many."""
    column, row = (((axis - axis.min()) / max(size, np.ptp(axis) / 1000)).astype(np.intp) for axis in xy.T)
    tile = column * (row.max() + 1) + row
    x, y = (np.median(axis[tile == np.bincount(tile).argmax()]) for axis in xy.T)
    return xy[(np.abs(xy[:, 0] - x) < size / 2) & (np.abs(xy[:, 1] - y) < size / 2)]


def _best_pair(axes: np.ndarray, size: float, is_whole: bool) -> tuple[float, float, np.ndarray]:
    """Score, heading and wavenumbers of the best two perpendicular peaks of a patch (2, n)."""
    distance = axes - axes.min(axis=1, keepdims=True)
    extent = np.maximum(distance.max(axis=1), size / _CELLS)
    waves, merit = _map_peaks(distance, extent, size, is_whole)
    if not len(waves):
        return 0.0, 0.0, np.zeros(2)
    # The narrower the patch along a peak's rows, the less sure is their direction.
    doubt = np.hypot(waves.imag / extent[0], waves.real / extent[1]) / np.abs(waves) ** 2
    square = np.abs(np.cos(np.angle(waves)[:, None] - np.angle(waves))) < np.minimum(
        0.4 * (doubt[:, None] + doubt), 0.3
    )
    scores = merit[:, None] * np.where(square, merit, 0.02)
    one, other = np.unravel_index(scores.argmax(), scores.shape)
    if square[one, other] and doubt[other] < doubt[one]:
        one, other = other, one
    wavenumbers = np.array([abs(waves[one]), abs(waves[other]) * square[one, other]])
    return float(scores.max()), float(np.angle(waves[one])), wavenumbers


def _map_peaks(
    distance: np.ndarray, extent: np.ndarray, size: float, is_whole: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Wavenumbers (x + i y) and merits of the peaks that stand clear of noise and of zero."""
    weight = _taper(distance / extent[:, None]).prod(axis=0)
    cells = (distance.T * (_CELLS / size)).astype(np.intp) % _CELLS
    counts = np.bincount(cells[:, 0] * _CELLS + cells[:, 1], weight, _CELLS**2).reshape(_CELLS, _CELLS)
    spectrum = np.abs(np.fft.fft2(counts.astype(np.float32))) / weight.sum()
    is_peak = spectrum > _noise_floor(weight, is_whole)
    for shift in ((0, 1), (1, 0), (1, 1), (1, -1), (0, -1), (-1, 0), (-1, -1), (-1, 1)):
        is_peak &= spectrum >= np.roll(spectrum, shift, (0, 1))
    east, north = np.nonzero(is_peak[:, : _CELLS // 2])
    top = spectrum[east, north]
    cycles = np.zeros(len(top), complex)
    for index, unit, (right, up) in ((east, 1, (1, 0)), (north, 1j, (0, 1))):
        below, above = spectrum[east - right, north - up], spectrum[(east + right) % _CELLS, north + up]
        vertex = 0.5 * (below - above) / np.minimum(below - 2 * top + above, -1e-9)
        cycles += unit * ((index + _CELLS // 2) % _CELLS - _CELLS // 2 + vertex)
    # A faint peak near zero wavenumber comes from the patch's outline.
    usable = np.abs(cycles) * extent.max() / size > np.where(top > CLEAR, 0.9, 5)
    # All clear peaks are as good as each other, so the fundamentals win over harmonics and diagonals.
    merit = usable * np.minimum(top, CLEAR) * (1 - np.abs(cycles) / _CELLS)
    keep = np.argsort(-merit)[: min(_PEAKS, usable.sum())]
    return cycles[keep] / size, merit[keep]


def _noise_floor(weight: np.ndarray, is_whole: bool) -> float:
    """Four times the rms coherence of random points. Capped for a whole survey, however few its traces."""
    floor = max(0.05, 4 * np.sqrt((weight**2).sum()) / weight.sum())
    return float(min(floor, 0.8) if is_whole else floor)


def _taper(fraction: np.ndarray) -> np.ndarray:
    """A bell over 0 to 1 that stays above zero, so that the two rows of a tiny survey still count."""
    return 0.05 + (4 * fraction * (1 - fraction)) ** 2
