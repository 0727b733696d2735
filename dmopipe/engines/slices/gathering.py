"""Inverse DMO for one band: the adjoint of `kernel.spread` without its mute.

    d(u) = ∫ w(α) m(midpoint + α h, u − s(α)) dα

Spreading adds D(u + b) − D(u + a) to a bin, so gathering adds the bin to D(u + b) and takes it from
D(u + a). Both use the same chords.
"""

from typing import Any

import numpy as np

from dmopipe.engines.slices.accumulate import Operands, span_of
from dmopipe.engines.slices.antialias import undo_running_sums
from dmopipe.engines.slices.binning import shares
from dmopipe.engines.slices.chords import (
    BIN,
    FROM,
    MIRROR,
    MISS_ACROSS,
    MISS_ALONG,
    SCALE,
    TO,
    Chords,
    of_group,
)
from dmopipe.engines.slices.course import Course, Scratch, find_course, no_course, operands_of, overrun
from dmopipe.engines.slices.paths import Paths
from dmopipe.kernels.jit import inlined, kernel
from dmopipe.kernels.simd import advanced, fma, load, next_vector, pointer, prefetch, splat, store


@kernel
def gather(
    model: np.ndarray,
    first_input: int,
    spans: np.ndarray,
    rows: np.ndarray,
    paths: Paths,
    groups: np.ndarray,
    tables: Chords,
    scratch: Scratch,
    traces: np.ndarray,
) -> None:
    """Fill the `spans` of `traces`, which are `rows` of `paths`, from a model laid out as the sums are."""
    course = no_course()
    for place in range(len(rows)):
        trace, first, count = rows[place], spans[place, 0], spans[place, 1] - spans[place, 0]
        if count <= 0:
            continue
        chords = of_group(tables, groups[trace])
        course = find_course(paths, trace, groups[trace], chords, model, scratch, course)
        route = course.route
        ops = operands_of(model, paths.layer[trace], course, first_input + first, count, scratch, (0, 0))
        if route.is_plain:
            apex = route.pieces % 2 if route.paired else 0
            _take_chords(ops, chords, 0, min(apex, route.chords), False)
            _take_chords(ops, chords, apex, route.paired, True)
            _take_chords(ops, chords, route.paired, route.chords, False)
        else:
            _take_short(ops, chords, course, pointer(scratch.total))
        result = advanced(pointer(traces), place * traces.shape[1] + first)
        undo_running_sums(ops.running, scratch.lead, scratch.running.shape[1], overrun(course), count, result)


@inlined
def _put(running: Any, at: int, values: Any) -> None:
    store(running, at, load(running, at) + values)


@inlined
def _take_one(ops: Operands, chords: Chords, chord: int, source: Any) -> None:
    (at, stop), scale = span_of(ops, chords, chord, chord), splat(chords.floats[SCALE, chord])
    before, after = ops.reads + chords.ints[FROM, chord], ops.reads + chords.ints[TO, chord]
    while at < stop:
        values = scale * load(source, at)
        _put(ops.running, after + at, values)
        _put(ops.running, before + at, splat(0) - values)
        at = next_vector(at)


@inlined
def _take_pair(ops: Operands, chords: Chords, chord: int, mirrored: bool) -> None:
    """Two chords that share an end, with their mirror images: three updates in place of up to eight."""
    ints, bins, pitch = chords.ints, ops.sums, ops.pitch
    start, middle = ops.reads + ints[FROM, chord], ops.reads + ints[TO, chord]
    end, (at, stop) = ops.reads + ints[TO, chord + 1], span_of(ops, chords, chord, chord + 1)
    near_scale, far_scale = splat(chords.floats[SCALE, chord]), splat(chords.floats[SCALE, chord + 1])
    near_bin, far_bin = ints[BIN, chord] * pitch, ints[BIN, chord + 1] * pitch
    side, other = (MIRROR, chord) if mirrored else (BIN, chord + 2)
    near_other, far_other = ints[side, other] * pitch, ints[side, other + 1] * pitch
    while at < stop:
        near, far = load(bins, near_bin + at), load(bins, far_bin + at)
        if mirrored:
            near, far = near + load(bins, near_other + at), far + load(bins, far_other + at)
        else:
            prefetch(bins, near_other + at)
            prefetch(bins, far_other + at)
        near, far = near * near_scale, far * far_scale
        store(ops.running, start + at, load(ops.running, start + at) - near)
        _put(ops.running, middle + at, near - far)
        _put(ops.running, end + at, far)
        at = next_vector(at)


@inlined
def _take_chords(ops: Operands, chords: Chords, chord: int, last: int, mirrored: bool) -> None:
    ints = chords.ints
    while chord < last:
        if chord + 1 < last and ints[TO, chord] == ints[FROM, chord + 1]:
            _take_pair(ops, chords, chord, mirrored)
            chord += 2
        else:
            for side in range(1 + mirrored):
                place = ints[MIRROR if side else BIN, chord] * ops.pitch
                _take_one(ops, chords, chord, advanced(ops.sums, place))
            chord += 1


@inlined
def _take_short(ops: Operands, chords: Chords, course: Course, total: Any) -> None:
    """For an operator that is short on a map axis: each step is a blend of three bins, or of nine."""
    route, along, across = course.route, course.along, course.across
    ahead, aside = int(abs(along.half_offset) < chords.short[0]), int(across.stride > 0)
    beside = across.stride * ops.pitch
    for step in range(0, route.chords, route.pieces):
        lengthwise = shares(chords.floats[MISS_ALONG, step]) if ahead else (0.0, 1.0, 0.0)
        sideways = shares(chords.floats[MISS_ACROSS, step]) if aside else (0.0, 1.0, 0.0)
        first, stop = ops.pitch, 0
        for chord in range(step, step + route.pieces):
            top, bottom = span_of(ops, chords, chord, chord)
            first, stop = min(first, top), max(stop, bottom)
        for near in range(-ahead, ahead + 1):
            bins = advanced(ops.sums, (chords.ints[BIN, step] + near * along.stride) * ops.pitch)
            share, kept, at = lengthwise[near + 1], splat(near > -ahead), first
            left, middle = splat(share * sideways[0]), splat(share * sideways[1])
            right = splat(share * sideways[2])
            while at < stop:
                values = fma(left, load(bins, at - beside), right * load(bins, at + beside))
                store(total, at, fma(kept, load(total, at), fma(middle, load(bins, at), values)))
                at = next_vector(at)
        for chord in range(step, step + route.pieces):
            _take_one(ops, chords, chord, total)
