"""Cuts one trace's operator into chords, bin by bin along its source-receiver segment.

A chord from α1 to α2 goes to the bin nearest midpoint + h (α1 + α2) / 2. It spans the shifts s(α1) to s(α2),
and has the weight ∫ w dα. Its ends are knots, and a tick is an eighth of a sample. A bin takes several
chords where the curve bends too much within it.
"""

from typing import Any, NamedTuple

import numpy as np

from dmopipe.engines.slices.antialias import PHASES
from dmopipe.engines.slices.curve import KNOTS, Curve
from dmopipe.engines.slices.illumination import flat_contribution
from dmopipe.kernels.jit import inlined
from dmopipe.kernels.simd import (
    LANES,
    aligned_zeros,
    clamp,
    floor,
    fma,
    load,
    magnitude,
    pointer,
    splat,
    store,
    whole_vectors,
)

# Set by hand.
_SHORT_STEPS_PER_BIN = 2
_FINEST = 31  # further cuts of a chord at zero offset
_CENTRED = 0.05  # bins; a midpoint this near a bin's centre is taken to be on it

# Rows of `floats` and `ints`. The first three of each hold knots; the others, the chords between them.
# FROM and TO index the running sum, HIGH and LOW bound the shift, and MIRROR is the BIN on the other limb.
# ADDED marks a chord that went in with another trace's.
_TICKS, _RUNNING_WEIGHT, _RUNNING_ILLUM, SCALE, ILLUM, HITS, MISS_ALONG, MISS_ACROSS = range(8)
_ENTRY, FROM, TO, HIGH, LOW, BIN, MIRROR, ADDED = range(8)
_COUNTING = np.arange(LANES, dtype=np.float32)


class Chords(NamedTuple):
    """A curve's table, and room for the chords of one trace."""

    aperture: Any  # in α
    span: float  # the α of the table's last knot
    longest: float  # chord, in α
    short: tuple[float, float]  # SHORT_ALONG and SHORT_ACROSS of `binning`
    table: np.ndarray  # (knot, 6): shift in ticks, integrals of weight and illumination; then their changes
    floats: np.ndarray
    ints: np.ndarray


class Heading(NamedTuple):
    """One map axis of a segment, in bins of the padded tile."""

    midpoint: float
    half_offset: float
    size: int  # of the tile
    stride: int


class Route(NamedTuple):
    """Which chords a trace has in a tile. Chord c runs from α = (c − apex) × pace to the next."""

    first: int
    chords: int
    pieces: int  # chords a step
    apex: float
    pace: float
    paired: int  # chords from the first on that are added to both limbs at once
    is_plain: bool  # every chord goes to one bin


def make_chords(curve: Curve, longest_side: int, short: tuple[float, float]) -> Chords:
    """For all offset groups at once: `aperture` and `table` get a first axis, which `of_group` takes off."""
    weight, illum = curve.integral(curve.weights), curve.integral(flat_contribution(curve))
    values = np.stack(np.broadcast_arrays(PHASES * curve.shift, weight, illum), axis=-1)
    values = values[:, :: len(curve.alpha) // KNOTS]
    tables = np.concatenate([values, np.diff(values, axis=1, append=values[:, -1:])], axis=-1)
    room = whole_vectors(longest_side + int(4 * (1 + _FINEST) / curve.chord + 8 * short[0]) + 2 * LANES)
    rows = aligned_zeros(8, room), np.zeros((8, room), np.int32)
    limits = float(curve.alpha[-1]), curve.chord, short
    return Chords(curve.apertures, *limits, tables.astype(np.float32, "C"), *rows)


@inlined
def of_group(tables: Chords, group: int) -> Chords:
    apertures, span, longest, short, table, floats, ints = tables
    return Chords(apertures[group], span, longest, short, table[group], floats, ints)


@inlined
def _turned(heading: Heading) -> Heading:
    return Heading(heading.midpoint, -heading.half_offset, heading.size, heading.stride)


@inlined
def from_own_bin(heading: Heading) -> tuple[Heading, int]:
    """The heading measured from a bin beside its midpoint, and that bin's index in the tile.

    Chords are found this way so that every tile rounds them alike, and like traces can share them.
    """
    whole = int(np.floor(heading.midpoint))
    return Heading(heading.midpoint - whole, heading.half_offset, 0, heading.stride), whole * heading.stride


@inlined
def _inside(heading: Heading, low: float, high: float) -> tuple[float, float]:
    """The part of a range of α over which the segment keeps a bin away from the tile's sides."""
    if not heading.stride:
        return low, high
    if not heading.half_offset:
        return (low, high) if 1 <= heading.midpoint <= heading.size - 2 else (1.0, -1.0)
    near = (1 - heading.midpoint) / heading.half_offset
    far = (heading.size - 2 - heading.midpoint) / heading.half_offset
    return max(low, min(near, far)), min(high, max(near, far))


@inlined
def choose_route(chords: Chords, along: Heading, across: Heading) -> tuple[Route, Heading, Heading]:
    """The chords inside the tile, and the headings turned the way that α runs. `along` is the longer axis."""
    if along.half_offset < 0:
        along, across = _turned(along), _turned(across)
    half, miss = along.half_offset, along.midpoint - np.floor(along.midpoint + 0.5)
    is_plain = half >= chords.short[0] and (not across.stride or abs(across.half_offset) >= chords.short[1])
    is_centred = is_plain and abs(miss) < _CENTRED
    if is_centred:
        along, miss = Heading(along.midpoint - miss, along.half_offset, along.size, along.stride), 0.0

    if half < chords.short[0]:
        # Near zero offset all traces make the same error, which no stack averages out: cut finer.
        step = chords.aperture / (int(chords.aperture * half * _SHORT_STEPS_PER_BIN + 0.5) + 0.5)
        chord, middle = chords.longest / (1 + _FINEST / (1 + half) ** 3), 0.0
    else:
        step, chord, middle = 1 / half, chords.longest, miss
    pieces = int(np.ceil(step / chord))

    # Step n is centred on α = (n − middle) × step.
    widest = chords.aperture + 0.499 * step
    low, high = _inside(across, *_inside(along, -widest, widest))
    first, last = int(np.ceil(low / step + middle)), int(np.floor(high / step + middle))
    start, paired = first * pieces, 0
    if is_centred and first <= 0 <= last:
        # The limbs are alike, so one is worked out: the longer.
        if -first > last:
            along, across, first, last = _turned(along), _turned(across), -last, -first
        start = pieces // 2
        paired = (1 - first) * pieces - start
    count = (last + 1) * pieces - start if low <= high else 0
    route = Route(start, count, pieces, (middle + 0.5) * pieces, step / pieces, paired, is_plain)
    return route, along, across


@inlined
def _look_up_knots(chords: Chords, route: Route) -> None:
    """Interpolate the table, which holds one limb, at the ends of every chord."""
    floats = pointer(chords.floats)
    ints = pointer(chords.ints)
    table = pointer(chords.table)
    room = len(chords.floats[0])
    for at in range(0, route.chords + 1, LANES):
        knot = load(pointer(_COUNTING), 0) + splat(route.first + at) - splat(route.apex)
        place = clamp(magnitude(knot) * splat(route.pace / chords.span * KNOTS), splat(0), splat(KNOTS))
        store(ints, _ENTRY * room + at, floor(place) * splat(6))
        store(floats, _TICKS * room + at, place - floor(place))
    for at in range(route.chords + 1):
        entry, part = ints[_ENTRY * room + at], floats[_TICKS * room + at]
        for row in range(3):
            floats[row * room + at] = table[entry + row] + part * table[entry + 3 + row]


@inlined
def _read_at(ticks: Any, pitch: int) -> Any:
    """The index of a shift in the running sums, whose rows are the phases."""
    samples = floor(ticks * splat(1 / PHASES))
    return fma(ticks - samples * splat(PHASES), splat(pitch), samples)


@inlined
def _bins(heading: Heading, alpha: Any) -> tuple[Any, Any]:
    """The nearest bins, and by how much they are missed."""
    place = fma(alpha, splat(heading.half_offset), splat(heading.midpoint))
    nearest = floor(place + splat(0.5))
    return nearest * splat(heading.stride), place - nearest


@inlined
def find_chords(chords: Chords, route: Route, along: Heading, across: Heading, pitch: int) -> int:
    """Fill `floats` and `ints` for a route, given the pitch of the running sums.

    Returns a bound on the samples of shift that one chord spans.
    """
    _look_up_knots(chords, route)
    floats, ints, room = pointer(chords.floats), pointer(chords.ints), len(chords.floats[0])
    # A chord lies above the curve's mean, by a twelfth of a sample at the longest.
    sag, half = splat(PHASES / 12 * (route.pace / chords.longest) ** 2), splat(0.5)
    for at in range(0, route.chords, LANES):
        chord = load(pointer(_COUNTING), 0) + splat(route.first + at)
        before, after = load(floats, _TICKS * room + at) - sag, load(floats, _TICKS * room + at + 1) - sag
        # Neighbours share a knot, except near the apex, where a chord would have no height and gets one tick.
        start, end = floor(before + half), floor(after + half)
        level = splat(1) - magnitude(_sign(end - start))
        start = fma(level, floor((before + after) * half) - start, start)
        end = fma(level, start + splat(1) - end, end)
        store(ints, FROM * room + at, _read_at(start, pitch))
        store(ints, TO * room + at, _read_at(end, pitch))
        store(ints, HIGH * room + at, floor((start + end + magnitude(end - start)) * splat(0.5 / PHASES)))
        store(ints, LOW * room + at, floor((start + end - magnitude(end - start)) * splat(0.5 / PHASES)))

        knot = chord - splat(route.apex)
        limb, next_limb = _sign(knot), _sign(knot + splat(1))
        place = _RUNNING_WEIGHT * room + at
        weight = next_limb * load(floats, place + 1) - limb * load(floats, place)
        store(floats, SCALE * room + at, weight * splat(PHASES) / (end - start))
        store(floats, HITS * room + at, weight * splat(0.5 / chords.table[KNOTS, _RUNNING_WEIGHT]))
        place = _RUNNING_ILLUM * room + at
        store(floats, ILLUM * room + at, next_limb * load(floats, place + 1) - limb * load(floats, place))

        step = floor((chord + half) * splat(1 / route.pieces))
        alpha = ((step + half) * splat(route.pieces) - splat(route.apex)) * splat(route.pace)
        (bin_along, miss_along), (bin_across, miss_across) = _bins(along, alpha), _bins(across, alpha)
        store(ints, BIN * room + at, bin_along + bin_across)
        if route.paired:
            mirror = _bins(_turned(along), alpha)[0] + _bins(_turned(across), alpha)[0]
            store(ints, MIRROR * room + at, mirror)
        elif not route.is_plain:
            store(floats, MISS_ALONG * room + at, miss_along)
            store(floats, MISS_ACROSS * room + at, miss_across)
    outermost = min(int((chords.aperture + route.pace * route.pieces) / chords.span * KNOTS), KNOTS - 1)
    steepest = chords.table[outermost, 3 + _TICKS] / PHASES * KNOTS / chords.span
    return int(steepest * route.pace) + 2


@inlined
def _sign(values: Any) -> Any:
    return clamp(values * splat(1e30), splat(-1), splat(1))
