"""Spherical spreading, for data not yet corrected for it.

Gardner's factor (Blondel's eq. 6) is (L/2)² (1 − α²), where L = √(v² tn² + 4h²) is the length of the ray.
A plane of any dip mirrors the source to exactly that distance, so the gain that undoes 1/distance is L.
The term in α is left out: Black's weight already gives every dip its peak, and the term would lower it.
A gain that is the same all along the operator can be applied to the traces before any engine.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from dmopipe.geometry.traces import Traces
from dmopipe.processing.imaging import Imaging


def undo_spreading(batches: Iterable[Traces], imaging: Imaging) -> Iterator[Traces]:
    """Each batch times the length of its rays, in the survey's unit. Makes one copy of a batch.

    Where velocity varies with depth the length is Newman's (1973) t vrms² / v(0).
    """
    velocity = imaging.velocity.reference
    for batch in batches:
        samples = range(batch.first_sample, batch.first_sample + batch.amplitude.shape[1])
        times = np.maximum(imaging.sampling.times(samples), 0)
        rms = velocity.rms(times)
        travel = times.astype(np.float32)
        if imaging.nmo_applied:
            travel = np.hypot(travel, np.divide.outer(batch.offset, rms, dtype=np.float32))
        length = travel * (rms**2 / velocity.rms(np.zeros(1))).astype(np.float32)
        yield replace(batch, amplitude=batch.amplitude * length)
