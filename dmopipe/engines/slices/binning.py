"""How energy between bin centres is shared among bins, and how the blur of that is undone.

A bin takes all of an operator that falls inside it, which blurs by the bin's own width. An operator that is
short along a map axis does not average over the bins' edges that way, so there three bins share it, with
weights that blur by the same amount and misplace nothing. One filter on the output then sharpens everything
alike, and a trace on a bin centre is not boosted.
"""

import numpy as np

from dmopipe.kernels.jit import inlined

BLUR = 0.1  # variance, in bins squared. A box has 1/12, but loses more than that suggests at steep dips.
HALO = 5  # bins around a tile: two for the sharpening filter, and three that are only partly filled
SHARPEN = np.fft.irfft(1 / (1 - BLUR * (1 - np.cos(np.linspace(0, np.pi, 17)))))[:3].tolist()  # taps

# Half offsets, in bins along the nearer map axis and across it, below which an operator is short. By trial.
SHORT_ALONG = 8.0
SHORT_ACROSS = 3.0


@inlined
def shares(miss: float) -> tuple[float, float, float]:
    """Weights of three bins whose mean is `miss` from the middle one, with second moment BLUR about it."""
    outer = (BLUR + float(miss) ** 2) / 2
    return outer - miss / 2, 1 - 2 * outer, outer + miss / 2
