"""The DMO integral for one band (Blondel, 1993), with one time slice in each vector lane.

    sums(midpoint + α h, u) += w(α) d(u + s(α)) dα

d is a trace after NMO and stretch, h its half-offset vector, and s and w the operator's shift and weight.
"""

from typing import Any, NamedTuple

import numpy as np

from dmopipe.engines.slices.accumulate import (
    SLACK,
    Operands,
    add_chords,
    add_step,
    add_together,
    fill_mute,
    muted_span,
    share_out,
)
from dmopipe.engines.slices.antialias import running_sums
from dmopipe.engines.slices.binning import shares
from dmopipe.engines.slices.chords import (
    BIN,
    HITS,
    ILLUM,
    MIRROR,
    MISS_ACROSS,
    MISS_ALONG,
    Chords,
    Heading,
    Route,
    of_group,
)
from dmopipe.engines.slices.course import PAD, Course, Scratch, find_course, no_course, operands_of, overrun
from dmopipe.engines.slices.illumination import mute_corners
from dmopipe.engines.slices.paths import Paths, list_passes
from dmopipe.kernels.jit import inlined, kernel
from dmopipe.kernels.simd import LANES, add_two, advanced, load, pointer, splat, store


class Buffer(NamedTuple):
    """One band's sums and illumination over a padded tile."""

    sums: np.ndarray  # (layer, row, column, band sample)
    illumination: np.ndarray  # (stored row, layer, row, column, 2), see `mute_corners`
    illum_rows: np.ndarray  # where each of its rows begins
    samples: np.ndarray  # the output sample, fractional, at each band sample of `sums`
    first_input: int  # index in `sums` of the first input sample
    first_illuminated: int  # output sample


@kernel
def spread(
    corrected: np.ndarray,
    spans: np.ndarray,
    rows: np.ndarray,
    paths: Paths,
    groups: np.ndarray,
    taper: int,
    tables: tuple[Chords, Chords],
    buffer: Buffer,
    scratches: tuple[Scratch, Scratch],
    passes: np.ndarray,
) -> None:
    """Add the `corrected` traces, which are `rows` of `paths`, to the buffer.

    A pass takes one trace, or on a line two of the same bin. Each of those has its own tables and scratch.
    """
    courses = no_course(), no_course()
    for places in passes[: list_passes(paths, rows, spans, buffer.sums.shape[1] == 1, passes)]:
        one, other, count = rows[places[0]], rows[places[1]], 1 + (places[1] != places[0])
        onsets = paths.onset[one], paths.onset[other]
        muted = muted_span(buffer.samples, min(onsets), max(onsets), taper)
        both = of_group(tables[0], groups[one]), of_group(tables[1], groups[other])
        idle = operands_of(buffer.sums, 0, courses[0], 0, 0, scratches[0], muted)
        operands = idle, idle
        for slot in range(count):
            place, scratch = places[slot], scratches[slot]
            trace, first, length = rows[place], spans[place, 0], spans[place, 1] - spans[place, 0]
            course = find_course(paths, trace, groups[trace], both[slot], buffer.sums, scratch, courses[slot])
            margin = overrun(course) + SLACK * (count - 1)
            _integrate(pointer(corrected), place * corrected.shape[1] + first, length, margin, scratch)
            fill_mute(buffer.samples, paths.onset[trace], taper, muted, pointer(scratch.mute))
            ops = operands_of(
                buffer.sums, paths.layer[trace], course, buffer.first_input + first, length, scratch, muted
            )
            courses = (courses[0], course) if slot else (course, courses[1])
            operands = (operands[0], ops) if slot else (ops, ops)
        if count == 2:
            _add_shared(operands, both, courses)
        for slot in range(count):
            trace = rows[places[slot]]
            _add_own(operands[slot], both[slot], courses[slot], paths, trace, taper, buffer, scratches[slot])


@inlined
def _add_shared(operands: Any, both: Any, courses: Any) -> None:
    """On a line each step goes to the next bin, and has one chord unless the offset is short."""
    route, other = courses[0].route, courses[1].route
    if route.is_plain and other.is_plain and route.pieces == other.pieces == 1:
        if route.paired and other.paired:
            if (courses[0].along.half_offset > 0) == (courses[1].along.half_offset > 0):
                add_together(operands, both, 1, min(route.paired, other.paired), 0, True)
        elif not (route.paired or other.paired):
            lead = courses[0].own + both[0].ints[BIN, 0] - courses[1].own - both[1].ints[BIN, 0]
            add_together(operands, both, max(-lead, 0), min(route.chords, other.chords - lead), lead, False)


@inlined
def _add_own(
    ops: Operands,
    chords: Chords,
    course: Course,
    paths: Paths,
    trace: int,
    taper: int,
    buffer: Buffer,
    scratch: Scratch,
) -> None:
    """The rest of a trace's chords, and its illumination."""
    route, places, sizes = course.route, scratch.corner_places, scratch.corner_sizes
    onset, end = paths.onset[trace] - buffer.first_illuminated, paths.end[trace] - buffer.first_illuminated
    corners = mute_corners(onset, taper, end, buffer.illum_rows, places, sizes)
    cells = advanced(pointer(buffer.illumination[0, paths.illum_layer[trace]]), 2 * course.own)
    if not route.is_plain:
        _add_short(ops, chords, route, course.along, course.across, cells, corners, scratch)
    elif route.chords > 0:
        apex = route.pieces % 2 if route.paired else 0  # a chord across the apex is its own mirror image
        add_step(ops, chords, 0, apex, ops.sums, (chords.ints[BIN, 0] * ops.pitch,), (1.0,), 0)
        add_chords(ops, chords, apex, route.paired, True)
        add_chords(ops, chords, route.paired, route.chords, False)
        for corner in range(corners):
            _illuminate(
                advanced(cells, places[corner]), sizes[corner], chords, route.chords, apex, route.paired
            )


@inlined
def _integrate(source: Any, start: int, count: int, margin: int, scratch: Scratch) -> None:
    padded, whole = pointer(scratch.trace[PAD:]), (count + LANES - 1) // LANES * LANES
    for at in range(0, whole, LANES):
        store(padded, at, load(source, start + at))
    for at in range(whole, whole + PAD, LANES):
        store(padded, at, splat(0))
    running_sums(
        padded, count, pointer(scratch.running), scratch.lead, scratch.running.shape[1], count + margin
    )


@inlined
def _illuminate(cells: Any, size: float, chords: Chords, count: int, apex: int, paired: int) -> None:
    bins, mirrors = pointer(chords.ints[BIN]), pointer(chords.ints[MIRROR])
    illum, hits = pointer(chords.floats[ILLUM]), pointer(chords.floats[HITS])
    for at in range(count):
        both = size * illum[at], size * hits[at]
        add_two(cells, 2 * bins[at], *both)
        if apex <= at < paired:
            add_two(cells, 2 * mirrors[at], *both)


@inlined
def _add_short(
    ops: Operands,
    chords: Chords,
    route: Route,
    along: Heading,
    across: Heading,
    cells: Any,
    corners: int,
    scratch: Scratch,
) -> None:
    """For an operator that is short on a map axis: three bins share each step along it (see `binning`)."""
    ints, floats, total, pitch = chords.ints, chords.floats, pointer(scratch.total), ops.pitch
    ahead, aside = int(abs(along.half_offset) < chords.short[0]), int(across.stride > 0)
    strides = along.stride * pitch, across.stride * pitch
    for step in range(0, route.chords, route.pieces):
        following, place = step + route.pieces, ints[BIN, step] * pitch
        lengthwise = shares(floats[MISS_ALONG, step]) if ahead else (0.0, 1.0, 0.0)
        sideways = shares(floats[MISS_ACROSS, step]) if aside else (0.0, 1.0, 0.0)
        if ahead:
            span = add_step(ops, chords, step, following, total, (0,), (1.0,), 0)
            share_out(total, span, advanced(ops.sums, place), strides, lengthwise, sideways)
        else:
            places, then = (place - strides[1], place, place + strides[1]), ints[BIN, following] * pitch
            add_step(ops, chords, step, following, ops.sums, places, sideways, then - place)

        illum = hits = 0.0
        for chord in range(step, following):
            illum, hits = illum + floats[ILLUM, chord], hits + floats[HITS, chord]
        for near in range(-ahead, ahead + 1):
            for side in range(-aside, aside + 1):
                cell = 2 * (ints[BIN, step] + near * along.stride + side * across.stride)
                for corner in range(corners):
                    share = scratch.corner_sizes[corner] * lengthwise[near + 1] * sideways[side + 1]
                    add_two(cells, scratch.corner_places[corner] + cell, share * illum, share * hits)
