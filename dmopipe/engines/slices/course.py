"""Sets one trace up for the kernels that spread and gather: its chords, and room for its running sums."""

from typing import NamedTuple

import numpy as np

from dmopipe.engines.slices.accumulate import SLACK, Operands
from dmopipe.engines.slices.antialias import PHASES
from dmopipe.engines.slices.chords import Chords, Heading, Route, choose_route, find_chords, from_own_bin
from dmopipe.engines.slices.paths import Paths
from dmopipe.kernels.jit import inlined
from dmopipe.kernels.simd import LANES, advanced, aligned_zeros, pointer

PAD = 2 * LANES  # zeros on either side of `Scratch.trace`


class Scratch(NamedTuple):
    trace: np.ndarray
    running: np.ndarray  # (phase, sample)
    lead: int  # zeros before sample 0 of `running`
    total: np.ndarray  # a step's chords, summed
    mute: np.ndarray
    corner_places: np.ndarray
    corner_sizes: np.ndarray


def make_scratch(inputs: int, widest: int, sums: int) -> Scratch:
    """Room for `inputs` and `sums` samples, in whole vectors, and for chords that span `widest`."""
    lead = LANES * (2 * widest // LANES + 4) + SLACK
    # An odd number of cache lines a row keeps the phases from evicting one another.
    running = aligned_zeros(PHASES, LANES * ((inputs + 2 * lead) // LANES | 1))
    trace, corners = aligned_zeros(inputs + 2 * PAD), (np.zeros(6, np.int64), np.zeros(6, np.float32))
    return Scratch(trace, running, lead, aligned_zeros(sums), aligned_zeros(sums), *corners)


class Course(NamedTuple):
    """Where a trace goes. Traces whose first four fields are the same share their chords."""

    route: Route
    along: Heading
    across: Heading
    group: int
    widest: int  # a bound on the samples of shift that one chord spans
    own: int  # the bin, on the tile or off it, from which the chords' bins are counted


@inlined
def no_course() -> Course:
    nowhere = Heading(0.0, 0.0, 0, 0)
    return Course(Route(0, 0, 0, 0.0, 0.0, 0, False), nowhere, nowhere, 0, 0, 0)


@inlined
def find_course(
    paths: Paths, trace: int, group: int, chords: Chords, bins: np.ndarray, scratch: Scratch, last: Course
) -> Course:
    """Fill `chords`, unless they are the `last` trace's."""
    _, height, width, _ = bins.shape
    midpoint, half = paths.midpoint[trace], paths.half_offset[trace]
    along = Heading(midpoint[1], half[1], width, 1)
    across = Heading(midpoint[0], half[0], height, 0 if height == 1 else width)
    if abs(half[0]) > abs(half[1]):
        along, across = across, along
    route, along, across = choose_route(chords, along, across)
    (along, bins_along), (across, bins_across) = from_own_bin(along), from_own_bin(across)
    widest = last.widest
    if route.chords > 0 and (route, along, across, group) != last[:4]:
        widest = find_chords(chords, route, along, across, scratch.running.shape[1])
    return Course(route, along, across, group, widest, bins_along + bins_across)


@inlined
def overrun(course: Course) -> int:
    """How far past a trace's ends its running sums are used: two chords' span, and a part-filled vector."""
    return 2 * course.widest + LANES


@inlined
def operands_of(
    bins: np.ndarray,
    layer: int,
    course: Course,
    origin: int,
    count: int,
    scratch: Scratch,
    muted: tuple[int, int],
) -> Operands:
    """For a trace of `count` samples, the first at sample `origin` of the bins."""
    pitch, running, mute = bins.shape[3], pointer(scratch.running), pointer(scratch.mute)
    top, bottom = origin - 2, origin + count + 2  # a sample's pulse reaches two samples each way
    sums = advanced(pointer(bins[layer]), course.own * pitch)
    return Operands(sums, pitch, running, scratch.lead - origin, top, bottom, mute, muted[0], muted[1])
