"""The kernel: every slice of a band moves in lockstep, one vector lane a slice."""

from typing import Any, NamedTuple

import numpy as np

from dmopipe.engines.simd import (
    LANES,
    aligned_zeros,
    fma,
    inlined,
    kernel,
    load,
    next_vector,
    pointer,
    splat,
    store,
)
from dmopipe.engines.slices.binning import SHORT_ALONG, shares
from dmopipe.engines.slices.boxes import PHASES, running_sums
from dmopipe.engines.slices.light import mute_corners
from dmopipe.engines.slices.walk import (
    BIN,
    HIGH,
    LIGHT,
    LOW,
    MIRROR,
    MISS_ACROSS,
    MISS_ALONG,
    PASSING,
    SCALE,
    START,
    Heading,
    Route,
    Walk,
    choose_route,
    find_chords,
)

_PAD = 2 * LANES


class Paths(NamedTuple):
    """Where traces go, in bins of the padded tile."""

    midpoint: np.ndarray  # (n, 2) row, column
    half_offset: np.ndarray  # (n, 2)
    layer: np.ndarray  # of the sums
    light_layer: np.ndarray
    onset: np.ndarray  # as in resampling.Batch
    end: np.ndarray


class Canvas(NamedTuple):
    """One band's totals over a padded tile."""

    sums: np.ndarray  # (layer, row, column, band sample)
    light: np.ndarray  # (corner row, layer, row, column, 2), as light.mute_corners describes
    first_input: int  # place in `sums` of the first input sample
    first_lit: int  # the output sample at which `light` begins


class Scratch(NamedTuple):
    trace: np.ndarray
    running: np.ndarray  # (phase, sample)
    lead: int  # zeros before sample 0 of `running`
    total: np.ndarray  # a step's chords, summed
    corner_places: np.ndarray
    corner_sizes: np.ndarray


class _Stroke(NamedTuple):
    """What the loops need to draw one trace's chords."""

    sums: Any
    pitch: int
    running: Any
    reads: int  # place in `running` that goes with place 0 of the sums, before any shift
    top: int  # place in the sums at which the trace begins, before any shift
    length: int


def make_scratch(inputs: int, widest: int, sums: int) -> Scratch:
    """Room for `inputs` and `sums` samples, in whole vectors, and for chords that span `widest`."""
    lead = LANES * (widest // LANES + 4)
    # An odd number of cache lines a row keeps the phases from evicting one another.
    running = aligned_zeros(PHASES, LANES * ((inputs + 2 * lead) // LANES | 1))
    trace, corners = aligned_zeros(inputs + 2 * _PAD), (np.zeros(6, np.int64), np.zeros(6, np.float32))
    return Scratch(trace, running, lead, aligned_zeros(sums), *corners)


@kernel
def spread(
    corrected: np.ndarray,
    spans: np.ndarray,
    rows: np.ndarray,
    paths: Paths,
    taper: int,
    walk: Walk,
    canvas: Canvas,
    scratch: Scratch,
) -> None:
    """Add the `corrected` traces, which are `rows` of `paths`, to the canvas."""
    _, height, width, pitch = canvas.sums.shape
    for place in range(len(rows)):
        trace, first, count = rows[place], spans[place, 0], spans[place, 1] - spans[place, 0]
        midpoint, half = paths.midpoint[trace], paths.half_offset[trace]
        along = Heading(midpoint[1], half[1], width, 1)
        across = Heading(midpoint[0], half[0], height, 0 if height == 1 else width)
        if abs(half[0]) > abs(half[1]):
            along, across = across, along
        route, along, across = choose_route(walk, along, across)
        if count <= 0 or route.count <= 0:
            continue

        widest = find_chords(walk, route, along, across, scratch.running.shape[1])
        # Every chord gets the same number of vectors, so that the loop's end is always predicted.
        length = (count + widest + 2 + 2 * LANES - 1) // LANES * LANES
        _integrate(pointer(corrected), place * corrected.shape[1] + first, count, length, scratch)
        origin, sums = canvas.first_input + first, pointer(canvas.sums[paths.layer[trace]])
        stroke = _Stroke(sums, pitch, pointer(scratch.running), scratch.lead - origin, origin - 2, length)

        onset, end = paths.onset[trace] - canvas.first_lit, paths.end[trace] - canvas.first_lit
        places, sizes, light = scratch.corner_places, scratch.corner_sizes, canvas.light
        corners = mute_corners(onset, taper, end, len(light) - 2, light[0].size, places, sizes)
        lit = pointer(light[0, paths.light_layer[trace]])
        if route.is_plain:
            _draw(stroke, walk, route)
            for corner in range(corners):
                _light(lit, places[corner], sizes[corner], walk, route)
        else:
            _draw_shared(stroke, walk, route, along, across, lit, corners, scratch)


@inlined
def _integrate(source: Any, start: int, count: int, length: int, scratch: Scratch) -> None:
    padded, whole = pointer(scratch.trace[_PAD:]), (count + LANES - 1) // LANES * LANES
    for at in range(0, whole, LANES):
        store(padded, at, load(source, start + at))
    for at in range(whole, whole + _PAD, LANES):
        store(padded, at, splat(0))
    running_sums(padded, whole, pointer(scratch.running), scratch.lead, scratch.running.shape[1], length)


@inlined
def _span(stroke: _Stroke, walk: Walk, chord: int) -> tuple[int, int]:
    """The vectors of a bin that a chord touches."""
    start = (stroke.top - walk.wholes[START, chord]) & -LANES
    return max(start, 0), min(start + stroke.length, stroke.pitch)


@inlined
def _box(stroke: _Stroke, low: int, high: int, at: int) -> Any:
    return load(stroke.running, stroke.reads + high + at) - load(stroke.running, stroke.reads + low + at)


@inlined
def _add(sums: Any, at: int, weight: float, values: Any) -> None:
    store(sums, at, fma(splat(weight), values, load(sums, at)))


@inlined
def _draw(stroke: _Stroke, walk: Walk, route: Route) -> None:
    """Add each chord to its bin. These two loops are most of the time that a job takes."""
    wholes, scales = walk.wholes, walk.reals[SCALE]
    apex = route.pieces % 2 if route.paired else 0  # a chord across the apex is its own mirror image
    for chord in range(route.count):
        low, high, scale = wholes[LOW, chord], wholes[HIGH, chord], scales[chord]
        here, (at, stop) = wholes[BIN, chord] * stroke.pitch, _span(stroke, walk, chord)
        if apex <= chord < route.paired:
            mirror = wholes[MIRROR, chord] * stroke.pitch
            while at < stop:
                box = _box(stroke, low, high, at)
                _add(stroke.sums, here + at, scale, box)
                _add(stroke.sums, mirror + at, scale, box)
                at = next_vector(at)
        else:
            while at < stop:
                _add(stroke.sums, here + at, scale, _box(stroke, low, high, at))
                at = next_vector(at)


@inlined
def _shine(lit: Any, at: int, light: float, passing: float) -> None:
    lit[at], lit[at + 1] = lit[at] + light, lit[at + 1] + passing


@inlined
def _light(lit: Any, place: int, size: float, walk: Walk, route: Route) -> None:
    light, passing = walk.reals[LIGHT], walk.reals[PASSING]
    for chord in range(route.count):
        _shine(lit, place + 2 * walk.wholes[BIN, chord], size * light[chord], size * passing[chord])
    for chord in range(route.pieces % 2, route.paired):
        _shine(lit, place + 2 * walk.wholes[MIRROR, chord], size * light[chord], size * passing[chord])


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
    for step in range(0, route.count, route.pieces):
        first, last, light, passing = stroke.pitch, 0, 0.0, 0.0
        for chord in range(step, step + route.pieces):
            at, stop = _span(stroke, walk, chord)
            low, high, scale = wholes[LOW, chord], wholes[HIGH, chord], reals[SCALE, chord]
            first, last = min(first, at), max(last, stop)
            light, passing = light + reals[LIGHT, chord], passing + reals[PASSING, chord]
            while at < stop:
                _add(total, at, scale, _box(stroke, low, high, at))
                at = next_vector(at)

        lengthwise = shares(reals[MISS_ALONG, step]) if ahead else (0.0, 1.0, 0.0)
        sideways = shares(reals[MISS_ACROSS, step]) if aside else (0.0, 1.0, 0.0)
        for near in range(-ahead, ahead + 1):
            for beside in range(-aside, aside + 1):
                target = wholes[BIN, step] + near * along.stride + beside * across.stride
                share, at = lengthwise[near + 1] * sideways[beside + 1], first
                while at < last:
                    _add(stroke.sums, target * stroke.pitch + at, share, load(total, at))
                    at = next_vector(at)
                for corner in range(corners):
                    size = share * scratch.corner_sizes[corner]
                    _shine(lit, scratch.corner_places[corner] + 2 * target, size * light, size * passing)
        for at in range(first, last, LANES):
            store(total, at, splat(0))
