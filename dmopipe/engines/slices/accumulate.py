"""The inner loops of `kernel`: sums[bin, u] += scale × (D(u + b) − D(u + a)) for each chord of a trace.

D is the running sum of `antialias`, and a and b are the shifts at the chord's ends.
"""

from typing import Any, NamedTuple

import numpy as np

from dmopipe.engines.slices.chords import ADDED, BIN, FROM, HIGH, LOW, MIRROR, SCALE, TO, Chords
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

SLACK = 2 * LANES  # samples by which the spans of two traces that are added together may differ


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
def muted_span(samples: np.ndarray, first_onset: int, last_onset: int, taper: int) -> tuple[int, int]:
    """The vectors of the sums over which the mutes of some traces open.

    A mute is applied after DMO. A steep event comes from later NMO times, where more offsets are live.
    Muted there, it would stack with a higher fold than the flat event that it is divided by.
    """
    closed = 0
    while closed < len(samples) and samples[closed + LANES - 1] <= first_onset:
        closed += LANES
    opened = closed
    while opened < len(samples) and samples[opened] < last_onset + taper:
        opened += LANES
    return closed, opened


@inlined
def fill_mute(samples: np.ndarray, onset: int, taper: int, span: tuple[int, int], mute: Any) -> None:
    for at in range(span[0], span[1], LANES):
        rise = (load(pointer(samples), at) - splat(onset)) * splat(1 / taper)
        store(mute, at, clamp(rise, splat(0), splat(1)))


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


class _Reads(NamedTuple):
    """Where one trace's running sums are read for two chords that share an end."""

    start: Any
    middle: Any
    end: Any
    near_scale: float
    far_scale: float
    mute: Any


@inlined
def _reads(ops: Operands, chords: Chords, chord: int) -> _Reads:
    ints, scales, running = chords.ints, pointer(chords.floats[SCALE]), advanced(ops.running, ops.reads)
    start, middle = advanced(running, ints[FROM, chord]), advanced(running, ints[TO, chord])
    return _Reads(
        start, middle, advanced(running, ints[TO, chord + 1]), scales[chord], scales[chord + 1], ops.mute
    )


@inlined
def _add_pair(traces: Any, bins: Any, at: int, stop: int, mirrored: bool, muted: bool) -> None:
    """The loop that is most of a job's time.

    It is bound by memory, not arithmetic. So it adds two chords from three reads, their mirror images with
    them, and a second trace if one crosses the same bins. The flags are constants, so each use gets a loop of
    its own.
    """
    near_bin, far_bin, near_other, far_other = bins
    while at < stop:
        near = far = splat(-0.0)  # the sum that adding to costs nothing
        for reads in traces:
            knot = load(reads.middle, at)
            near_part, far_part = knot - load(reads.start, at), load(reads.end, at) - knot
            if muted:
                near_part, far_part = near_part * load(reads.mute, at), far_part * load(reads.mute, at)
            near, far = (
                fma(splat(reads.near_scale), near_part, near),
                fma(splat(reads.far_scale), far_part, far),
            )
        store(near_bin, at, load(near_bin, at) + near)
        store(far_bin, at, load(far_bin, at) + far)
        if mirrored:
            store(near_other, at, load(near_other, at) + near)
            store(far_other, at, load(far_other, at) + far)
        else:
            prefetch(near_other, at)
            prefetch(far_other, at)
        at = next_vector(at)


@inlined
def _add_span(traces: Any, ops: Operands, chords: Chords, chord: int, span: Any, mirrored: bool) -> None:
    ints, sums, pitch, (start, stop) = chords.ints, ops.sums, ops.pitch, span
    # Without mirror images there is time to fetch the next two bins, which in 3-D are seldom in cache.
    side, other = (MIRROR, chord) if mirrored else (BIN, chord + 2)
    bins = (
        advanced(sums, ints[BIN, chord] * pitch),
        advanced(sums, ints[BIN, chord + 1] * pitch),
        advanced(sums, ints[side, other] * pitch),
        advanced(sums, ints[side, other + 1] * pitch),
    )
    if start < ops.opened:
        _add_pair(traces, bins, start, min(ops.opened, stop), mirrored, True)
    _add_pair(traces, bins, max(start, ops.opened), stop, mirrored, False)


@inlined
def add_chords(ops: Operands, chords: Chords, chord: int, last: int, mirrored: bool) -> None:
    """Add a range of chords to their bins, but for those ADDED already. One-chord steps go in pairs."""
    ints, pitch = chords.ints, ops.pitch
    while chord < last:
        following = chord + 1
        while following < last and ints[BIN, following] == ints[BIN, chord]:
            following += 1
        if ints[ADDED, chord]:
            ints[ADDED, chord] = 0
        elif following == chord + 1 < last and _is_pair(chords, chord) and not ints[ADDED, following]:
            span = span_of(ops, chords, chord, following)
            _add_span((_reads(ops, chords, chord),), ops, chords, chord, span, mirrored)
            following += 1
        elif mirrored:
            places = ints[BIN, chord] * pitch, ints[MIRROR, chord] * pitch
            add_step(ops, chords, chord, following, ops.sums, places, (1.0, 1.0), 0)
        else:
            place, then = ints[BIN, chord] * pitch, ints[BIN, following] * pitch
            add_step(ops, chords, chord, following, ops.sums, (place,), (1.0,), then - place)
        chord = following


@inlined
def add_together(operands: Any, both: Any, chord: int, last: int, lead: int, mirrored: bool) -> None:
    """Add what can go in one pass of two traces whose chords c and c + `lead` share bins. Mark it ADDED."""
    (ops, other_ops), (chords, others) = operands, both
    while chord + 1 < last:
        twin = chord + lead
        start, stop = span_of(ops, chords, chord, chord + 1)
        other_start, other_stop = span_of(other_ops, others, twin, twin + 1)
        is_near = abs(start - other_start) <= SLACK and abs(stop - other_stop) <= SLACK
        if is_near and _is_pair(chords, chord) and _is_pair(others, twin):
            traces = _reads(ops, chords, chord), _reads(other_ops, others, twin)
            _add_span(traces, ops, chords, chord, (min(start, other_start), max(stop, other_stop)), mirrored)
            chords.ints[ADDED, chord] = chords.ints[ADDED, chord + 1] = 1
            others.ints[ADDED, twin] = others.ints[ADDED, twin + 1] = 1
            chord += 1
        chord += 1


@inlined
def _is_pair(chords: Chords, chord: int) -> bool:
    return chords.ints[TO, chord] == chords.ints[FROM, chord + 1]
