"""The inner loops: chords of one trace, added to their bins."""

from typing import Any, NamedTuple

import numpy as np

from dmopipe.engines.jit import inlined
from dmopipe.engines.simd import (
    LANES,
    advanced,
    clamp,
    fma,
    load,
    next_vector,
    pointer,
    prefetch,
    splat,
    store,
)
from dmopipe.engines.slices.walk import (
    BIN,
    FROM,
    MIRROR,
    RISE,
    SCALE,
    TO,
    Walk,
)


class Stroke(NamedTuple):
    """What the loops need to draw one trace's chords."""

    sums: Any  # at the trace's own bin
    pitch: int
    running: Any
    reads: int  # place in `running` that goes with place 0 of the sums, before any shift
    top: int  # place in the sums at which the trace begins, before any shift
    length: int
    mute: Any  # rises over the vectors from `closed` to `opened`
    closed: int
    opened: int


@inlined
def find_mute(samples: np.ndarray, onset: int, taper: int, room: np.ndarray) -> tuple[Any, int, int]:
    """The mute, on the time at which energy lands.

    A steep event comes from later NMO times, where more offsets are live. Muted there, it would stack
    with a higher fold than the flat event that it is divided by.
    """
    closed = 0
    while closed < len(samples) and samples[closed + LANES - 1] <= onset:
        closed += LANES
    opened = closed
    while opened < len(samples) and samples[opened] < onset + taper:
        rise = (load(pointer(samples), opened) - splat(onset)) * splat(1 / taper)
        store(pointer(room), opened, clamp(rise, splat(0), splat(1)))
        opened += LANES
    return pointer(room), closed, opened


@inlined
def _span(stroke: Stroke, rise: int) -> tuple[int, int]:
    """The vectors of a bin that are touched by chords which rise this many samples at most."""
    start = (stroke.top - rise) & -LANES
    return max(start, stroke.closed), min(start + stroke.length, stroke.pitch)


@inlined
def add(sums: Any, at: int, weight: float, values: Any) -> None:
    store(sums, at, fma(splat(weight), values, load(sums, at)))


@inlined
def draw_one(stroke: Stroke, walk: Walk, chord: int, target: Any, place: int) -> tuple[int, int]:
    start, stop = _span(stroke, walk.wholes[RISE, chord])
    before, after = stroke.reads + walk.wholes[FROM, chord], stroke.reads + walk.wholes[TO, chord]
    at, scale = start, walk.reals[SCALE, chord]
    while at < stop:
        box = load(stroke.running, after + at) - load(stroke.running, before + at)
        add(target, place + at, scale, box * load(stroke.mute, at) if at < stroke.opened else box)
        at = next_vector(at)
    return start, stop


@inlined
def _draw_two(
    stroke: Stroke, walk: Walk, chord: int, at: int, stop: int, mirrored: bool, muted: bool
) -> None:
    """The loop that is most of a job's time.

    It is bound by memory, not arithmetic, so it draws two chords from three reads, and their mirror images
    with them. The flags are constants, so each use gets a loop of its own.
    """
    room, sums, pitch, running = walk.wholes.shape[1], stroke.sums, stroke.pitch, stroke.running
    wholes, scales = advanced(pointer(walk.wholes), chord), pointer(walk.reals[SCALE])
    start, middle = stroke.reads + wholes[FROM * room], stroke.reads + wholes[TO * room]
    end, near_scale, far_scale = stroke.reads + wholes[TO * room + 1], scales[chord], scales[chord + 1]
    near_bin, far_bin = wholes[BIN * room] * pitch, wholes[BIN * room + 1] * pitch
    # Without mirror images there is time to fetch the next two bins, which in 3-D are seldom in cache.
    others = MIRROR * room if mirrored else BIN * room + 2
    near_other, far_other = wholes[others] * pitch, wholes[others + 1] * pitch
    while at < stop:
        knot = load(running, middle + at)
        near, far = knot - load(running, start + at), load(running, end + at) - knot
        if muted:
            near, far = near * load(stroke.mute, at), far * load(stroke.mute, at)
        add(sums, near_bin + at, near_scale, near)
        add(sums, far_bin + at, far_scale, far)
        if mirrored:
            add(sums, near_other + at, near_scale, near)
            add(sums, far_other + at, far_scale, far)
        else:
            prefetch(sums, near_other + at)
            prefetch(sums, far_other + at)
        at = next_vector(at)


@inlined
def draw(stroke: Stroke, walk: Walk, chord: int, last: int, mirrored: bool) -> None:
    """Add a range of chords to their bins, two at a time where they share a knot."""
    wholes = walk.wholes
    while chord < last:
        if chord + 1 < last and wholes[TO, chord] == wholes[FROM, chord + 1]:
            start, stop = _span(stroke, max(wholes[RISE, chord], wholes[RISE, chord + 1]))
            if start < stroke.opened:
                _draw_two(stroke, walk, chord, start, min(stroke.opened, stop), mirrored, True)
            _draw_two(stroke, walk, chord, max(start, stroke.opened), stop, mirrored, False)
            chord += 2
        else:
            for side in range(1 + mirrored):
                draw_one(stroke, walk, chord, stroke.sums, wholes[BIN + side, chord] * stroke.pitch)
            chord += 1
