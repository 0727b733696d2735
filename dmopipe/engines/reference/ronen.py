"""Ronen's (1983) slope-sensitive DMO: a line stacked on a grid finer than its midpoints.

Sampling at Δy repeats the spectrum every k0 = 2π / Δy. DMO gives each repeat a phase that changes with
offset, so the repeats cancel in the stack, except at k = n k0 / 2, where a wave and its alias have equal and
opposite slopes. That is the Nyquist noise. The in-line derivative tells the two apart.
"""

from collections.abc import Sequence
from math import comb

import numpy as np
from scipy import fft

from dmopipe.engines.reference.fk import LogStretchDmo
from dmopipe.geometry.traces import Traces
from dmopipe.processing.imaging import Imaging
from dmopipe.processing.nmo import Moveout


def composite(fields: Sequence[np.ndarray], spacing: float, refine: int, columns: int) -> np.ndarray:
    """Ronen's section Q on `columns` midpoints, `refine` to each recorded one, padded with zeros.

    `fields` are the (midpoint, time) wavefield P and its first N derivatives. His eq. 10 sums
    C(N, j) 2⁻ᴺ P⁽ʲ⁾ / (ik)ʲ. Here ½ becomes w(k) / 2, where w rises from 0 at k = 0 to 1 at Nyquist. The
    signal passes unchanged whatever w is, and alias n is multiplied by (1 − w n k0 / 2k)ᴺ.
    """
    order = len(fields) - 1
    k = 2 * np.pi * fft.rfftfreq(columns, spacing / refine)
    share = np.sin(np.minimum(k * spacing, np.pi) / 2) ** 2 / 2
    integral = np.divide(share, 1j * k, out=np.zeros(len(k), complex), where=k > 0)
    spectrum = np.zeros((len(k), fields[0].shape[1]), complex)
    for j, field in enumerate(fields):
        spikes = np.zeros((columns, field.shape[1]))
        spikes[: refine * len(field) : refine] = refine * field
        weight = comb(order, j) * (1 - share) ** (order - j) * integral**j
        spectrum += weight[:, None] * fft.rfft(spikes, axis=0)
    return fft.irfft(spectrum, columns, axis=0).astype(np.float32)


def slope_stack(
    imaging: Imaging, fields: Sequence[np.ndarray], offsets: np.ndarray, refine: int
) -> np.ndarray:
    """NMO, composite sections, DMO and stack of (offset, midpoint, time) fields on `imaging.grid`."""
    grid, times = imaging.grid, imaging.sampling.times()
    spacing, kept = grid.bin[0], refine * (grid.shape[1] - 1) + 1
    columns = refine * (grid.shape[1] + int(imaging.max_offset / 2 / spacing) + 16)
    midpoints = grid.to_map(np.c_[np.zeros(grid.shape[1]), np.arange(grid.shape[1])])
    moveout, dmo = Moveout(imaging), LogStretchDmo(imaging)
    sums, fold = np.zeros((kept, len(times)), np.float32), np.zeros(len(times), np.float32)
    for n, offset in enumerate(np.abs(offsets)):
        half, statics = np.array([offset / 2, 0]), np.zeros(len(midpoints))
        sections = [Traces(field[n], 0, midpoints - half, midpoints + half, statics) for field in fields]
        corrected = [moveout.correct(section, times) for section in sections]
        sums += dmo(composite(corrected, spacing, refine, columns), offset / 2 / spacing * refine)[:kept]
        fold += moveout.live(sections[0], times)[0]
    return sums / np.maximum(fold, 1)
