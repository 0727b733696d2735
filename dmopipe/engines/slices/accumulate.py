"""The inner loops of `kernel`: sums[bin, u] += scale × (D(u + b) − D(u + a)) for each chord of a trace.

D is the running sum of `antialias`, and a and b are the shifts at the chord's ends.
"""

from typing import Any, NamedTuple

import numpy as np

from dmopipe.engines.slices.chords import BIN, FROM, HIGH, LOW, MIRROR, SCALE, TO, Chords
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


class Operands(NamedTuple):
    """One trace's input and output."""

    sums: Any  # pointer to the midpoint's bin
    pitch: int  # floats a bin
    running: Any  # pointer to D
    reads: int  # index into D of output sample 0
    top: int  # output sample at which the unshifted trace begins
    bottom: int  # and at which it ends
    mute: Any  # taper, rising from output sample `closed` to `opened`
    closed: int
    opened: int


@inlined
def find_mute(samples: np.ndarray, onset: int, taper: int, room: np.ndarray) -> tuple[Any, int, int]:
    """The mute's taper, which is applied after DMO.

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
def span_of(ops: Operands, chords: Chords, chord: int, other: int) -> tuple[int, int]:
    """The range of output samples that two neighbouring chords touch."""
    high = max(chords.ints[HIGH, chord], chords.ints[HIGH, other])
    low = min(chords.ints[LOW, chord], chords.ints[LOW, other])
    return max((ops.top - high) & -LANES, ops.closed), min(ops.bottom - low, ops.pitch)


@inlined
def _add(sums: Any, at: int, weight: float, values: Any) -> None:
    store(sums, at, fma(splat(weight), values, load(sums, at)))


@inlined
def add_step(
    ops: Operands, chords: Chords, chord: int, last: int, target: Any, places: Any, weights: Any, ahead: int
) -> tuple[int, int]:
    """Sum some chords, add that with `weights` at `places` in `target`, and return the range touched.

    The next step's bins, `ahead` floats on, are prefetched.
    """
    ints, running, scales = chords.ints, advanced(ops.running, ops.reads), pointer(chords.floats[SCALE])
    first, end = ops.pitch, 0
    while chord < last:
        other = min(chord + 1, last - 1)
        scale, other_scale = splat(scales[chord]), splat(scales[other] * (other - chord))
        before, after = ints[FROM, chord], ints[TO, chord]
        other_before, other_after = ints[FROM, other], ints[TO, other]
        at, stop = span_of(ops, chords, chord, other)
        first, end = min(first, at), max(end, stop)
        while at < stop:
            total = scale * (load(running, after + at) - load(running, before + at))
            second = load(running, other_after + at) - load(running, other_before + at)
            total = fma(other_scale, second, total)
            if at < ops.opened:
                total = total * load(ops.mute, at)
            for way in range(len(places)):
                _add(target, places[way] + at, weights[way], total)
                prefetch(target, places[way] + ahead + at)
            at = next_vector(at)
        chord += 2
    return first, end


@inlined
def share_out(total: Any, span: Any, middle: Any, strides: Any, lengthwise: Any, sideways: Any) -> None:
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
def _add_pair(
    ops: Operands, chords: Chords, chord: int, at: int, stop: int, mirrored: bool, muted: bool
) -> None:
    """The loop that is most of a job's time.

    It is bound by memory, not arithmetic, so it adds two chords from three reads, and their mirror images
    with them. The flags are constants, so each use gets a loop of its own.
    """
    room, sums, pitch, running = chords.ints.shape[1], ops.sums, ops.pitch, ops.running
    ints, scales = advanced(pointer(chords.ints), chord), pointer(chords.floats[SCALE])
    start, middle = ops.reads + ints[FROM * room], ops.reads + ints[TO * room]
    end, near_scale, far_scale = ops.reads + ints[TO * room + 1], scales[chord], scales[chord + 1]
    near_bin, far_bin = ints[BIN * room] * pitch, ints[BIN * room + 1] * pitch
    # Without mirror images there is time to fetch the next two bins, which in 3-D are seldom in cache.
    others = MIRROR * room if mirrored else BIN * room + 2
    near_other, far_other = ints[others] * pitch, ints[others + 1] * pitch
    while at < stop:
        knot = load(running, middle + at)
        near, far = knot - load(running, start + at), load(running, end + at) - knot
        if muted:
            near, far = near * load(ops.mute, at), far * load(ops.mute, at)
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
def add_chords(ops: Operands, chords: Chords, chord: int, last: int, mirrored: bool) -> None:
    """Add a range of chords to their bins. One-chord steps that share an end are added in pairs."""
    ints, pitch = chords.ints, ops.pitch
    while chord < last:
        following = chord + 1
        while following < last and ints[BIN, following] == ints[BIN, chord]:
            following += 1
        if following == chord + 1 < last and ints[TO, chord] == ints[FROM, following]:
            start, stop = span_of(ops, chords, chord, following)
            if start < ops.opened:
                _add_pair(ops, chords, chord, start, min(ops.opened, stop), mirrored, True)
            _add_pair(ops, chords, chord, max(start, ops.opened), stop, mirrored, False)
            following += 1
        elif mirrored:
            places = ints[BIN, chord] * pitch, ints[MIRROR, chord] * pitch
            add_step(ops, chords, chord, following, ops.sums, places, (1.0, 1.0), 0)
        else:
            place, then = ints[BIN, chord] * pitch, ints[BIN, following] * pitch
            add_step(ops, chords, chord, following, ops.sums, (place,), (1.0,), then - place)
        chord = following
