"""The kernel: every slice of a band moves in lockstep, one vector lane a slice."""

from typing import Any, NamedTuple

import numpy as np

from dmopipe.engines.jit import inlined, kernel
from dmopipe.engines.simd import (
    LANES,
    advanced,
    aligned_zeros,
    clamp,
    fma,
    load,
    next_vector,
    pointer,
    prefetch,
    splat,
    store,
)
from dmopipe.engines.slices.binning import SHORT_ALONG, shares
from dmopipe.engines.slices.boxes import PHASES, running_sums
from dmopipe.engines.slices.light import mute_corners
from dmopipe.engines.slices.walk import (
    BIN,
    FROM,
    LIGHT,
    MIRROR,
    MISS_ACROSS,
    MISS_ALONG,
    PASSING,
    RISE,
    SCALE,
    TO,
    Heading,
    Route,
    Walk,
    Walks,
    choose_route,
    find_chords,
    from_own_bin,
    walk_of,
)

_PAD = 2 * LANES


class Paths(NamedTuple):
    """Where traces go, in bins of the padded tile."""

    midpoint: np.ndarray  # (n, 2) row, column
    half_offset: np.ndarray  # (n, 2)
    offset: np.ndarray  # on the map
    layer: np.ndarray  # of the sums
    light_layer: np.ndarray
    onset: np.ndarray  # as in resampling.Batch
    end: np.ndarray


class Canvas(NamedTuple):
    """One band's totals over a padded tile."""

    sums: np.ndarray  # (layer, row, column, band sample)
    light: np.ndarray  # (corner row, layer, row, column, 2), as light.mute_corners describes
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


class _Stroke(NamedTuple):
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

        # Every chord gets the same number of vectors, so that the loop's end is always predicted.
        length = (count + 2 * widest + 2 * LANES - 1) & -LANES
        _integrate(pointer(corrected), place * corrected.shape[1] + first, count, length, scratch)
        own, origin = bins_along + bins_across, canvas.first_input + first  # `own` may be off the tile
        sums = advanced(pointer(canvas.sums[paths.layer[trace]]), own * pitch)
        reads, mute = scratch.lead - origin, _mute(canvas.samples, paths.onset[trace], taper, scratch.mute)
        stroke = _Stroke(
            sums, pitch, pointer(scratch.running), reads, origin - 2, length, mute[0], mute[1], mute[2]
        )

        onset, end = paths.onset[trace] - canvas.first_lit, paths.end[trace] - canvas.first_lit
        places, sizes, light = scratch.corner_places, scratch.corner_sizes, canvas.light
        corners = mute_corners(onset, taper, end, len(light) - 2, light[0].size, places, sizes)
        lit = advanced(pointer(light[0, paths.light_layer[trace]]), 2 * own)
        if route.is_plain:
            apex = route.pieces % 2 if route.paired else 0  # a chord across the apex is its own mirror image
            if apex:
                _draw_one(stroke, walk, 0, sums, walk.wholes[BIN, 0] * pitch)
            _draw(stroke, walk, apex, route.paired, True)
            _draw(stroke, walk, route.paired, route.chords, False)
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
def _mute(samples: np.ndarray, onset: int, taper: int, room: np.ndarray) -> tuple[Any, int, int]:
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
def _span(stroke: _Stroke, rise: int) -> tuple[int, int]:
    """The vectors of a bin that are touched by chords which rise this many samples at most."""
    start = (stroke.top - rise) & -LANES
    return max(start, stroke.closed), min(start + stroke.length, stroke.pitch)


@inlined
def _add(sums: Any, at: int, weight: float, values: Any) -> None:
    store(sums, at, fma(splat(weight), values, load(sums, at)))


@inlined
def _draw_one(stroke: _Stroke, walk: Walk, chord: int, target: Any, place: int) -> tuple[int, int]:
    start, stop = _span(stroke, walk.wholes[RISE, chord])
    before, after = stroke.reads + walk.wholes[FROM, chord], stroke.reads + walk.wholes[TO, chord]
    at, scale = start, walk.reals[SCALE, chord]
    while at < stop:
        box = load(stroke.running, after + at) - load(stroke.running, before + at)
        _add(target, place + at, scale, box * load(stroke.mute, at) if at < stroke.opened else box)
        at = next_vector(at)
    return start, stop


@inlined
def _draw_two(
    stroke: _Stroke, walk: Walk, chord: int, at: int, stop: int, mirrored: bool, muted: bool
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
def _draw(stroke: _Stroke, walk: Walk, chord: int, last: int, mirrored: bool) -> None:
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
                _draw_one(stroke, walk, chord, stroke.sums, wholes[BIN + side, chord] * stroke.pitch)
            chord += 1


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
    stroke: _Stroke,
    walk: Walk,
    route: Route,
    along: Heading,
    across: Heading,
    lit: Any,
    corners: int,
    scratch: Scratch,
) -> None:
    """Draw and light an operator that is short on either axis: three bins share each step along that axis."""
    wholes, reals, total = walk.wholes, walk.reals, pointer(scratch.total)
    ahead = int(abs(along.half_offset) < SHORT_ALONG)
    aside = int(across.stride > 0)
    for step in range(0, route.chords, route.pieces):
        first, last, light, passing = stroke.pitch, 0, 0.0, 0.0
        for chord in range(step, step + route.pieces):
            start, stop = _draw_one(stroke, walk, chord, total, 0)
            first, last = min(first, start), max(last, stop)
            light, passing = light + reals[LIGHT, chord], passing + reals[PASSING, chord]

        lengthwise = shares(reals[MISS_ALONG, step]) if ahead else (0.0, 1.0, 0.0)
        sideways = shares(reals[MISS_ACROSS, step]) if aside else (0.0, 1.0, 0.0)
        beside = across.stride * stroke.pitch
        for near in range(-ahead, ahead + 1):
            target, share, at = wholes[BIN, step] + near * along.stride, lengthwise[near + 1], first
            row = advanced(stroke.sums, target * stroke.pitch)
            while at < last:
                values = load(total, at)
                _add(row, at, share * sideways[1], values)
                if aside:
                    _add(row, at - beside, share * sideways[0], values)
                    _add(row, at + beside, share * sideways[2], values)
                at = next_vector(at)
            for side in range(-aside, aside + 1):
                for corner in range(corners):
                    size = share * sideways[side + 1] * scratch.corner_sizes[corner]
                    place = scratch.corner_places[corner] + 2 * (target + side * across.stride)
                    _shine(lit, place, size * light, size * passing)
        for at in range(first, last, LANES):
            store(total, at, splat(0))
