"""Anti-alias triangles (Blondel, 1993, after Claerbout): the double integral of spikes 1, −2, 1.

A spike between two cells is shared between them. Integrated twice, the spikes then give exactly the
triangle's value at every cell, wherever its corners fall.
"""

import numba
import numpy as np

SPIKE_CELLS = 6  # three spikes, on two cells each


@numba.njit(inline="always")
def place_spikes(centre: float, width: float, count: int, cells: np.ndarray, values: np.ndarray) -> None:
    """The spikes of a triangle of half width `width` ≥ 1 whose samples sum to 1, on an axis of `count` cells.

    The array they go into has `count + 2` cells. A spike off its near end is replaced by the two that give
    the same ramp inside, and one off its far end goes to the spare cells, so no border is needed.
    """
    area = width * width
    for spike in range(3):
        position, size = centre + (spike - 1) * width, -2.0 if spike == 1 else 1.0
        below = np.floor(position)
        area += 0.5 * size * (position - below) * (1 - position + below)
        cell = min(max(below, -1.0), count - 1.0)
        cells[2 * spike], cells[2 * spike + 1] = int(cell) + 1, int(cell) + 2
        values[2 * spike], values[2 * spike + 1] = size * (1 - position + cell), size * (position - cell)
    scale = 1 / area
    for entry in range(SPIKE_CELLS):
        values[entry] *= scale


def integrate(spikes: np.ndarray, axis: int) -> np.ndarray:
    """Turns spikes into triangles, in place, and drops the two spare cells.

    Rounding grows along the axis, so `spikes` must be float64: then it stays far below float32's step.
    """
    for _ in range(2):
        np.cumsum(spikes, axis=axis, out=spikes)
    return spikes[(slice(None),) * axis + (slice(0, -2),)]
