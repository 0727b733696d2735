"""Automatic picks: the events of one velocity spectrum, each with its uncertainty."""

from collections.abc import Iterable

import numpy as np

from dmopipe.processing.picking.semblance import Spectrum

VELOCITY_STEP = 0.01  # of a spectrum, in the logarithm

# One reflection. `error` is the deviation expected of the logarithm of its velocity, and `jitter` is
# the part of that which comes from uneven arrival times, as statics make them, and not from noise.
PICK = np.dtype([(name, "f8") for name in ("time", "velocity", "semblance", "error", "jitter")])

# All set by trial; see the package's note.
_FRAME = 0.04  # s between the points of the trend
# Penalty, in semblance, for a change of so many velocity steps in one frame. Slowing down costs more, as
# multiples and ground roll lie on that side.
_CHANGES = {-1: 0.05, 0: 0.0, 1: 0.012, 2: 0.028, 3: 0.048, 4: 0.072}
_CORRIDOR = 6  # velocity steps either side of the trend
_SEPARATION = 0.05  # s; a stronger event this near hides a weaker
_NEARBY, _FAINT = 0.5, 0.25  # s, share: a peak so much fainter than one so near is DMO's residue
_LEAST_SEMBLANCE = 0.1
_LEAST_GAIN = 3.0  # stack power over that of noise
_LEAST_ERROR = 0.003  # in the logarithm of velocity
_BACKGROUND = 0.25  # s either side of an event, in which the noise is measured


def trial_velocities(slowest: float, fastest: float) -> np.ndarray:
    return slowest * np.exp(VELOCITY_STEP * np.arange(np.log(fastest / slowest) / VELOCITY_STEP + 1))


def as_picks(rows: Iterable[Iterable[float]]) -> np.ndarray:
    return np.array([tuple(row) for row in rows], dtype=PICK)


def pick_events(spectrum: Spectrum) -> np.ndarray:
    """PICK records along the trend of a spectrum, in order of time.

    The stack's power says when an event is, and semblance at that time says how fast: semblance alone
    would slide along the wavelet, trading time for velocity.
    """
    trend, steps = _trend(spectrum), np.arange(len(spectrum.velocities))
    corridor = np.abs(steps - trend[:, None]) <= _CORRIDOR
    strength = np.where(corridor, spectrum.power * spectrum.semblance, 0).max(axis=1)
    reach = max(round(_SEPARATION / (spectrum.times[1] - spectrum.times[0])), 1)
    nearby = np.lib.stride_tricks.sliding_window_view(np.pad(strength, reach), 2 * reach + 1).max(axis=1)
    picks = []
    for sample in np.flatnonzero((strength == nearby) & (strength > 0) & (spectrum.times > 0)).tolist():
        if pick := _pick(spectrum, sample, int((spectrum.semblance[sample] * corridor[sample]).argmax())):
            picks.append(pick)
    found = as_picks(picks)
    near = np.abs(found["time"] - found["time"][:, None]) <= _NEARBY
    return found[found["semblance"] >= _FAINT * (near * found["semblance"]).max(axis=1, initial=0)]


def _trend(spectrum: Spectrum) -> np.ndarray:
    """The velocity step at each time on the path that gathers most semblance, by dynamic programming."""
    length = max(round(_FRAME / (spectrum.times[1] - spectrum.times[0])), 1)
    weighted = spectrum.semblance * np.clip(spectrum.gain / _LEAST_GAIN, 0, 1) ** 2
    frames = np.maximum.reduceat(weighted, np.arange(0, len(weighted), length))
    steps = np.arange(frames.shape[1])
    origins = np.clip(steps - np.array(list(_CHANGES))[:, None], 0, steps[-1])
    costs = np.array(list(_CHANGES.values()))[:, None]

    score, came_from = np.zeros(len(steps)), []
    for frame in frames:
        offers = score[origins] - costs
        came_from.append(origins[offers.argmax(axis=0), steps])
        score = offers.max(axis=0) + frame
    path = [score.argmax()]
    for origin in came_from[:0:-1]:
        path.append(origin[path[-1]])
    return np.repeat(path[::-1], length)[: len(weighted)]


def _pick(spectrum: Spectrum, sample: int, step: int) -> tuple[float, ...] | None:
    """The peak at this place, if it is one and stands out of the noise."""
    row, gain = spectrum.semblance[sample], spectrum.gain[sample, step]
    lower = np.flatnonzero(row < 0.8 * row[step])
    if row[step] < _LEAST_SEMBLANCE or gain < _LEAST_GAIN or not (lower < step).any() or lower[-1] < step:
        return None
    top = np.arange(lower[lower < step][-1], lower[lower > step][0] + 1)
    if row[top].max() > row[step]:
        return None
    # The centroid of the peak's top is steadier than its highest point.
    height = np.maximum(row[top] - 0.8 * row[step], 0)
    velocity = np.exp(np.average(np.log(spectrum.velocities[top]), weights=height))
    width = VELOCITY_STEP * height.sum() / height.max()
    error = np.hypot(_LEAST_ERROR / np.sqrt(row[step]), width * np.sqrt((1.02 - row[step]) / (gain - 1)))
    # Noise is as loud between events as on them. Any further energy that fails to stack is the event's own.
    energy = spectrum.power[:, step] / (spectrum.gain[:, step] + 1e-30)
    around = (np.abs(spectrum.times - spectrum.times[sample]) < _BACKGROUND) & (energy > 0)
    unstacked = max(1 - row[step] - np.quantile(energy[around], 0.25) / energy[sample], 0)
    return spectrum.times[sample], velocity, row[step], error, width * np.sqrt(unstacked / (gain - 1))
