"""The kernel: every slice of a band moves in lockstep, one vector lane a slice."""

from typing import Any, NamedTuple

import numpy as np

from dmopipe.engines.simd import LANES, aligned_zeros, fma, inlined, kernel, load, pointer, splat, store
from dmopipe.engines.slices.binning import BLUR, shares
from dmopipe.engines.slices.boxes import PHASES, running_sums
from dmopipe.engines.slices.light import mute_corners
from dmopipe.engines.slices.walk import SHORT, Heading, Walk, blur_across, take_steps

_PAD = 2 * LANES


class Paths(NamedTuple):
    """Where traces go, in bins of the padded tile."""

    midpoint: np.ndarray  # (n, 2) row, column
    half_offset: np.ndarray  # (n, 2)
    layer: np.ndarray  # of the sums
    light_layer: np.ndarray
    onset: np.ndarray  # as in nmo.Batch
    end: np.ndarray


class Canvas(NamedTuple):
    """One band's totals over a padded tile."""

    sums: np.ndarray  # (layer, row, column, band sample)
    lit: np.ndarray  # (2 + output sample, layer, row, column): corners of the illumination
    passing: np.ndarray  # the same for all traces that cross a bin, whatever they add to a flat event
    first_input: int  # place in `sums` of the first input sample
    first_lit: int  # the output sample at which `lit` begins


class Scratch(NamedTuple):
    trace: np.ndarray
    running: np.ndarray  # (phase, sample)
    lead: int  # zeros before sample 0 of `running`
    total: np.ndarray  # a step's chords, summed
    corner_places: np.ndarray
    corner_sizes: np.ndarray


def make_scratch(inputs: int, height: int, sums: int) -> Scratch:
    """Room for `inputs` samples, in whole vectors, and for shifts that span `height` samples."""
    lead = LANES * (height // LANES + 4)
    # An odd number of cache lines a row keeps the phases from evicting one another.
    running = aligned_zeros(PHASES, LANES * ((inputs + 2 * lead) // LANES | 1))
    trace = aligned_zeros(inputs + 2 * _PAD)
    return Scratch(trace, running, lead, aligned_zeros(sums), np.zeros(6, int), np.zeros(6))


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
    _, height, width, _ = canvas.sums.shape
    is_line = height == 1
    for place in range(len(rows)):
        trace, first, count = rows[place], spans[place, 0], spans[place, 1] - spans[place, 0]
        if not count:
            continue
        midpoint, half = paths.midpoint[trace], paths.half_offset[trace]
        along = Heading(midpoint[1], half[1], 1, width - 2, 1)
        across = Heading(
            midpoint[0], half[0], min(1, height - 1), max(height - 2, 0), 0 if is_line else width
        )
        if abs(half[0]) > abs(half[1]):
            along, across = across, along
        if along.half_offset < 0:
            along, across = _reversed(along), _reversed(across)
        steps = take_steps(walk, along, across)
        if not steps:
            continue

        widest = 0
        for number in range(steps):
            widest = max(widest, walk.steps[number].high - walk.steps[number].low)
        _integrate(pointer(corrected), place * corrected.shape[1] + first, count, widest // PHASES, scratch)
        _deposit(walk, steps, along, across, canvas, paths.layer[trace], first, count, scratch)

        onset, end = paths.onset[trace] - canvas.first_lit, paths.end[trace] - canvas.first_lit
        _illuminate(walk, steps, along, across, canvas, paths.light_layer[trace], onset, taper, end, scratch)


@inlined
def _reversed(heading: Heading) -> Heading:
    return Heading(heading.midpoint, -heading.half_offset, heading.first, heading.last, heading.stride)


@inlined
def _integrate(source: Any, start: int, count: int, widest: int, scratch: Scratch) -> None:
    padded = pointer(scratch.trace[_PAD:])
    for at in range(0, count, LANES):
        store(padded, at, load(source, start + at))
    for at in range(count, count + _PAD, LANES):
        store(padded, at, splat(0))
    pitch = scratch.running.shape[1]
    running_sums(padded, count, pointer(scratch.running), scratch.lead, pitch, widest + 4)


@inlined
def _reads(chord: Any, scratch: Scratch, origin: int) -> tuple[int, int]:
    """Where the running sum is read for a chord's two ends, less the place in the sums."""
    pitch, start = scratch.running.shape[1], scratch.lead - origin
    return (
        chord.low % PHASES * pitch + chord.low // PHASES + start,
        chord.high % PHASES * pitch + chord.high // PHASES + start,
    )


@inlined
def _add(sums: Any, at: int, weight: float, values: Any) -> None:
    store(sums, at, fma(splat(weight), values, load(sums, at)))


@inlined
def _deposit(
    walk: Walk,
    steps: int,
    along: Heading,
    across: Heading,
    canvas: Canvas,
    layer: int,
    first: int,
    count: int,
    scratch: Scratch,
) -> None:
    sums, running, pitch = pointer(canvas.sums[layer]), pointer(scratch.running), canvas.sums.shape[3]
    origin, blur = canvas.first_input + first, blur_across(along, across)
    ahead, aside, is_short = along.stride * pitch, across.stride * pitch, along.half_offset < SHORT
    for number in range(steps):
        step = walk.steps[number]
        centre, chords = step.bin * pitch, number * step.chords
        start = max((origin - 2 - step.high // PHASES) // LANES * LANES, 0)
        stop = min(origin + count + 2 - step.low // PHASES, pitch)
        left, middle, right = shares(step.miss_across, blur)
        low, high = _reads(walk.chords[chords], scratch, origin)
        scale = walk.chords[chords].scale

        # Nearly all the work is in the first two loops; the third can do any step.
        if step.chords == 1 and not is_short and not aside:
            for at in range(start, stop, LANES):
                _add(sums, centre + at, scale, load(running, high + at) - load(running, low + at))
        elif step.chords == 1 and not is_short:
            for at in range(start, stop, LANES):
                box = load(running, high + at) - load(running, low + at)
                _add(sums, centre - aside + at, scale * left, box)
                _add(sums, centre + at, scale * middle, box)
                _add(sums, centre + aside + at, scale * right, box)
        else:
            total = pointer(scratch.total)
            for at in range(start, stop, LANES):
                store(total, at, splat(scale) * (load(running, high + at) - load(running, low + at)))
            for chord in range(chords + 1, chords + step.chords):
                low, high = _reads(walk.chords[chord], scratch, origin)
                scale = walk.chords[chord].scale
                for at in range(start, stop, LANES):
                    _add(total, at, scale, load(running, high + at) - load(running, low + at))
            lengthwise = shares(step.miss_along, BLUR) if is_short else (0.0, 1.0, 0.0)
            for near in range(-is_short, is_short + 1):
                target, share = centre + near * ahead, lengthwise[near + 1]
                if aside:
                    for at in range(start, stop, LANES):
                        values = load(total, at)
                        _add(sums, target - aside + at, share * left, values)
                        _add(sums, target + at, share * middle, values)
                        _add(sums, target + aside + at, share * right, values)
                else:
                    for at in range(start, stop, LANES):
                        _add(sums, target + at, share, load(total, at))


@inlined
def _illuminate(
    walk: Walk,
    steps: int,
    along: Heading,
    across: Heading,
    canvas: Canvas,
    layer: int,
    onset: int,
    taper: int,
    end: int,
    scratch: Scratch,
) -> None:
    samples, layers, height, width = canvas.lit.shape
    places, sizes, pitch = scratch.corner_places, scratch.corner_sizes, layers * height * width
    lit, passing = pointer(canvas.lit[0, layer]), pointer(canvas.passing[0, layer])
    is_short, blur, aside = along.half_offset < SHORT, blur_across(along, across), across.stride

    for corner in range(mute_corners(onset, taper, end, samples - 2, pitch, places, sizes)):
        for number in range(steps):
            step = walk.steps[number]
            lengthwise = shares(step.miss_along, BLUR) if is_short else (0.0, 1.0, 0.0)
            left, middle, right = shares(step.miss_across, blur)
            for near in range(-is_short, is_short + 1):
                at = places[corner] + step.bin + near * along.stride
                light = sizes[corner] * step.light * lengthwise[near + 1]
                if aside:
                    lit[at - aside] += light * left
                    lit[at] += light * middle
                    lit[at + aside] += light * right
                else:
                    lit[at] += light

    # Traces in the mute's taper count whole here, so that a lone trace keeps its taper.
    for corner in range(mute_corners(onset, 1, end, samples - 2, pitch, places, sizes)):
        size = sizes[corner] / walk.table[-1, 1]
        for number in range(steps):
            passing[places[corner] + walk.steps[number].bin] += size * walk.steps[number].weight
