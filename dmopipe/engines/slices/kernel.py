"""The kernel: every slice of a band moves in lockstep, one vector lane a slice."""

from typing import Any, NamedTuple

import numpy as np

from dmopipe.engines.slices.accumulate import Stroke, deal, draw, draw_step, find_mute
from dmopipe.engines.slices.antialias import PHASES, running_sums
from dmopipe.engines.slices.binning import SHORT_ALONG, shares
from dmopipe.engines.slices.chords import (
    BIN,
    LIGHT,
    MIRROR,
    MISS_ACROSS,
    MISS_ALONG,
    PASSING,
    Heading,
    Route,
    Walk,
    Walks,
    choose_route,
    find_chords,
    from_own_bin,
    walk_of,
)
from dmopipe.engines.slices.illumination import mute_corners
from dmopipe.engines.slices.paths import Paths
from dmopipe.kernels.jit import inlined, kernel
from dmopipe.kernels.simd import LANES, advanced, aligned_zeros, load, pointer, splat, store

_PAD = 2 * LANES


class Canvas(NamedTuple):
    """One band's totals over a padded tile."""

    sums: np.ndarray  # (layer, row, column, band sample)
    light: np.ndarray  # (stored row, layer, row, column, 2), as light.mute_corners describes
    light_rows: np.ndarray  # where each of its rows begins
    samples: np.ndarray  # the output sample, fractional, at each band sample of `sums`
    first_input: int  # place in `sums` of the first input sample
    first_lit: int  # the output sample at which `light` begins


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


@kernel
def spread(
    corrected: np.ndarray,
    spans: np.ndarray,
    rows: np.ndarray,
    paths: Paths,
    tiers: np.ndarray,
    taper: int,
    walks: Walks,
    canvas: Canvas,
    scratch: Scratch,
) -> None:
    """Add the `corrected` traces, which are `rows` of `paths`, to the canvas."""
    _, height, width, pitch = canvas.sums.shape
    nowhere = Heading(0.0, 0.0, 0, 0)
    walked, widest = (Route(0, 0, 0, 0.0, 0.0, 0, False), nowhere, nowhere, 0), 0
    for place in range(len(rows)):
        trace, first, count = rows[place], spans[place, 0], spans[place, 1] - spans[place, 0]
        midpoint, half = paths.midpoint[trace], paths.half_offset[trace]
        along = Heading(midpoint[1], half[1], width, 1)
        across = Heading(midpoint[0], half[0], height, 0 if height == 1 else width)
        if abs(half[0]) > abs(half[1]):
            along, across = across, along
        walk = walk_of(walks, tiers[trace])
        route, along, across = choose_route(walk, along, across)
        if count <= 0 or route.chords <= 0:
            continue
        (along, bins_along), (across, bins_across) = from_own_bin(along), from_own_bin(across)
        if (route, along, across, tiers[trace]) != walked:
            walked = route, along, across, tiers[trace]
            widest = find_chords(walk, route, along, across, scratch.running.shape[1])

        # Two chords drawn together read past the trace's end by the samples that they span.
        length = (count + 2 * widest + 2 * LANES - 1) & -LANES
        _integrate(pointer(corrected), place * corrected.shape[1] + first, count, length, scratch)
        own, origin = bins_along + bins_across, canvas.first_input + first  # `own` may be off the tile
        sums = advanced(pointer(canvas.sums[paths.layer[trace]]), own * pitch)
        running, reads = pointer(scratch.running), scratch.lead - origin
        top, bottom = origin - 2, origin + count + 2  # a sample's pulse reaches two samples each way
        mute, closed, opened = find_mute(canvas.samples, paths.onset[trace], taper, scratch.mute)
        stroke = Stroke(sums, pitch, running, reads, top, bottom, mute, closed, opened)

        onset, end = paths.onset[trace] - canvas.first_lit, paths.end[trace] - canvas.first_lit
        places, sizes, light = scratch.corner_places, scratch.corner_sizes, canvas.light
        corners = mute_corners(onset, taper, end, canvas.light_rows, places, sizes)
        lit = advanced(pointer(light[0, paths.light_layer[trace]]), 2 * own)
        if route.is_plain:
            apex = route.pieces % 2 if route.paired else 0  # a chord across the apex is its own mirror image
            draw_step(stroke, walk, 0, apex, sums, (walk.wholes[BIN, 0] * pitch,), (1.0,), 0)
            draw(stroke, walk, apex, route.paired, True)
            draw(stroke, walk, route.paired, route.chords, False)
            for corner in range(corners):
                _light(lit, places[corner], sizes[corner], walk, BIN, 0, route.chords)
                _light(lit, places[corner], sizes[corner], walk, MIRROR, apex, route.paired)
        else:
            _draw_shared(stroke, walk, route, along, across, lit, corners, scratch)


@inlined
def _integrate(source: Any, start: int, count: int, length: int, scratch: Scratch) -> None:
    padded, whole = pointer(scratch.trace[_PAD:]), (count + LANES - 1) // LANES * LANES
    for at in range(0, whole, LANES):
        store(padded, at, load(source, start + at))
    for at in range(whole, whole + _PAD, LANES):
        store(padded, at, splat(0))
    running_sums(padded, count, pointer(scratch.running), scratch.lead, scratch.running.shape[1], length)


@inlined
def _shine(lit: Any, at: int, light: float, passing: float) -> None:
    lit[at], lit[at + 1] = lit[at] + light, lit[at + 1] + passing


@inlined
def _light(lit: Any, place: int, size: float, walk: Walk, side: int, chord: int, last: int) -> None:
    bins, light, passing = (
        pointer(walk.wholes[side]),
        pointer(walk.reals[LIGHT]),
        pointer(walk.reals[PASSING]),
    )
    for at in range(chord, last):
        _shine(lit, place + 2 * bins[at], size * light[at], size * passing[at])


@inlined
def _draw_shared(
    stroke: Stroke,
    walk: Walk,
    route: Route,
    along: Heading,
    across: Heading,
    lit: Any,
    corners: int,
    scratch: Scratch,
) -> None:
    """Draw and light an operator that is short on either axis: three bins share each step along that axis."""
    wholes, reals, total, pitch = walk.wholes, walk.reals, pointer(scratch.total), stroke.pitch
    ahead, aside = int(abs(along.half_offset) < SHORT_ALONG), int(across.stride > 0)
    strides = along.stride * pitch, across.stride * pitch
    for step in range(0, route.chords, route.pieces):
        following, place = step + route.pieces, wholes[BIN, step] * pitch
        lengthwise = shares(reals[MISS_ALONG, step]) if ahead else (0.0, 1.0, 0.0)
        sideways = shares(reals[MISS_ACROSS, step]) if aside else (0.0, 1.0, 0.0)
        if ahead:
            span = draw_step(stroke, walk, step, following, total, (0,), (1.0,), 0)
            deal(total, span, advanced(stroke.sums, place), strides, lengthwise, sideways)
        else:
            places, then = (place - strides[1], place, place + strides[1]), wholes[BIN, following] * pitch
            draw_step(stroke, walk, step, following, stroke.sums, places, sideways, then - place)

        light = passing = 0.0
        for chord in range(step, following):
            light, passing = light + reals[LIGHT, chord], passing + reals[PASSING, chord]
        for near in range(-ahead, ahead + 1):
            for side in range(-aside, aside + 1):
                cell = 2 * (wholes[BIN, step] + near * along.stride + side * across.stride)
                for corner in range(corners):
                    share = scratch.corner_sizes[corner] * lengthwise[near + 1] * sideways[side + 1]
                    _shine(lit, scratch.corner_places[corner] + cell, share * light, share * passing)
