"""Periodograms of midpoints.

The coherence of points at wavenumber k is |mean exp(2πi k·x)|. It is 1 for points on rows 1/k apart,
exp(−2π²σ²k²) if they scatter about those rows by σ, and near zero for points with no such order.
"""

import numpy as np

from dmopipe.geometry.stations import rotate

CLEAR = 0.6  # coherence that only rows of points can give, and no pattern of fold
_CELLS = 256  # along each side of the map's periodogram
_PEAKS = 48


def phasors(cycles: np.ndarray) -> np.ndarray:
    """exp(2πi cycles). Whole cycles are dropped first, so that the quick single precision suffices."""
    angle = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    return np.cos(angle) + 1j * np.sin(angle)


def row_spacing(position: np.ndarray, finest: float, widest_faint: float) -> float | None:
    """The distance between the clusters of points on an axis, or None if they do not cluster.

    A faint period counts only up to `widest_faint`: longer ones are the pattern of the fold.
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
    floor = min(max(0.06, 4 / np.sqrt(len(position))), 0.9)
    for at, (period, rough) in enumerate(zip(periods, top, strict=True)):
        if rough < 0.8 * floor or period > 1.05 * extent or (rough < CLEAR and period > widest_faint):
            continue
        # Scatter weakens harmonics, so a finer period that is stronger than that allows is the real one.
        harmonic = rough if rough >= CLEAR else rough**2
        rivals = top[at + 1 :] - np.where(periods[at + 1 :] > period / 1.3, rough - 0.05, harmonic)
        if not (rivals[top[at + 1 :] > 0.8 * floor] > 0.05).any():
            return float(period)
    return None


def strongest_axes(xy: np.ndarray, finest: float) -> tuple[float, np.ndarray, float] | None:
    """Heading, two wavenumbers and patch size of the best pair of perpendicular periods in a dense patch.

    The second wavenumber is zero if only one direction shows order. None means that none does.
    """
    best, best_score = None, 0.0
    size, extent = finest / 2 * _CELLS, max(np.ptp(xy[:, 0]), np.ptp(xy[:, 1]))
    while best_score < 0.05:
        waves, coherence = _map_peaks(_densest_patch(xy, size), size)
        if len(waves):
            cosines = np.cos(np.angle(waves)[:, None] - np.angle(waves))
            square = np.abs(cosines) < 0.6 / size / np.minimum.outer(np.abs(waves), np.abs(waves))
            merit = coherence * (1 - 0.6 * np.abs(waves) * size / _CELLS)  # favours fundamentals
            scores = merit[:, None] * np.where(square, merit, 0.02)
            one, other = np.unravel_index(scores.argmax(), scores.shape)
            if square[one, other] and abs(waves[other]) > abs(waves[one]):
                one, other = other, one  # the shorter period gives the sharper heading
            if scores.max() > best_score:
                wavenumbers = np.array([abs(waves[one]), abs(waves[other]) * square[one, other]])
                best, best_score = (float(np.angle(waves[one])), wavenumbers, size), scores.max()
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
    for axis in np.flatnonzero(wavenumbers):
        waves = phasors(wavenumbers[axis] * axes[axis])
        real, imaginary = ((np.bincount(tile, part) / count)[tile] for part in (waves.real, waves.imag))
        slopes = np.stack([axes[axis], turn * (1 - 2 * axis) * wavenumbers[axis] * axes[1 - axis]])
        which = [axis, 2]
        normal[np.ix_(which, which)] += np.einsum("in,jn->ij", slopes * (real**2 + imaginary**2), slopes)
        gradient[which] += np.einsum("in,n->i", slopes, waves.real * imaginary - waves.imag * real)
    return np.linalg.lstsq(2 * np.pi * normal, gradient, rcond=1e-12)[0]


def _densest_patch(xy: np.ndarray, size: float) -> np.ndarray:
    """The points in a square of this size, placed where there are many."""
    column, row = (((axis - axis.min()) / max(size, np.ptp(axis) / 1000)).astype(np.intp) for axis in xy.T)
    tile = column * (row.max() + 1) + row
    x, y = (np.median(axis[tile == np.bincount(tile).argmax()]) for axis in xy.T)
    return xy[(np.abs(xy[:, 0] - x) < size / 2) & (np.abs(xy[:, 1] - y) < size / 2)]


def _map_peaks(xy: np.ndarray, size: float) -> tuple[np.ndarray, np.ndarray]:
    """Wavenumbers (east + i north) and coherences of the peaks that stand clear of noise and of zero."""
    if len(xy) < 4:
        return np.zeros(0, complex), np.zeros(0)
    distance = xy - xy.min(axis=0)
    extent = np.maximum(distance.max(axis=0), size / _CELLS)
    weight = _taper(distance[:, 0] / extent[0]) * _taper(distance[:, 1] / extent[1])
    cells = np.minimum(distance * (_CELLS / size), _CELLS - 1).astype(np.intp)
    counts = np.bincount(cells[:, 0] * _CELLS + cells[:, 1], weight, _CELLS**2).reshape(_CELLS, _CELLS)
    spectrum = np.abs(np.fft.fft2(counts.astype(np.float32))) / weight.sum()
    is_peak = spectrum > min(max(0.06, 4 / np.sqrt(len(xy))), 0.8)
    for shift in ((0, 1), (1, 0), (1, 1), (1, -1), (0, -1), (-1, 0), (-1, -1), (-1, 1)):
        is_peak &= spectrum >= np.roll(spectrum, shift, (0, 1))
    east, north = np.nonzero(is_peak[:, : _CELLS // 2])
    top = spectrum[east, north]
    cycles = np.zeros(len(top), complex)
    for index, unit, (right, up) in ((east, 1, (1, 0)), (north, 1j, (0, 1))):
        below, above = spectrum[east - right, north - up], spectrum[(east + right) % _CELLS, north + up]
        vertex = 0.5 * (below - above) / np.minimum(below - 2 * top + above, -1e-9)
        cycles += unit * ((index + _CELLS // 2) % _CELLS - _CELLS // 2 + vertex)
    # A faint peak near zero is the outline of the patch.
    usable = np.abs(cycles) * extent.max() / size > np.where(top > CLEAR, 0.9, 5)
    cycles, top = cycles[usable], top[usable]
    keep = np.argsort(0.6 * np.abs(cycles) / _CELLS - top)[:_PEAKS]
    return cycles[keep] / size, top[keep]


def _taper(fraction: np.ndarray) -> np.ndarray:
    """A bell over 0 to 1 that stays above zero, so that the two rows of a tiny survey still count."""
    return 0.05 + (4 * fraction * (1 - fraction)) ** 2
