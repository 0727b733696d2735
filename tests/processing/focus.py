"""Zero-offset stacks of a synthetic earth, and where their diffractors focus."""

import numpy as np
from scipy.signal import hilbert

from tests.support import bin_centres


def zero_offset(synthetic, grid=None):
    """(row, column, 1, time)."""
    centres = bin_centres(grid or synthetic.grid)
    xy = centres.reshape(-1, 2)
    return synthetic.record(xy, xy).amplitude.reshape(*centres.shape[:2], 1, -1)


def focus(synthetic, diffractor, image, grid=None):
    """The largest envelope within 12 bins and samples of a diffractor: its miss (rows, columns, samples), and
    its height. The envelope, because a point whose every trace is a zero-phase wavelet focuses out of phase.
    """
    grid, sampling = grid or synthetic.grid, synthetic.sampling
    place = grid.to_bins(np.add(synthetic.centre, (diffractor.x, diffractor.y)))
    true = np.r_[place, (diffractor.time - sampling.start) / sampling.interval]
    envelope = np.abs(hilbert(image[:, :, 0]))
    misses = np.moveaxis(np.indices(envelope.shape), 0, -1) - true
    best = np.unravel_index((envelope * (np.abs(misses) <= 12).all(axis=-1)).argmax(), envelope.shape)
    return misses[best], float(envelope[best])
