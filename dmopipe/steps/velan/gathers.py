"""The gathers of one place: balanced traces, after NMO and DMO, in offset classes."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from dmopipe.engines.base import Engine
from dmopipe.engines.exact.saddle import SaddleEngine
from dmopipe.engines.slices.engine import SliceEngine
from dmopipe.geometry.traces import Traces
from dmopipe.geometry.window import Window
from dmopipe.operators.remainder import Remainder
from dmopipe.planning.job.prepared import Job
from dmopipe.planning.job.reading import Tally, traces_reaching
from dmopipe.processing.nmo import Moveout
from dmopipe.processing.picking.balance import balanced, class_weights, evened
from dmopipe.processing.picking.semblance import Gathers, steepness
from dmopipe.runtime.tasks import until_cancelled
from dmopipe.velocity.moveout import excess

_NEAR = 4  # bins round a window whose traces are counted as its own


def gather_engine(job: Job) -> Engine:
    """The job's engine, but in 3-D only the first step of the exact operator.

    The second step is a delay that depends on slope. As a filter it needs a wide cube for every class, at
    seven times the cost; in a few bins the slope can be measured, and the delay looked up.
    """
    is_costly = isinstance(job.engine, SaddleEngine) and not job.imaging.grid.is_line
    return SliceEngine(job.imaging) if is_costly else job.engine


def balanced_traces(job: Job, window: Window, tally: Tally) -> Iterator[Traces]:
    for traces in until_cancelled(traces_reaching(job, window, tally)):
        yield replace(traces, amplitude=balanced(traces.amplitude, job.imaging.sampling.interval))


def image_gathers(job: Job, window: Window, tally: Tally) -> Gathers | None:
    """The window's offset classes, or None if fewer than two have traces near it."""
    imaging, engine = job.imaging, gather_engine(job)
    near = window.padded(0 if imaging.grid.is_line else _NEAR, _NEAR)
    fold, squares = np.zeros((2, imaging.classes.count))

    def counted() -> Iterator[Traces]:
        for traces in balanced_traces(replace(job, engine=engine), window, tally):
            kinds = imaging.classes.index(traces.separation)
            chosen = near.holds(imaging.grid.nearest(traces.midpoint)) & (kinds >= 0)
            np.add.at(fold, kinds[chosen], 1)
            np.add.at(squares, kinds[chosen], traces.offset[chosen] ** 2)
            yield traces

    image = engine.run(window, counted())
    filled = np.flatnonzero(fold)
    if len(filled) < 2:
        return None
    offsets, times = np.sqrt(squares[filled] / fold[filled]), imaging.sampling.times()
    centre = imaging.grid.to_map(np.array([[np.mean(window.rows), np.mean(window.columns)]]))
    half = np.outer(offsets / 2, (1, 0))
    typical = Traces(np.zeros((len(half), 1), np.float32), 0, centre - half, centre + half, 0 * offsets)
    mute = Moveout(imaging).live(typical, times)  # again, since DMO moves noise up into it
    image = evened(image[:, :, filled], fold[filled], mute, fold.sum() / near.bins)
    amplitude = image.reshape(window.bins, len(filled), -1)
    weight = class_weights(fold[filled], mute)
    gathers = Gathers(
        amplitude,
        weight,
        offsets,
        imaging.sampling,
        imaging.velocity.rms(centre, np.maximum(times, 0))[0],
        imaging.operator.heterogeneity(np.maximum(times, 0)),
        imaging.stretch_mute,
    )
    if imaging.velocity.has_eta:
        effective = imaging.velocity.eta(centre, np.maximum(times, 0))[0]
        gathers = replace(gathers, eta=excess(effective, gathers.heterogeneity))
    if engine is not job.engine and isinstance(job.engine, SaddleEngine) and job.engine._remainder:
        slopes = stack_slopes(job, window, gathers)
        return replace(gathers, late=_delays(job.engine._remainder, offsets, times, slopes))
    return gathers


def stack_slopes(job: Job, window: Window, gathers: Gathers) -> np.ndarray:
    """The slope (time,) of the events in a window's gathers."""
    image = gathers.amplitude.reshape(*window.shape[:2], *gathers.amplitude.shape[1:])
    stack = np.einsum("rcot,ot->rct", image, gathers.weight)
    return steepness(stack, job.imaging.grid.spacing, job.imaging.sampling.interval)


def _delays(remainder: Remainder, offsets: np.ndarray, times: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """How late (offset, time) the first step leaves events of these slopes: linear in offset squared."""
    squares = np.square(remainder.edges)
    axes = (np.r_[0, (squares[1:] + squares[:-1]) / 2], remainder.times, remainder.slopes)
    table = np.concatenate([0 * remainder.delays[:1], remainder.delays])
    at = (offsets[:, None] ** 2, times.clip(*axes[1][[0, -1]]), np.minimum(slopes, axes[2][-1]))
    return RegularGridInterpolator(axes, table, bounds_error=False, fill_value=None)(at)
