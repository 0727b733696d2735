"""Settings that are valid alone, but would leave an empty or a spoiled cube with this survey."""

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.geometry.grid import Grid
from dmopipe.geometry.strays import longest_usual_offset
from dmopipe.geometry.window import Window
from dmopipe.processing.imaging import Imaging
from dmopipe.settings.dmo import DmoSettings
from dmopipe.store.index import ChunkIndex, meets_grid
from dmopipe.store.survey import Survey
from dmopipe.wording import flag

_MOSTLY_MUTED = 0.6


def offsets_in_use(settings: DmoSettings, index: ChunkIndex, units: str) -> tuple[float, float]:
    """The least offset that the settings admit, and the greatest that the survey has among those."""
    nearest, farthest = index.offsets[index.live > 0].round(4).T
    low, high = 0.0, max(float(np.ceil(farthest.max())), 1.0)
    limits = []
    for key in ("offset_range", "offset_edges"):
        if given := getattr(settings, key):
            limits.append(f"{flag(key)} from {given[0]:g} to {given[-1]:g}")
            low, high = max(low, given[0]), min(high, given[-1])
            if low > high or not ((nearest <= high) & (farthest >= low)).any():
                raise DmopipeError(
                    f"{' together with '.join(limits)} leaves no trace; the survey's offsets "
                    f"run from {nearest.min():.0f} to {farthest.max():.0f} {units}"
                )
    return low, high


def share_outside(grid: Grid, midpoints: np.ndarray, index: ChunkIndex, given: str) -> float:
    """The share of a sample of midpoints that the user's grid leaves out. Missing the survey is an error."""
    inside = Window(*map(range, (*grid.shape, 0))).holds(grid.nearest(midpoints)).mean()
    meets = meets_grid(grid, index.box[index.live > 0])
    if not inside and (len(midpoints) == index.live.sum() or not meets.any()):
        (west, south), (east, north) = midpoints.min(axis=0), midpoints.max(axis=0)
        raise DmopipeError(
            f"no midpoint lies on the grid given by {given}; the survey's lie at x {west:.0f} to {east:.0f} "
            f"and y {south:.0f} to {north:.0f}, so check the order of x and y, and their units"
        )
    return float(1 - inside)


def refuse_silence(imaging: Imaging, nearest: float, units: str) -> None:
    """Refuse what mutes every sample, as a velocity, a time or a coordinate in the wrong unit does."""
    end = imaging.sampling.end
    if end <= 0:
        raise DmopipeError(f"the traces end at {end:g} s, so they hold no reflection; check their start time")
    times = [time for _, time in imaging.top_mute]
    if times and (min(times) >= end or max(times) > max(10 * end, 30)):
        raise DmopipeError(
            f"--top-mute has times from {min(times):g} to {max(times):g}, and the traces end at {end:g} s; "
            "give OFFSET:SECONDS pairs"
        )
    heard = imaging.max_offset
    if not imaging.nmo_applied:
        travel = float(imaging.velocity.fastest(np.linspace(0, end, 9)).max()) * (end + imaging.max_delay)
        heard = travel * np.sqrt(1 - imaging.stretch_mute**-2)
    if nearest > 1.2 * heard:  # the margin allows for a shifted hyperbola
        raise DmopipeError(
            f"every sample would be muted: at this --velocity and --stretch-mute the record reaches an "
            f"offset of {heard:.0f} {units}, and the nearest trace is at {nearest:.0f}; check the velocity "
            "and the units of the coordinates"
        )


def note_wild_offsets(
    survey: Survey, index: ChunkIndex, sample: np.ndarray, used: tuple[float, float]
) -> list[str]:
    """A note if the job takes in offsets far beyond the usual ones. `sample` holds some of the offsets."""
    longest = index.offsets[index.live > 0, 1]
    usual = np.ceil(longest_usual_offset(sample, longest))
    if not ((longest > usual) & (longest >= used[0]) & (longest.round(4) <= used[1])).any():
        return []
    return [
        f"Offsets: nearly all are within {usual:.0f} {survey.units}, but the longest is {longest.max():.0f}: "
        f"{survey.describe_longest()}. A wrong coordinate stretches the grid and --offset-classes; "
        f"--offset-range 0,{usual:.0f} leaves such traces out of the image and the classes"
    ]


def note_heavy_mute(imaging: Imaging, sample: np.ndarray, used: tuple[float, float]) -> list[str]:
    """A note if NMO leaves few samples, as a velocity short of a digit does. `sample` holds some offsets."""
    offsets, sampling = sample[(sample >= used[0]) & (sample <= used[1])], imaging.sampling
    if imaging.nmo_applied or not len(offsets):
        return []
    times = np.linspace(max(sampling.start, 0), sampling.end, 51)[1:]
    arrivals = np.hypot(times, offsets[:, None] / imaging.velocity.reference.rms(times))
    muted = np.mean(arrivals > np.minimum(imaging.stretch_mute * times, sampling.end))
    if muted < _MOSTLY_MUTED:
        return []
    return [
        f"Mute: about {min(100 * muted, 99):.0f} % of the samples are muted, or moved out past the end of "
        "the record; check --velocity and --stretch-mute"
    ]
