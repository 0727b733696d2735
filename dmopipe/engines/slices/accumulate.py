"""The inner loops: chords of one trace, added to their bins."""

from typing import Any, NamedTuple

import numpy as np

from dmopipe.engines.slices.chords import (
    BIN,
    FROM,
    HIGH,
    LOW,
    MIRROR,
    SCALE,
    TO,
    Walk,
)
from dmopipe.kernels.jit import inlined
from dmopipe.kernels.simd import (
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


class Stroke(NamedTuple):
    """What the loops need to draw one trace's chords."""

    sums: Any  # at the trace's own bin
    pitch: int
    running: Any
    reads: int  # place in `running` that goes with place 0 of the sums, before any shift
    top: int  # place in the sums at which the trace begins, before any shift
    bottom: int  # and at which it ends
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
def _span(stroke: Stroke, walk: Walk, chord: int, other: int) -> tuple[int, int]:
    """The vectors of a bin that two neighbouring chords touch."""
    high = max(walk.wholes[HIGH, chord], walk.wholes[HIGH, other])
    low = min(walk.wholes[LOW, chord], walk.wholes[LOW, other])
    return max((stroke.top - high) & -LANES, stroke.closed), min(stroke.bottom - low, stroke.pitch)


@inlined
def _add(sums: Any, at: int, weight: float, values: Any) -> None:
    store(sums, at, fma(splat(weight), values, load(sums, at)))


@inlined
def draw_step(
    stroke: Stroke, walk: Walk, chord: int, last: int, target: Any, places: Any, weights: Any, ahead: int
) -> tuple[int, int]:
    """Add the sum of a range of chords to a tuple of places in `target`, and return the span touched.

    `ahead` is how far on the places of the next step lie.
    """
    wholes, running, scales = walk.wholes, advanced(stroke.running, stroke.reads), pointer(walk.reals[SCALE])
    first, end = stroke.pitch, 0
    while chord < last:
        other = min(chord + 1, last - 1)
        scale, other_scale = splat(scales[chord]), splat(scales[other] * (other - chord))
        before, after = wholes[FROM, chord], wholes[TO, chord]
        other_before, other_after = wholes[FROM, other], wholes[TO, other]
        at, stop = _span(stroke, walk, chord, other)
        first, end = min(first, at), max(end, stop)
        while at < stop:
            total = scale * (load(running, after + at) - load(running, before + at))
            total = fma(
                other_scale, load(running, other_after + at) - load(running, other_before + at), total
            )
            if at < stroke.opened:
                total = total * load(stroke.mute, at)
            for way in range(len(places)):
                _add(target, places[way] + at, weights[way], total)
                prefetch(target, places[way] + ahead + at)
            at = next_vector(at)
        chord += 2
    return first, end


@inlined
def deal(total: Any, span: Any, middle: Any, strides: Any, lengthwise: Any, sideways: Any) -> None:
    """Move a span of `total` into the three bins around one on a line, or the nine on a map."""
    (at, stop), (ahead, beside) = span, strides
    while at < stop:
        values = load(total, at)
        store(total, at, splat(0))
        for near in range(3):
            place, part = at + (near - 1) * ahead, values * splat(lengthwise[near])
            _add(middle, place, sideways[1], part)
            if beside:
                _add(middle, place - beside, sideways[0], part)
                _add(middle, place + beside, sideways[2], part)
        at = next_vector(at)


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
        _add(sums, near_bin + at, near_scale, near)
        _add(sums, far_bin + at, far_scale, far)
        if mirrored:
            _add(sums, near_other + at, near_scale, near)
            _add(sums, far_other + at, far_scale, far)
        else:
            prefetch(sums, near_other + at)
            prefetch(sums, far_other + at)
        at = next_vector(at)


@inlined
def draw(stroke: Stroke, walk: Walk, chord: int, last: int, mirrored: bool) -> None:
    """Add a range of chords to their bins. Two steps of one chord go together where they share a knot."""
    wholes, pitch = walk.wholes, stroke.pitch
    while chord < last:
        following = chord + 1
        while following < last and wholes[BIN, following] == wholes[BIN, chord]:
            following += 1
        if following == chord + 1 < last and wholes[TO, chord] == wholes[FROM, following]:
            start, stop = _span(stroke, walk, chord, following)
            if start < stroke.opened:
                _draw_two(stroke, walk, chord, start, min(stroke.opened, stop), mirrored, True)
            _draw_two(stroke, walk, chord, max(start, stroke.opened), stop, mirrored, False)
            following += 1
        elif mirrored:
            places = wholes[BIN, chord] * pitch, wholes[MIRROR, chord] * pitch
            draw_step(stroke, walk, chord, following, stroke.sums, places, (1.0, 1.0), 0)
        else:
            place, then = wholes[BIN, chord] * pitch, wholes[BIN, following] * pitch
            draw_step(stroke, walk, chord, following, stroke.sums, (place,), (1.0,), then - place)
        chord = following
