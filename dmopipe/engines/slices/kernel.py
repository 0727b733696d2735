"""The DMO integral for one band (Blondel, 1993), with one time slice in each vector lane.

    sums(midpoint + α h, u) += w(α) d(u + s(α)) dα

d is a trace after NMO and stretch, h its half-offset vector, and s and w the operator's shift and weight.
"""

from typing import Any, NamedTuple

import numpy as np

from dmopipe.engines.slices.accumulate import Operands, add_chords, add_step, find_mute, share_out
from dmopipe.engines.slices.antialias import PHASES, running_sums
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
    choose_route,
    find_chords,
    from_own_bin,
    of_group,
)
from dmopipe.engines.slices.illumination import mute_corners
from dmopipe.engines.slices.paths import Paths
from dmopipe.kernels.jit import inlined, kernel
from dmopipe.kernels.simd import LANES, advanced, aligned_zeros, load, pointer, splat, store

_PAD = 2 * LANES


class Buffer(NamedTuple):
    """One band's sums and illumination over a padded tile."""

    sums: np.ndarray  # (layer, row, column, band sample)
    illumination: np.ndarray  # (stored row, layer, row, column, 2), see `mute_corners`
    illum_rows: np.ndarray  # where each of its rows begins
    samples: np.ndarray  # the output sample, fractional, at each band sample of `sums`
    first_input: int  # index in `sums` of the first input sample
    first_illuminated: int  # output sample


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
    lead = LANES * (2 * widest // LANES + 4)
    # An odd number of cache lines a row keeps the phases from evicting one another.
    running = aligned_zeros(PHASES, LANES * ((inputs + 2 * lead) // LANES | 1))
    trace, corners = aligned_zeros(inputs + 2 * _PAD), (np.zeros(6, np.int64), np.zeros(6, np.float32))
    return Scratch(trace, running, lead, aligned_zeros(sums), aligned_zeros(sums), *corners)


class Course(NamedTuple):
    """All that decides a trace's chords. Traces that have the same course share them."""

    route: Route
    along: Heading
    across: Heading
    group: int
    widest: int  # a bound on the samples of shift that one chord spans


@inlined
def no_course() -> Course:
    nowhere = Heading(0.0, 0.0, 0, 0)
    return Course(Route(0, 0, 0, 0.0, 0.0, 0, False), nowhere, nowhere, 0, 0)


@inlined
def find_course(
    paths: Paths, trace: int, group: int, chords: Chords, bins: np.ndarray, scratch: Scratch, last: Course
) -> tuple[Course, int]:
    """Fill `chords`, unless they are the `last` trace's. Also returns the midpoint's own bin."""
    _, height, width, _ = bins.shape
    midpoint, half = paths.midpoint[trace], paths.half_offset[trace]
    along = Heading(midpoint[1], half[1], width, 1)
    across = Heading(midpoint[0], half[0], height, 0 if height == 1 else width)
    if abs(half[0]) > abs(half[1]):
        along, across = across, along
    route, along, across = choose_route(chords, along, across)
    (along, bins_along), (across, bins_across) = from_own_bin(along), from_own_bin(across)
    widest = last.widest
    if route.chords > 0 and (route, along, across, group) != (
        last.route,
        last.along,
        last.across,
        last.group,
    ):
        widest = find_chords(chords, route, along, across, scratch.running.shape[1])
    return Course(route, along, across, group, widest), bins_along + bins_across


@inlined
def overrun(course: Course) -> int:
    """How far past a trace's ends its running sums are used: two chords' span, and a part-filled vector."""
    return 2 * course.widest + LANES


@kernel
def spread(
    corrected: np.ndarray,
    spans: np.ndarray,
    rows: np.ndarray,
    paths: Paths,
    groups: np.ndarray,
    taper: int,
    tables: Chords,
    buffer: Buffer,
    scratch: Scratch,
) -> None:
    """Add the `corrected` traces, which are `rows` of `paths`, to the buffer."""
    pitch, course = buffer.sums.shape[3], no_course()
    for place in range(len(rows)):
        trace, first, count = rows[place], spans[place, 0], spans[place, 1] - spans[place, 0]
        if count <= 0:
            continue
        chords = of_group(tables, groups[trace])
        course, own = find_course(paths, trace, groups[trace], chords, buffer.sums, scratch, course)
        route, along, across = course.route, course.along, course.across
        if route.chords <= 0:
            continue
        length = count + overrun(course)
        _integrate(pointer(corrected), place * corrected.shape[1] + first, count, length, scratch)
        origin = buffer.first_input + first
        sums = advanced(pointer(buffer.sums[paths.layer[trace]]), own * pitch)
        running, reads = pointer(scratch.running), scratch.lead - origin
        top, bottom = origin - 2, origin + count + 2  # a sample's pulse reaches two samples each way
        mute, closed, opened = find_mute(buffer.samples, paths.onset[trace], taper, scratch.mute)
        ops = Operands(sums, pitch, running, reads, top, bottom, mute, closed, opened)

        onset = paths.onset[trace] - buffer.first_illuminated
        end = paths.end[trace] - buffer.first_illuminated
        places, sizes = scratch.corner_places, scratch.corner_sizes
        corners = mute_corners(onset, taper, end, buffer.illum_rows, places, sizes)
        cells = advanced(pointer(buffer.illumination[0, paths.illum_layer[trace]]), 2 * own)
        if route.is_plain:
            apex = route.pieces % 2 if route.paired else 0  # a chord across the apex is its own mirror image
            add_step(ops, chords, 0, apex, sums, (chords.ints[BIN, 0] * pitch,), (1.0,), 0)
            add_chords(ops, chords, apex, route.paired, True)
            add_chords(ops, chords, route.paired, route.chords, False)
            for corner in range(corners):
                _illuminate(cells, places[corner], sizes[corner], chords, BIN, 0, route.chords)
                _illuminate(cells, places[corner], sizes[corner], chords, MIRROR, apex, route.paired)
        else:
            _add_short(ops, chords, route, along, across, cells, corners, scratch)


@inlined
def _integrate(source: Any, start: int, count: int, length: int, scratch: Scratch) -> None:
    padded, whole = pointer(scratch.trace[_PAD:]), (count + LANES - 1) // LANES * LANES
    for at in range(0, whole, LANES):
        store(padded, at, load(source, start + at))
    for at in range(whole, whole + _PAD, LANES):
        store(padded, at, splat(0))
    running_sums(padded, count, pointer(scratch.running), scratch.lead, scratch.running.shape[1], length)


@inlined
def _add_cell(cells: Any, at: int, illum: float, hits: float) -> None:
    cells[at], cells[at + 1] = cells[at] + illum, cells[at + 1] + hits


@inlined
def _illuminate(
    cells: Any, place: int, size: float, chords: Chords, side: int, chord: int, last: int
) -> None:
    bins = pointer(chords.ints[side])
    illum = pointer(chords.floats[ILLUM])
    hits = pointer(chords.floats[HITS])
    for at in range(chord, last):
        _add_cell(cells, place + 2 * bins[at], size * illum[at], size * hits[at])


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
                    _add_cell(cells, scratch.corner_places[corner] + cell, share * illum, share * hits)
